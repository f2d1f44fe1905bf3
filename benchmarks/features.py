"""What each group of the network's features adds: it is set to 0, with the weights as they are."""

from collections.abc import Iterable
from contextlib import ExitStack
from unittest.mock import patch

from cases import STYLES, begin_table, by_family, every_style, mean, parser, show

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
    "geodesic distances": ("geodesic", "geodesic margin"),
    "straight distances": ("own distance", "other distance"),
    "the first pass": ("last likelihood", "last result", "has last result"),
}


def without(names: Iterable[str]) -> ExitStack:
    patches = ExitStack()
    for table in FEATURES.values():
        patches.enter_context(patch.dict(table, dict.fromkeys(table.keys() & set(names), lambda at: 0)))
    return patches


def main() -> None:
    rows = {name: [] for name in GROUPS}
    for listed, case, style, seeds in every_style(parser(__doc__).parse_args().cases, 0):
        if not listed.fit:
            whole = listed.dice(case.segment(seeds).labels, case.truth, seeds)
            for name, features in GROUPS.items():
                with without(features):
                    change = listed.dice(case.segment(seeds).labels, case.truth, seeds) - whole
                rows[name].append((style, listed.family, change))
    begin_table("Change in Dice on the families never fitted on", ["without", *STYLES])
    for name in GROUPS:
        show(name, *(f"{mean(by_family(rows[name])[style]):+.3f}" for style in STYLES))


if __name__ == "__main__":
    main()
