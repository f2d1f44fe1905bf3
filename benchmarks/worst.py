"""A picture of the ten worst results, each on the slice with the most errors."""

from pathlib import Path

import numpy as np
from cases import Case
from matplotlib.figure import Figure


class Worst:
    def __init__(self) -> None:
        self._results: list[tuple[float, str, list[np.ndarray]]] = []

    def add(self, score: float, title: str, case: Case, seeds: np.ndarray, labels: np.ndarray) -> None:
        wrong = (np.where(labels == 0, case.background, labels) != case.truth) & (case.truth > 0)
        index = wrong.sum(axis=(0, 1)).argmax()
        volumes = (case.image.reshape(*seeds.shape, -1)[..., 0], case.truth, wrong, seeds)
        self._results.append((score, title, [volume[:, :, index].copy() for volume in volumes]))

    def draw(self, path: Path) -> None:
        figure, results = Figure((20, 8), layout="constrained"), sorted(self._results, key=lambda result: result[0])
        for panel, (score, title, slices) in zip(figure.subplots(2, 5).ravel(), results, strict=False):
            image, truth, wrong, seeds = slices
            panel.imshow(image, cmap="gray")
            panel.contour(truth, np.arange(1.5, truth.max()), colors="yellow", linewidths=0.5)
            panel.imshow(np.ma.masked_equal(wrong, 0), cmap="autumn", alpha=0.45, interpolation="nearest")
            panel.imshow(np.ma.masked_equal(seeds, 0), cmap="winter", interpolation="nearest")
            panel.set(title=f"{title}: {score:.2f}", xticks=[], yticks=[])
        figure.savefig(path, dpi=80)
