"""What the user settles on the result: edits by hand, and approved slices."""

from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QObject, QTimer

from napari_lscut._support.errors import InputError
from napari_lscut.analysis.volumes import count_labels, millilitres
from napari_lscut.gui.layers.screen import current_frame, visible_slice
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.state.model import State

_SETTLE_MS = 60


class Holding(QObject):
    """Watches the latest result. Whatever differs from what the widget wrote there is an edit."""

    def __init__(self, viewer: Any, state: State, owner: QObject) -> None:
        super().__init__(owner)
        self._viewer, self._state = viewer, state
        self._layer: Labels | None = None
        self._written = self._seen = self._edited_before = np.empty(0)
        self._seeds: np.ndarray | None = None
        self._timer = QTimer(self, singleShot=True, interval=_SETTLE_MS)
        self._timer.timeout.connect(self.look)

    def watch(self, layer: Labels | None, seeds: np.ndarray | None = None) -> None:
        """From the layer's present data, which answers these `seeds`."""
        for one, change in ((self._layer, "disconnect"), (layer, "connect")) if layer is not self._layer else ():
            if one is not None:
                for event in (one.events.paint, one.events.set_data):
                    getattr(event, change)(self._look_soon)
        self._layer, self._seeds = layer, seeds
        self._written = self._seen = np.empty(0) if layer is None else np.array(layer.data)
        self._edited_before = self._state.held.edited

    def look(self) -> None:
        state, layer = self._state, self._layer
        if layer is None or layer.data.shape != self._written.shape or np.array_equal(layer.data, self._seen):
            return
        now = np.array(layer.data)
        held = state.held.with_edits(self._seen, now, self._seeds)
        # An edit that was undone is none.
        undone = held.edited[now.flat[held.edited] == self._written.flat[held.edited]]
        state.held, self._seen = held.without_edits_at(np.setdiff1d(undone, self._edited_before)), now
        self.recount(layer)

    def recount(self, layer: Labels) -> None:
        if (image := self._state.image) is not None:
            view = View.of(image)
            counts = count_labels(layer.data[view.place(current_frame(self._viewer, image))])
            self._state.millilitres = millilitres(counts, View.of(layer).physical_affine())

    def toggle_approval(self) -> None:
        """Of the slice on screen."""
        self.look()
        state, layer = self._state, self._state.latest
        if layer is None:
            raise InputError("There is no result to approve yet. Press Segment first.")
        if (visible := visible_slice(self._viewer, state.image)) is None:
            raise InputError("No one slice of a volume is on screen. Show one in 2D.")
        where = np.zeros(layer.data.shape, bool)
        where.flat[state.held.approved] = True
        frame = where[View.of(state.image).place(current_frame(self._viewer, state.image))]
        plane = np.moveaxis(frame, visible[0], 0)[visible[1]]
        plane[...] = approves = not plane.all()
        state.held = state.held.with_approved(where, np.asarray(layer.data))
        state.say(
            f"Slice {visible[1]} is approved, and will not change."
            if approves
            else f"Slice {visible[1]} may change again."
        )
        state.edited.emit()

    def _look_soon(self) -> None:
        self._timer.start()
