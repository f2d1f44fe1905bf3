"""What each group of the network's features adds: it is set to 0, with the weights as they are."""

from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from unittest.mock import patch

import users
from cases import Case, Listed
from running import Found, chosen_cases, each, first_of_each_family, parser, run

from napari_lscut.model.network.features import FEATURES

GROUPS = {
    "intensity and contrast": (
        "rank",
        "intensity",
        "contrast",
        "second contrast",
        "third contrast",
        "distance from peak",
    ),
    "the strokes' likelihoods": ("likelihood", "nearer peak", "class likelihood", "likelihood against image"),
    "geodesic distances": ("geodesic", "geodesic margin", "geodesic of means", "margin of means"),
    "the walker, and travel within a tissue": ("walker", "travel", "travel margin"),
    "distances in the gestures' own sizes": (
        "deviation",
        "distance from middle",
        "distance in radii",
        "distance in clearances",
    ),
    "texture": ("texture likelihood",),
    "the first pass": ("last likelihood", "last result", "has last result"),
}


def without(names: Iterable[str]) -> ExitStack:
    patches = ExitStack()
    for table in FEATURES.values():
        patches.enter_context(patch.dict(table, dict.fromkeys(table.keys() & set(names), lambda at: 0)))
    return patches


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    def measure(case: Case, listed: Listed) -> Iterator[Found]:
        for style, seeds in users.styles(case, options.draw):
            whole = case.dice(case.segment(seeds).labels, seeds)
            for name, features in GROUPS.items():
                with without(features):
                    change = case.dice(case.segment(seeds).labels, seeds) - whole
                yield name, style, change

    return each(first_of_each_family(one for one in chosen_cases(options) if not one.fit), measure)


if __name__ == "__main__":
    run(main, parser(__doc__))
