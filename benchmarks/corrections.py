"""From strokes on one slice of each family's first case, a simulated user adds ten, each in the worst error."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from cases import Case, begin_table, listed_cases, mean, parser, recorded, show, simulator
from matplotlib.figure import Figure
from worst import Worst

STROKES = 10
MEASURES = ("after 0", "after 3", "after 10", "share that lose 0.01", "worst loss")


def histories(folder: Path, draw: int, call: str, worst: Worst) -> Iterator[tuple[bool, list[float]]]:
    tools, seen = simulator(folder), set()
    for listed in listed_cases(folder):
        if listed.family in seen:
            continue
        seen.add(listed.family)
        case = Case.load(folder / listed.name)
        if listed.style == "people" and case.truth.shape[2] == 1:
            continue
        live, first = case.segmenter(), tools["planes"](case.truth, listed.background, draw, (2,))
        seeds, labels = first, live.update(first).labels
        scores = [listed.dice(labels, case.truth, first)]
        for step in range(STROKES):
            seeds = tools["correction"](seeds, labels, case.truth, listed.background, 100 * draw + step)
            labels = getattr(live, call)(seeds).labels
            scores.append(listed.dice(labels, case.truth, first))
        worst.add(scores[-1], listed.name, case.image, case.truth, seeds, labels)
        yield listed.fit, scores


def summary(scores: np.ndarray) -> list[float]:
    changes = np.diff(scores)
    return [*scores[:, [0, 3, 10]].mean(axis=0), np.mean(changes < -0.01), np.maximum(-changes.min(axis=1), 0).mean()]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--draw", type=int, default=0)
    arguments.add_argument("--call", choices=("correct", "update"), default="correct")
    arguments.add_argument("-o", "--output", type=Path, help="a picture of Dice against strokes, beside the peers")
    arguments.add_argument("--worst", type=Path, help="a picture of the ten worst results")
    options, worst = arguments.parse_args(), Worst()
    figure = Figure((6.4, 4), layout="constrained")
    panel = figure.subplots()
    begin_table("Ten correct strokes", ["tool", *MEASURES])
    fit, scores = map(np.array, zip(*histories(options.cases, options.draw, options.call, worst), strict=True))
    show(options.call, *summary(scores))
    show("on families never fitted on", *summary(scores[~fit]))
    panel.plot(scores.mean(axis=0), marker="o", label=options.call)
    if options.worst:
        worst.draw(options.worst)
    if options.output:
        for tool, title in (("lscut", "update, mixture term"), ("growcut", "GrowCut")):
            figures = [mean(recorded(options.cases, tool)[measure]) for measure in MEASURES]
            show(title, *figures)
            panel.plot([0, 3, 10], figures[:3], marker="s", linestyle=":", label=title)
        panel.set(xlabel="strokes added", ylabel="mean Dice")
        panel.legend()
        figure.savefig(options.output, dpi=90)


if __name__ == "__main__":
    main()
