"""Compares the latest result with the reference."""

from concurrent.futures import Future
from functools import partial
from typing import Any

from napari.layers import Labels
from psygnal import Signal

from napari_lscut._support.errors import InputError
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.layers.comparison import DIFFERENCES, Comparison, compare
from napari_lscut.gui.layers.new_layers import labels_on
from napari_lscut.gui.layers.screen import current_frame
from napari_lscut.gui.layers.view import GRID, NAMES, View
from napari_lscut.gui.state.models import LabelsModel, ScanModel, StatusModel
from napari_lscut.gui.worker.background_tasks import BackgroundTasks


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
