"""One gesture for one structure, with nothing painted on the background: a box, a lasso, a click, and five clicks."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from cases import Case, begin_table, by_family, listed_cases, mean, parser, show, simulator
from scipy import ndimage
from worst import Worst

STRUCTURE, REST = 1, 2
GESTURES = ("click", "5 clicks", "box", "lasso")


def results(
    tools: dict[str, Any], case: Case, truth: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each gesture's name, what was drawn, and the labels. Every further click lies in the largest error."""
    region, case = truth == STRUCTURE, replace(case, mask=None)
    for name in ("box", "lasso"):
        outline = tools[name](region, rng).astype(np.uint8)
        yield name, outline, case.segmenter(background=REST).update(outlines=outline).labels
    clicked, seeds, label, error = case.segmenter(background=REST), np.zeros_like(truth), STRUCTURE, region
    for count in range(5):
        if error.any():
            seeds[tools["click"](error, rng)] = label
            labels = clicked.correct(seeds).labels
        if count in (0, 4):
            yield GESTURES[count > 0], seeds, labels
        errors = {STRUCTURE: region & (labels != STRUCTURE), REST: (truth == REST) & (labels == STRUCTURE)}
        label, error = max(((one, largest_part(errors[one])) for one in errors), key=lambda pair: pair[1].sum())


def largest_part(region: np.ndarray) -> np.ndarray:
    parts = ndimage.label(region)[0]
    return region & (parts == np.bincount(parts[region], minlength=1).argmax())


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--draw", type=int, default=0)
    arguments.add_argument("--worst", type=Path, help="a picture of the ten worst results")
    options = arguments.parse_args()
    tools, listed, rows, worst = simulator(options.cases, "prompts"), listed_cases(options.cases), [], Worst()
    for one in listed:
        case = Case.load(options.cases / one.name)
        for number, region in enumerate(tools["structures"](case.truth, one.background)):
            truth = np.where(region, STRUCTURE, REST * (case.truth > 0)).astype(np.uint8)
            for name, drawn, labels in results(tools, case, truth, np.random.default_rng([options.draw, number])):
                found = (labels == STRUCTURE) & (truth > 0)
                score = 2 * (found & region).sum() / (found.sum() + region.sum())
                rows.append((name, one.family, score))
                worst.add(score, f"{one.name}, {name}", case.image, truth, drawn, np.where(found, STRUCTURE, REST))
    scores, fit = by_family(rows), {one.family for one in listed if one.fit}
    families = set(scores["click"])
    begin_table("Mean over families", ["families", *GESTURES])
    for title, among in (("all", families), ("never fitted on", families - fit), ("fit", fit)):
        show(title, *(mean(scores[name], among) for name in GESTURES))
    if options.worst:
        worst.draw(options.worst)


if __name__ == "__main__":
    main()
