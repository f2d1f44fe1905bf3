"""What the user settles on the result: edits by hand, and approved slices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Labels
from psygnal import Signal
from qtpy.QtCore import QObject, QTimer

from napari_lscut._support.errors import InputError
from napari_lscut.analysis.volumes import millilitres
from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.layers.screen import current_frame, visible_slice
from napari_lscut.gui.layers.view import ONE_VOLUME, View
from napari_lscut.gui.layers.voxels import are_same, copied, counted, painted_voxels
from napari_lscut.gui.state.model import State

_SETTLE_MS = 60


@dataclass(frozen=True, eq=False)
class Edit:
    """The `voxels` go from the values `before` to those `after`, and what is held from `was` to `held`."""

    voxels: np.ndarray
    before: np.ndarray
    after: np.ndarray
    was: Held
    held: Held

    def reversed(self) -> "Edit":
        return Edit(self.voxels, self.after, self.before, self.held, self.was)


@dataclass(frozen=True, eq=False)
class Shown:
    """The result at one moment, which answered these `seeds`. It is safe to use on another thread."""

    labels: np.ndarray
    held: Held
    seeds: np.ndarray | None

    def edit_to(self, labels: np.ndarray) -> Edit:
        voxels, held = np.flatnonzero(self.labels != labels), self.held.with_edits(self.labels, labels, self.seeds)
        return Edit(voxels, self.labels.flat[voxels], labels.flat[voxels], self.held, held)


class Holding:
    """Watches the latest result. Whatever differs from what the widget wrote there is an edit."""

    settled = Signal(Edit)

    def __init__(self, viewer: Any, state: State, owner: QObject) -> None:
        self._viewer, self._state = viewer, state
        self._layer: Labels | None = None
        self._written = self._seen = self._edited_before = np.empty(0)
        self._seeds: np.ndarray | None = None
        self._timer = QTimer(owner, singleShot=True, interval=_SETTLE_MS)
        self._timer.timeout.connect(self.look)
        state.placed.connect(self.recount)
        state.events.painted.connect(self._follow_strokes)

    def watch(self, layer: Labels | None, seeds: np.ndarray | None = None) -> None:
        """From the layer's present data, which answers these `seeds`."""
        for one, change in ((self._layer, "disconnect"), (layer, "connect")) if layer is not self._layer else ():
            if one is not None:
                for event in (one.events.paint, one.events.set_data):
                    getattr(event, change)(self._look_soon)
        self._layer, self._seeds = layer, seeds
        self._written = self._seen = np.empty(0) if layer is None else copied(layer.data)
        self._edited_before = self._state.held.edited

    def shown(self) -> Shown:
        self.look()
        return Shown(self._seen, self._state.held, self._seeds)

    def look(self) -> None:
        state, layer = self._state, self._layer
        if layer is None or layer.data.shape != self._written.shape or are_same(layer.data, self._seen):
            return
        if layer.metadata.get(ONE_VOLUME):
            self._spread_over_frames(layer)
        now = copied(layer.data)
        edit = Shown(self._seen, state.held, self._seeds).edit_to(now)
        # An edit that was undone is none.
        undone = edit.voxels[edit.after == self._written.flat[edit.voxels]]
        state.held, self._seen = edit.held.without_edits_at(np.setdiff1d(undone, self._edited_before)), now
        self.settled.emit(replace(edit, held=state.held))
        self.recount()

    def settle(self, edit: Edit) -> None:
        self.replay(edit)
        self.settled.emit(edit)

    def replay(self, edit: Edit) -> None:
        if (layer := self._layer) is not None and len(edit.voxels):
            layer.data.put(edit.voxels, edit.after)
            self._seen = copied(layer.data)
            layer.refresh()
            self.recount()
        self._state.held = edit.held

    def take_back(self, edit: Edit) -> None:
        """Later results have the edit in them, so it comes out of the one that the next stroke corrects too."""
        state = self._state
        self.replay(edit.reversed())
        self._written, self._edited_before = self._seen, state.held.edited
        if (basis := state.basis) and not np.array_equal(basis.labels.flat[edit.voxels], edit.before):
            labels = copied(basis.labels)
            labels.flat[edit.voxels] = edit.before
            state.basis = replace(basis, labels=labels, lineage=object())
            state.edited.emit()

    @property
    def solved(self) -> np.ndarray | None:
        """The strokes that the result on screen answers, if they are known."""
        return self._seeds

    def recount(self) -> None:
        state, layer = self._state, self._layer
        if layer is None or not (state.painted or state.held or state.start is not None or state.seeds is None):
            state.millilitres = {}
        elif state.image is not None and (view := View.of(state.image)).shape == layer.data.shape:
            counts = counted(layer.data[view.place(current_frame(self._viewer, state.image))])
            state.millilitres = millilitres(counts, view.physical_affine())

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
        planes = np.moveaxis(frame, visible[0], 0)
        # Where it crosses approved slices of another plane, those stay.
        crossing = [np.asarray(planes.all(axis=(0, 3 - axis))) for axis in (1, 2)]
        approves = not planes[visible[1]].all()
        planes[visible[1]] = approves or (not planes.all() and crossing[0][:, None] | crossing[1])
        approved = painted_voxels(where.view(np.uint8))
        held = replace(state.held, approved=approved, approvals=layer.data.take(approved))
        nothing = np.empty(0, np.int64)
        self.settle(Edit(nothing, nothing, nothing, state.held, held))
        state.say(
            f"Slice {visible[1]} is approved, and will not change."
            if approves
            else f"Slice {visible[1]} may change again."
        )
        state.edited.emit()

    def _spread_over_frames(self, layer: Labels) -> None:
        if (time := View.of(self._state.image).axes[1]) is not None:
            now, before = (np.moveaxis(one, time, 0) for one in (layer.data, self._seen))
            for frame, changed in enumerate(now != before):
                now[:, changed] = now[frame, changed]

    def _follow_strokes(self, painted: Mapping[int, int], before: Mapping[int, int]) -> None:
        if not (painted and before):
            self.recount()

    def _look_soon(self) -> None:
        self._timer.start()
