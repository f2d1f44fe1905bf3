"""Compares the latest result with the reference."""

from collections.abc import Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from psygnal import Signal

from napari_lscut._support.errors import InputError
from napari_lscut.analysis.tables import score_rows
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.layers.new_layers import labels_on
from napari_lscut.gui.layers.placing import placed_on
from napari_lscut.gui.layers.screen import current_frame
from napari_lscut.gui.layers.view import GRID, NAMES, View
from napari_lscut.gui.state.models import LabelsModel, ScanModel, StatusModel
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label

DIFFERENCES = {
    1: Label("Only in the result", "#ff5050"),
    2: Label("Only in the reference", "#40a0ff"),
    3: Label("Another label", "#ffe040"),
}


@dataclass(frozen=True)
class Comparison:
    """`rows` start with a header. `differences` has the result layer's shape, and the values of DIFFERENCES."""

    rows: list[list[Any]]
    differences: np.ndarray


def compare(result: View, reference: View, frame: int, names: Mapping[int, Label]) -> Comparison:
    found, truth = result.volume(frame), placed_on(result, reference, frame, "labels")
    present = count_labels(truth)
    if not present:
        raise InputError(f"{reference.name} holds no labels on this image. Choose another reference.")
    spacing = np.linalg.norm(result.physical_affine()[:3, :3], axis=0)
    rows: list[list[Any]] = [["label", "name", "Dice", "mean distance mm", "95% distance mm"]]
    rows += score_rows(found, truth, completed(names, present), spacing=spacing.tolist())
    differences = np.zeros(result.shape, np.uint8)
    kinds = (found != truth) * ((found != 0) + np.uint8(2) * (truth != 0))
    differences[result.place(frame)] = kinds.reshape(differences[result.place(frame)].shape)
    return Comparison(rows, differences)


class ReferenceComparison:
    compared = Signal(Comparison)

    def __init__(
        self,
        viewer: Any,
        scan: ScanModel,
        labels: LabelsModel,
        status: StatusModel,
        results: ResultLayers,
        tasks: BackgroundTasks,
    ) -> None:
        self._scan, self._labels, self._status = scan, labels, status
        self._viewer, self._results, self._tasks = viewer, results, tasks

    def start(self) -> Future[Comparison]:
        result = self._results.require_latest()
        if self._scan.reference is None:
            raise InputError("Choose a reference layer to compare with.")
        names = {**self._scan.reference.metadata.get(NAMES, {}), **self._labels.names}
        found, truth = (View.of(layer, copy=True) for layer in (result, self._scan.reference))
        work = partial(compare, found, truth, current_frame(self._viewer, self._scan.image), names)
        return self._tasks.run("Comparing", work, partial(self._show, result))

    def _show(self, result: Labels, comparison: Comparison) -> Comparison:
        metadata = {GRID: result.metadata.get(GRID), NAMES: DIFFERENCES}
        self._results.add(labels_on(result, comparison.differences, "differences", metadata, opacity=0.9))
        self.compared.emit(comparison)
        scores = [cells[2] for cells in comparison.rows[1:]]
        self._status.say(f"Mean Dice {sum(scores) / len(scores):.3f}")
        return comparison
