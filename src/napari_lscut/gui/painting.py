"""Keeps the table of labels and the seeds layer in step, and notices every edit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Image, Labels
from qtpy.QtCore import QObject, QTimer, Signal

from napari_lscut._support.label_values import count_labels
from napari_lscut._support.settings import MOST_LABELS
from napari_lscut.gui.label_table import PAINTED, LabelTable
from napari_lscut.gui.layers import GRID, NAMES, colormap, full_resolution
from napari_lscut.gui.scripting import labels_on
from napari_lscut.io.label_tables import hex_colour
from napari_lscut.io.volume import Label

_SETTLE_MS = 30


class Painting(QObject):
    edited = Signal()

    def __init__(self, viewer: Any, table: LabelTable) -> None:
        super().__init__()
        self._viewer, self._table = viewer, table
        self.layer: Labels | None = None
        self.counts: dict[int, int] = {}
        self._seen: np.ndarray | None = None
        self._timer = QTimer(self, singleShot=True, interval=_SETTLE_MS)
        self._timer.timeout.connect(self.look)
        table.picked.connect(self.paint_with)
        table.restyled.connect(self._restyle)

    def follow(self, layer: Labels | None) -> None:
        # Undo and redo emit no paint event. They refresh the layer, as a change of slice does.
        for one, change in ((self.layer, "disconnect"), (layer, "connect")):
            if one is not None:
                for event in (one.events.paint, one.events.data, one.events.set_data):
                    getattr(event, change)(self._look_soon)
                getattr(one.events.selected_label, change)(self._highlight)
        self.layer, self._seen, self.counts = layer, None, {}
        self._table.show_labels({})
        if layer is not None:
            self._table.show_labels(layer.metadata.get(NAMES, {}))
            self.look()

    def look(self) -> bool:
        """Whether the strokes have changed since the last look."""
        if self.layer is None or self.is_as_seen():
            return False
        self._seen = np.array(full_resolution(self.layer))
        self.counts = count_labels(self._seen)
        if len(self.counts) <= MOST_LABELS and (new := self.counts.keys() - self._table.names.keys()):
            own = {value: Label("", hex_colour(255 * self.layer.get_color(value))) for value in new if value > 0}
            self.rename(self._table.names | own, restyle=False)
        self._table.show_figures(PAINTED, self.counts)
        self._highlight()
        self.edited.emit()
        return True

    def is_as_seen(self) -> bool:
        return (
            self.layer is not None
            and self._seen is not None
            and np.array_equal(self._seen, full_resolution(self.layer))
        )

    def new_layer(self, image: Image, data: np.ndarray, names: Mapping[int, Label]) -> Labels:
        layer = labels_on(image, data, "seeds", {GRID: image.metadata.get(GRID), NAMES: dict(names)}, opacity=0.9)
        layer.brush_size = max(2, round(np.median(data.shape[-2:]) / 60))
        return self._viewer.add_layer(layer)

    def rename(self, names: Mapping[int, Label], *, restyle: bool = True) -> None:
        self._table.show_labels(dict.fromkeys(self.counts, Label("")) | dict(names))
        self._table.show_figures(PAINTED, self.counts)
        if restyle:
            self._table.restyled.emit()
        elif self.layer is not None:
            self.layer.metadata[NAMES] = dict(self._table.names)
        self._highlight()

    def add_label(self) -> None:
        value = max(self._table.names, default=0) + 1
        self.rename(self._table.names | {value: Label("")})
        self.paint_with(value)

    def next_label(self) -> None:
        labels = list(self._table.names)
        if self.layer is not None and labels:
            self.paint_with(next((label for label in labels if label > self.layer.selected_label), labels[0]))

    def paint_with(self, label: int) -> None:
        if self.layer is None:
            return
        if label > np.iinfo(self.layer.dtype).max:
            self.layer.data = np.asarray(self.layer.data, np.int32)
        self._viewer.layers.selection.active = self.layer
        self.layer.visible, self.layer.selected_label, self.layer.mode = True, label, "paint"
        self._highlight()

    def _look_soon(self) -> None:
        self._timer.start()

    def _highlight(self) -> None:
        if self.layer is not None:
            self._table.highlight(self.layer.selected_label)

    def _restyle(self) -> None:
        if self.layer is not None:
            restyle(self.layer, self._table.names)


def restyle(layer: Labels, names: Mapping[int, Label]) -> None:
    layer.metadata[NAMES] = dict(names)
    layer.colormap = colormap(names)
