"""What solving in stages costs and saves: each case is made into 20 million voxels, and solved both ways."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import users
from cases import Case, Listed
from large import enlarged, mirrored
from running import Found, chosen_cases, each, parser, run, timed

from napari_lscut.engine.setup import scan

VOXELS = 20_000_000


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    def measure(case: Case, listed: Listed) -> Iterator[Found]:
        small = replace(case, seeds=users.usual_strokes(case, options.draw)).within_mask()
        long, factor = np.array(small.truth.shape) > 1, max(VOXELS / small.truth.size, 1)
        shape = tuple(np.where(long, np.multiply(small.truth.shape, factor ** (1 / long.sum())), 1).astype(int))
        for grow in (enlarged, mirrored):
            large = grow(small, shape)
            for way, limit in (("default", scan.LARGE), ("in full", np.inf)):
                with mock.patch.object(scan, "LARGE", limit):
                    result, seconds = timed(partial(large.segment, large.seeds))
                yield grow.__name__, f"{way}, s", seconds
                yield grow.__name__, f"{way}, Dice", large.dice(result.labels, large.seeds)

    return each(chosen_cases(options), measure)


if __name__ == "__main__":
    run(main, parser(__doc__), rows="case tool")
