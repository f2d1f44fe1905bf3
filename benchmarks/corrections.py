"""A simulated user adds ten strokes, each in the largest remaining error of the tool that is being used."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from cases import Case, begin_table, growcut, load_cases, parser, show
from matplotlib.figure import Figure
from scipy import ndimage

from napari_lscut.experiments.phantoms import stroke_in

STROKES = 10


def corrected(case: Case, seeds: np.ndarray, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Adds a stroke at the thickest spot of the largest connected error, on the slice where that is widest."""
    largest, size, right = None, 0, 0
    for label in np.unique(case.truth[case.truth > 0]):
        pieces, count = ndimage.label((case.truth == label) & (labels != label))
        sizes = np.bincount(pieces.ravel(order="K"))[1:]
        if count and sizes.max() > size:
            largest, size, right = pieces == sizes.argmax() + 1, sizes.max(), label
    seeds = seeds.copy()
    if largest is not None:
        index = largest.sum(axis=(0, 1)).argmax()
        region = largest[:, :, index]
        spot = np.unravel_index(ndimage.distance_transform_edt(region).argmax(), region.shape)
        seeds[:, :, index][stroke_in(region, rng, 30, spot)] = right
    return seeds


def history(case: Case, tool: Callable[[np.ndarray], np.ndarray]) -> list[float]:
    seeds, rng = case.seeds, np.random.default_rng(0)
    labels = tool(seeds)
    scores = [case.dice(labels, seeds)]
    for _ in range(STROKES):
        seeds = corrected(case, seeds, labels, rng)
        labels = tool(seeds)
        scores.append(case.dice(labels, seeds))
    return scores


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("-o", "--output", type=Path, default=Path("corrections.png"))
    options = arguments.parse_args()
    cases = list(load_cases(options.cases))
    figure = Figure((11, 2.6 * (len(cases) // 4 + 1)), layout="constrained")
    panels = figure.subplots(len(cases) // 4 + 1, 4).ravel()
    begin_table("Ten corrective strokes", ["case", "ours before", "ours after", "GrowCut after", "least lead"])
    every = []
    for case, panel in zip(cases, panels, strict=False):
        live = case.segmenter()
        ours = history(case, lambda seeds, live=live: live.update(seeds).labels)
        theirs = history(case, lambda seeds, case=case: growcut(case, seeds)[0])
        every.append([ours, theirs])
        panel.plot(np.transpose(every[-1]), marker=".")
        panel.set(title=case.name)
        show(case.name, ours[0], ours[-1], theirs[-1], f"{np.subtract(ours, theirs).min():+.3f}")
    panels[len(cases)].plot(np.mean(every, axis=0).T, marker=".", label=["napari-lscut", "GrowCut"])
    panels[len(cases)].set(title="mean of the cases")
    panels[len(cases)].legend()
    for panel in panels[len(cases) + 1 :]:
        panel.remove()
    figure.supxlabel("strokes added")
    figure.supylabel("mean Dice")
    figure.savefig(options.output, dpi=80)


if __name__ == "__main__":
    main()
