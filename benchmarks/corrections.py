"""From strokes on one slice of each family's first case, a simulated user adds ten, each in the worst error."""

from argparse import Namespace
from collections.abc import Callable, Iterator

import numpy as np
import peers
import users
from cases import Case, Listed
from running import OURS, Found, chosen_cases, each, first_of_each_family, parser, run
from worst import Worst

STROKES = 10
AFRESH = "solving afresh"


def solvers(case: Case) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
    live, afresh = case.segmenter(), case.segmenter()
    tools = {OURS: lambda seeds: live.correct(seeds).labels, AFRESH: lambda seeds: afresh.update(seeds).labels}
    return tools | ({"GrowCut": lambda seeds: peers.growcut(case, seeds)[0]} if peers.HAS_GROWCUT else {})


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    worst = Worst()

    def measure(case: Case, listed: Listed) -> Iterator[Found]:
        first = users.on_planes(case, options.draw, [2])
        for tool, solve in solvers(case).items():
            if tool not in options.tools:
                continue
            seeds, labels, rng = first, solve(first), np.random.default_rng(options.draw)
            scores = [case.dice(labels, first)]
            for _ in range(STROKES):
                labels = solve(seeds := users.with_correction(case, seeds, labels, rng))
                scores.append(case.dice(labels, first))
            yield from ((tool, f"after {count}", scores[count]) for count in (0, 3, STROKES))
            yield tool, "share that loses any", float(np.mean(np.diff(scores) < -0.001))
            yield tool, "share that loses 0.01", float(np.mean(np.diff(scores) < -0.01))
            yield tool, "worst loss", max(-np.diff(scores).min(), 0)
            if tool == OURS:
                worst.add(scores[-1], listed.name, case, seeds, labels)

    yield from each(first_of_each_family(chosen_cases(options)), measure)
    if options.pictures:
        worst.draw(options.pictures / "worst-corrections.png")


if __name__ == "__main__":
    arguments, names = parser(__doc__), (OURS, AFRESH, "GrowCut")
    arguments.add_argument("--tools", nargs="+", choices=names, default=names)
    run(main, arguments)
