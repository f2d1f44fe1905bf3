"""Keeps the seeds layer and the state's labels in step, and notices every edit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer

from napari_lscut._support.settings import MOST_LABELS
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers.colours import restyle
from napari_lscut.gui.layers.new_layers import labels_on
from napari_lscut.gui.layers.view import GRID, NAMES, full_resolution
from napari_lscut.gui.state.model import State
from napari_lscut.io.label_tables import hex_colour
from napari_lscut.io.volume import Label

_SETTLE_MS = 30


class Painting(QObject):
    def __init__(self, viewer: Any, state: State, owner: QObject) -> None:
        super().__init__(owner)
        self._viewer, self._state = viewer, state
        self._followed: Labels | None = None
        self._seen: np.ndarray | None = None
        self._timer = QTimer(self, singleShot=True, interval=_SETTLE_MS)
        self._timer.timeout.connect(self.look)
        state.events.seeds.connect(self._follow)
        state.restyled.connect(self._restyle)

    def look(self) -> bool:
        """Whether the strokes have changed since the last look."""
        state, layer = self._state, self._state.seeds
        if layer is None or self.is_as_seen():
            return False
        self._seen = np.array(full_resolution(layer))
        state.painted = count_labels(self._seen)
        if len(state.painted) <= MOST_LABELS and (new := state.painted.keys() - state.names.keys()):
            own = {value: Label("", hex_colour(255 * layer.get_color(value))) for value in new if value > 0}
            state.list_labels({**state.names, **own})
            layer.metadata[NAMES] = dict(state.names)
        state.edited.emit()
        return True

    def is_as_seen(self) -> bool:
        layer = self._state.seeds
        return layer is not None and self._seen is not None and np.array_equal(self._seen, full_resolution(layer))

    def new_seeds(self, data: np.ndarray, names: Mapping[int, Label]) -> None:
        image = self._state.image
        layer = labels_on(image, data, "seeds", {GRID: image.metadata.get(GRID), NAMES: dict(names)}, opacity=0.9)
        layer.brush_size = max(2, round(np.median(data.shape[-2:]) / 60))
        self._state.seeds = self._viewer.add_layer(layer)

    def add_label(self) -> None:
        value = max(self._state.names, default=0) + 1
        self._state.rename({**self._state.names, value: Label("")})
        self.paint_with(value)

    def next_label(self) -> None:
        if labels := list(self._state.names):
            self.paint_with(next((label for label in labels if label > self._state.brush_label), labels[0]))

    def paint_with(self, label: int) -> None:
        if (layer := self._state.seeds) is None:
            return
        if label > np.iinfo(layer.dtype).max:
            layer.data = np.asarray(layer.data, np.int32)
        self._viewer.layers.selection.active = layer
        layer.visible, layer.selected_label, layer.mode = True, label, "paint"

    def _follow(self) -> None:
        layer = self._state.seeds
        # Undo and redo emit no paint event. They refresh the layer, as a change of slice does.
        for one, change in ((self._followed, "disconnect"), (layer, "connect")):
            if one is not None:
                for event in (one.events.paint, one.events.data, one.events.set_data):
                    getattr(event, change)(self._look_soon)
                getattr(one.events.selected_label, change)(self._note_brush)
        self._followed, self._seen = layer, None
        if layer is not None:
            self._state.set_names(layer.metadata.get(NAMES, {}))
            self._note_brush()
            with self._state.edited.blocked():  # the state emits it for the new layer
                self.look()

    def _look_soon(self) -> None:
        self._timer.start()

    def _note_brush(self) -> None:
        self._state.brush_label = self._state.seeds.selected_label

    def _restyle(self) -> None:
        if self._state.seeds is not None:
            restyle(self._state.seeds, self._state.names)
