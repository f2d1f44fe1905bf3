"""Keeps each label's intensity statistics in step with the result."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer

from napari_lscut.analysis.volumes import label_boxes
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.layers.screen import current_frame
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.state.models import ResultModel, ScanModel
from napari_lscut.gui.worker.background_tasks import BackgroundTasks

_SETTLE_MS = 200


class Statistics:
    def __init__(
        self,
        viewer: Any,
        scan: ScanModel,
        result: ResultModel,
        edits: ResultEdits,
        tasks: BackgroundTasks,
        owner: QObject,
    ) -> None:
        self._scan, self._result = scan, result
        self._viewer, self._edits, self._tasks = viewer, edits, tasks
        self._asked = self._frame = 0
        self._timer = QTimer(owner, singleShot=True, interval=_SETTLE_MS)
        self._timer.timeout.connect(self._measure)
        for event in (result.events.millilitres, result.events.basis, result.events.held):
            event.connect(self._measure_soon)
        viewer.dims.events.point.connect(self._follow_frame)

    def _measure_soon(self) -> None:
        self._asked += 1
        if not self._result.millilitres:
            self._result.statistics = {}
        self._timer.start()

    def _follow_frame(self) -> None:
        if self._scan.has_frames and (frame := current_frame(self._viewer, self._scan.image)) != self._frame:
            self._frame = frame
            self._edits.recount()
            self._measure_soon()

    def _measure(self) -> None:
        if self._result.latest is not None and self._scan.image is not None:
            image, labels = View.of(self._scan.image), self._edits.shown().labels
            if labels.shape == image.shape:
                work = partial(_measured, image, labels, current_frame(self._viewer, self._scan.image))
                self._tasks.run("", work, partial(self._show, self._asked))

    def _show(self, asked: int, statistics: dict[int, dict[str, float]]) -> None:
        if asked == self._asked:
            self._result.statistics = statistics


def _measured(image: View, labels: np.ndarray, frame: int) -> dict[int, dict[str, float]]:
    """A colour picture counts by the mean of its colours."""
    from napari_lscut.analysis.measures import as_suv, intensity_measures  # here, where loading it stalls nothing

    values = image.volume(frame)
    values = values.mean(axis=3) if values.ndim > 3 else values
    found = intensity_measures(label_boxes(labels[image.place(frame)].reshape(image.grid_shape)), values)[0]
    suv = image.units.suv
    return {value: measures | as_suv(measures, suv) for value, measures in found.items()} if suv else found
