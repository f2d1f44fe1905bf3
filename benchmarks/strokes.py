"""First results from each style of strokes: Dice and seconds of one call, beside GrowCut if it is installed."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import peers
import scenes
import users
from cases import Case, Listed
from reliability import Reliability
from running import OURS, Found, chosen_cases, each, parser, run, timed
from worst import Worst


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    worst, reliability = Worst(), Reliability()

    def measure(case: Case, listed: Listed) -> Iterator[Found]:
        for style, seeds in users.styles(case, options.draw):
            result, seconds = timed(partial(case.segment, seeds))
            results = {OURS: (result.labels, seconds)} | (
                {"GrowCut": peers.growcut(case, seeds)} if peers.HAS_GROWCUT else {}
            )
            for tool, (labels, seconds) in results.items():
                yield tool, style, case.dice(labels, seeds)
                yield tool, f"{style}, s", seconds
            worst.add(case.dice(result.labels, seeds), f"{listed.name}, {style}", case, seeds, result.labels)
            reliability.add(result, case, seeds)
        yield from ((OURS, *found) for found in reliability.end_case())

    warm = scenes.abdomen(0)
    warm.segment(users.usual_strokes(warm, 0))
    yield from each(chosen_cases(options), measure)
    if options.pictures:
        reliability.draw(options.pictures / "reliability.png")
        worst.draw(options.pictures / "worst-strokes.png")


if __name__ == "__main__":
    run(main, parser(__doc__))
