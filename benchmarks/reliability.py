"""Whether a voxel with an uncertainty of p is wrong in p of the cases. `strokes.py -o` runs this."""

from collections import Counter
from pathlib import Path

import numpy as np
from cases import Listed, begin_table, show
from matplotlib.figure import Figure

import napari_lscut as lscut
from napari_lscut.model.packed_costs import Costs, uncertainty

EDGES = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 1.01])
TEMPERATURES = (1.0, 1.25, 1.5, 1.75, 2.0, 2.5)
SAMPLES = 100_000
GROUPS = {True: "fit families", False: "families never fitted on"}


class Reliability:
    """Each result counts alike, however many voxels it has."""

    def __init__(self) -> None:
        self._bins = {fit: np.zeros((3, len(EDGES) - 1)) for fit in GROUPS}
        self._losses = {fit: np.zeros(len(TEMPERATURES)) for fit in GROUPS}
        self._caught = dict.fromkeys(GROUPS, 0.0)
        self._results = Counter[bool]()

    def add(self, listed: Listed, result: lscut.Result, truth: np.ndarray, seeds: np.ndarray) -> None:
        (stage,), crop = result.solution.stages, result.solution.scan.frame.crop
        scored = np.flatnonzero(crop((truth > 0) & (seeds == 0)).ravel() & (stage.labels >= 0))
        some = np.random.default_rng(0).choice(scored, SAMPLES)
        wrong, chance = (crop(array).ravel()[some] for array in (result.labels != truth, result.uncertainty))
        at = np.digitize(chance, EDGES) - 1
        self._bins[listed.fit] += [np.bincount(at, weights, len(EDGES) - 1) for weights in (None, chance, wrong)]
        self._caught[listed.fit] += wrong[np.argsort(-chance)[: SAMPLES // 10]].sum() / max(wrong.sum(), 1)
        self._results[listed.fit] += 1
        table, row, extra, extra_row = stage.fit.energy[:4]
        for column, temperature in enumerate(TEMPERATURES):
            tried = uncertainty(Costs(table, row[some], extra, extra_row[some]), stage.labels[some], temperature)
            self._losses[listed.fit][column] -= np.log(np.where(wrong, tried, 1 - tried) + 1e-6).mean()

    def report(self, path: Path) -> None:
        figure = Figure((4.6, 4.2), layout="constrained")
        panel = figure.subplots()
        panel.plot([0, 0.7], [0, 0.7], color="grey", linewidth=0.8)
        columns = ["families", "calibration error", "errors in the least certain tenth"]
        begin_table("Uncertainty", [*columns, *(f"log loss at {one}" for one in TEMPERATURES)])
        for fit, title in GROUPS.items():
            count, said, wrong = self._bins[fit]
            panel.plot(said / count, wrong / count, marker="o", label=title)
            results, error = self._results[fit], np.abs(said - wrong).sum() / count.sum()
            show(
                title,
                error,
                f"{self._caught[fit] / results:.0%}",
                *(f"{one:.4f}" for one in self._losses[fit] / results),
            )
        panel.set(xlabel="uncertainty", ylabel="share of voxels that are wrong")
        panel.legend()
        figure.savefig(path, dpi=90)
