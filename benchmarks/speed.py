"""A first result, an update and a correction as shares of GrowCut's time, with their Dice, and the peak of memory."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np
import peers
import users
from cases import Case, Listed
from memory import in_fresh_process, with_peak
from running import OURS, Found, chosen_cases, each, parser, run, timed


def peak_memory(case: Case, seeds: np.ndarray) -> int:
    return with_peak(partial(case.segment, seeds))[1]


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    def measure(case: Case, listed: Listed) -> Iterator[Found]:
        seeds, rng = users.usual_strokes(case, options.draw), np.random.default_rng(options.draw)
        live, afresh = case.segmenter(), case.segmenter()
        labels, _ = live.update(seeds).labels, afresh.update(seeds)
        yield OURS, "Dice", case.dice(labels, seeds)
        times = {
            "first result": [timed(partial(case.segment, seeds))[1] for _ in range(3)],
            "correction": [],
            "update": [],
        }
        more = seeds
        for _ in range(5):
            more = users.with_correction(case, more, labels, rng)
            result, seconds = timed(partial(live.correct, more))
            labels = result.labels
            times["correction"].append(seconds)
            times["update"].append(timed(partial(afresh.update, more))[1])
        yield from ((OURS, f"{name}, s", float(np.median(own))) for name, own in times.items())
        if peers.HAS_GROWCUT:
            yield OURS, "GrowCut, s", (theirs := peers.growcut(case, seeds)[1])
            yield from ((OURS, name, float(np.median(own)) / theirs) for name, own in times.items())
        yield OURS, "bytes a voxel", in_fresh_process(peak_memory, case, seeds) / case.truth.size
        exact, seconds = timed(partial(case.segment, seeds, exact=True))
        yield from ((OURS, "exact, s", seconds), (OURS, "exact, Dice", case.dice(exact.labels, seeds)))

    return each(chosen_cases(options), measure)


if __name__ == "__main__":
    run(main, parser(__doc__), rows="case")
