"""What each group of the network's features adds: it is set to 0, with the weights as they are."""

from argparse import Namespace
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from unittest.mock import patch

import users
from cases import Case, Listed
from running import Found, chosen_cases, each, first_of_each_family, parser, run

from napari_lscut.model.network.features import FEATURES

# By the name of a table or of a feature.
GROUPS = {
    "the voxel's intensity": ("plain",),
    "its blur": ("blurred",),
    "its surroundings": ("surroundings",),
    "paths": ("paths", "path in gaps", "short path in gaps"),
    "straight distances": (
        *("distance margin", "distance in radii", "distance in clearances", "distance in sides"),
        *("distance in extents", "distance from middle", "deviation", "alignment"),
    ),
    "the walker, and travel within a tissue": ("walker", "travel", "travel margin"),
}


def without(names: Collection[str]) -> ExitStack:
    patches = ExitStack()
    for group, table in FEATURES.items():
        dropped = [name for name in table if group in names or name in names]
        patches.enter_context(patch.dict(table, dict.fromkeys(dropped, lambda at: 0)))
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
