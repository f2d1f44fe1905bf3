"""Every case in every style of strokes: Dice by family, the reliability of the uncertainty, and the ten worst."""

from pathlib import Path

import numpy as np
from cases import STYLES, Case, begin_table, by_family, every_style, listed_cases, mean, parser, recorded, show
from matplotlib.figure import Figure
from reliability import Reliability

WORST = 10


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--draw", type=int, default=0, help="of the strokes on one slice and on three planes")
    arguments.add_argument("-o", "--output", type=Path, help="a folder for reliability.png and worst.png")
    options = arguments.parse_args()
    rows, pictures, reliability = [], [], Reliability()
    for listed, case, style, seeds in every_style(options.cases, options.draw):
        result = case.segment(seeds)
        score = listed.dice(result.labels, case.truth, seeds)
        rows.append((style, listed.family, score))
        if options.output:
            reliability.add(listed, result, case.truth, seeds)
            pictures.append((score, f"{listed.name}, {style}", _worst_slice(case, seeds, result.labels)))
    ours, fit = by_family(rows), {listed.family for listed in listed_cases(options.cases) if listed.fit}
    mixture, growcut = (recorded(options.cases, tool) for tool in ("lscut", "growcut"))
    families = sorted({family for _, family, _ in rows})

    begin_table("Mean over families", ["families", "tool", *STYLES])
    for title, among in (("all", families), ("never fitted on", set(families) - fit), ("fit", fit)):
        for name, table in (("learned", ours), ("mixture", mixture), ("GrowCut", growcut)):
            show(title, name, *(mean(table[s], among) if table[s].keys() & set(among) else "" for s in STYLES))
    begin_table("By family, and the gain over the mixture", ["family", *STYLES])
    for family in families:
        cells = (
            f"{ours[s][family]:.2f} ({ours[s][family] - mixture[s][family]:+.3f})" if family in ours[s] else ""
            for s in STYLES
        )
        show(family + " (fit)" * (family in fit), *cells)
    if options.output:
        reliability.report(options.output / "reliability.png")
        _draw(sorted(pictures, key=lambda picture: picture[0])[:WORST], options.output / "worst.png")


def _worst_slice(case: Case, seeds: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    wrong = (labels != case.truth) & (case.truth > 0)
    index = wrong.sum(axis=(0, 1)).argmax()
    return [
        array[:, :, index].copy() for array in (case.image.reshape(*seeds.shape, -1)[..., 0], case.truth, wrong, seeds)
    ]


def _draw(pictures: list[tuple[float, str, list[np.ndarray]]], path: Path) -> None:
    figure = Figure((20, 8), layout="constrained")
    for panel, (score, title, (image, truth, wrong, seeds)) in zip(
        figure.subplots(2, 5).ravel(), pictures, strict=False
    ):
        panel.imshow(image, cmap="gray")
        panel.contour(truth, np.arange(1.5, truth.max()), colors="yellow", linewidths=0.5)
        panel.imshow(np.ma.masked_equal(wrong, 0), cmap="autumn", alpha=0.45, interpolation="nearest")
        panel.imshow(np.ma.masked_equal(seeds, 0), cmap="winter", interpolation="nearest")
        panel.set(title=f"{title}: {score:.2f}", xticks=[], yticks=[])
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    main()
