"""Compares the latest result with the reference, off the window's thread."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from napari.layers import Labels
from qtpy.QtCore import QObject, Signal

from napari_lscut._support.errors import InputError
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.layers.comparison import DIFFERENCES, Comparison, compare
from napari_lscut.gui.layers.new_layers import labels_on
from napari_lscut.gui.layers.screen import current_frame
from napari_lscut.gui.layers.view import GRID, NAMES, View
from napari_lscut.gui.state.model import State
from napari_lscut.gui.worker.runner import WindowFuture


class Comparing(QObject):
    compared = Signal(object)
    _finished = Signal(object, object, object)

    def __init__(self, viewer: Any, state: State, results: ResultLayers, owner: QObject) -> None:
        super().__init__(owner)
        self._viewer, self._state, self._results = viewer, state, results
        self._thread = ThreadPoolExecutor(1, "lscut-compare")
        self._finished.connect(self._show)

    def start(self) -> Future[Comparison]:
        state, result = self._state, self._results.require_latest()
        if state.reference is None:
            raise InputError("Choose a reference layer to compare with.")
        names = {**state.reference.metadata.get(NAMES, {}), **state.names}
        views, shown = [View.of(layer, copy=True) for layer in (result, state.reference)], WindowFuture()
        state.say("Comparing…")
        work = self._thread.submit(compare, views[0], views[1], current_frame(self._viewer, state.image), names)
        work.add_done_callback(lambda done: self._finished.emit(done, result, shown))
        return shown

    def _show(self, work: Future[Comparison], result: Labels, shown: WindowFuture) -> None:
        if (comparison := self._state.attempt(work.result)) is None:
            shown.set_exception(work.exception())
            return
        metadata = {GRID: result.metadata.get(GRID), NAMES: DIFFERENCES}
        self._results.add(labels_on(result, comparison.differences, "differences", metadata, opacity=0.9))
        self.compared.emit(comparison)
        scores = [cells[2] for cells in comparison.rows[1:]]
        self._state.say(f"Mean Dice {sum(scores) / len(scores):.3f}")
        shown.set_result(comparison)
