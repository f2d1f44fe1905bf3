"""Whether a voxel with an uncertainty of p is wrong in p of the cases. `strokes.py` runs this."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from cases import Case
from matplotlib.figure import Figure

import napari_lscut as lscut

EDGES = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 1.01])
SAMPLES = 100_000


class Reliability:
    """Each result counts alike, however many voxels it has."""

    def __init__(self) -> None:
        self._bins = np.zeros((3, len(EDGES) - 1))
        self._of_case: list[tuple[float, float, float]] = []

    def add(self, result: lscut.Result, case: Case, seeds: np.ndarray) -> None:
        some = np.random.default_rng(0).choice(np.flatnonzero((case.truth > 0) & (seeds == 0)), SAMPLES)
        wrong, chance = result.labels.take(some) != case.truth.take(some), result.uncertainty.take(some)
        at = np.digitize(chance, EDGES) - 1
        self._bins += [np.bincount(at, weights, len(EDGES) - 1) for weights in (None, chance, wrong)]
        caught = wrong[np.argsort(-chance)[: SAMPLES // 10]].sum() / wrong.sum() if wrong.any() else 1
        self._of_case.append((chance.mean(), wrong.mean(), caught))

    def end_case(self) -> Iterator[tuple[str, float]]:
        means, self._of_case = np.mean(self._of_case, axis=0).tolist(), []
        return zip(("mean uncertainty", "share that is wrong", "errors in the least certain tenth"), means, strict=True)

    def draw(self, path: Path) -> None:
        figure, (count, said, wrong) = Figure((4.6, 4.2), layout="constrained"), self._bins[:, self._bins[0] > 0]
        panel = figure.subplots()
        panel.plot([0, 0.7], [0, 0.7], color="grey", linewidth=0.8)
        panel.plot(said / count, wrong / count, marker="o")
        panel.set(xlabel="uncertainty", ylabel="share of voxels that are wrong")
        figure.savefig(path, dpi=90)
