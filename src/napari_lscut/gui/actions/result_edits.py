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
from napari_lscut.gui.state.state import State

_SETTLE_MS = 60


@dataclass(frozen=True, eq=False)
class ShownResult:
    """The result at one moment, which answered these `seeds`. It is safe to use on another thread."""

    labels: np.ndarray
    held: Held
    seeds: np.ndarray | None

    def held_for(self, labels: np.ndarray) -> Held:
        return self.held.with_edits(self.labels, labels, self.seeds)


class ResultEdits:
    """Watches the latest result, which is the solver's labels with what is held on top. Any other voxel is an edit.

    `changed` comes with what was held before the user's change.
    """

    changed = Signal(Held)

    def __init__(self, viewer: Any, state: State, owner: QObject) -> None:
        self._viewer, self._state = viewer, state
        self._layer: Labels | None = None
        self._unedited = self._seen = self._edited_before = np.empty(0)
        self._seeds: np.ndarray | None = None
        self._timer = QTimer(owner, singleShot=True, interval=_SETTLE_MS)
        self._timer.timeout.connect(self.sync)
        state.scan.placed.connect(self.recount)
        state.labels.events.painted.connect(self._follow_strokes)

    def watch(self, layer: Labels | None, seeds: np.ndarray | None = None, unedited: np.ndarray | None = None) -> None:
        """From the layer's present data, which answers these `seeds`, and was `unedited` before what is held."""
        for one, change in ((self._layer, "disconnect"), (layer, "connect")) if layer is not self._layer else ():
            if one is not None:
                for event in (one.events.paint, one.events.set_data):
                    getattr(event, change)(self._sync_soon)
        self._layer, self._seeds = layer, seeds
        self._seen = np.empty(0) if layer is None else copied(layer.data)
        self._unedited = self._seen if unedited is None else unedited
        self._edited_before = self._state.result.held.edited

    def shown(self) -> ShownResult:
        self.sync()
        return ShownResult(self._seen, self._state.result.held, self._seeds)

    def sync(self) -> None:
        state, layer = self._state, self._layer
        if layer is None or layer.data.shape != self._seen.shape or are_same(layer.data, self._seen):
            return
        if layer.metadata.get(ONE_VOLUME):
            self._spread_over_frames(layer)
        now, before = copied(layer.data), state.result.held
        held = before.with_edits(self._seen, now, self._seeds)
        # An edit that was painted back is none.
        undone = held.edited[held.edits == self._unedited.flat[held.edited]]
        state.result.held, self._seen = held.without_edits_at(np.setdiff1d(undone, self._edited_before)), now
        self.changed.emit(before)
        self.recount()

    def change_to(self, held: Held) -> None:
        """As the user's own change, which can be undone."""
        before = self._state.result.held
        self.restore(held)
        self.changed.emit(before)

    def restore(self, held: Held) -> None:
        state, layer = self._state, self._layer
        before, state.result.held = state.result.held, held
        if layer is not None and held.edited is not before.edited:
            uncovered, now = before.standing(self._seeds).edited, held.standing(self._seeds)
            layer.data.put(uncovered, self._unedited.take(uncovered))
            layer.data.put(now.edited, now.edits)
            self._seen = copied(layer.data)
            layer.refresh()
            self.recount()
        if not (np.array_equal(held.approved, before.approved) and np.array_equal(held.approvals, before.approvals)):
            state.edited.emit()  # they serve as strokes

    @property
    def solved(self) -> np.ndarray | None:
        """The strokes that the result on screen answers, if they are known."""
        return self._seeds

    @property
    def unedited(self) -> np.ndarray:
        return self._unedited

    def recount(self) -> None:
        layer, scan, result = self._layer, self._state.scan, self._state.result
        if layer is None or not (
            self._state.labels.painted or result.held or scan.start is not None or scan.seeds is None
        ):
            result.millilitres = {}
        elif scan.image is not None and (view := View.of(scan.image)).shape == layer.data.shape:
            counts = counted(layer.data[view.place(current_frame(self._viewer, scan.image))])
            result.millilitres = millilitres(counts, view.physical_affine())

    def toggle_approval(self) -> None:
        """Of the slice on screen."""
        self.sync()
        state, layer = self._state, self._state.result.latest
        if layer is None:
            raise InputError("There is no result to approve yet. Click a structure first.")
        if (visible := visible_slice(self._viewer, state.scan.image)) is None:
            raise InputError("No one slice of a volume is on screen. Show one in 2D.")
        where = np.zeros(layer.data.shape, bool)
        where.flat[state.result.held.approved] = True
        frame = where[View.of(state.scan.image).place(current_frame(self._viewer, state.scan.image))]
        planes = np.moveaxis(frame, visible[0], 0)
        # Where it crosses approved slices of another plane, those stay.
        crossing = [np.asarray(planes.all(axis=(0, 3 - axis))) for axis in (1, 2)]
        approves = not planes[visible[1]].all()
        planes[visible[1]] = approves or (not planes.all() and crossing[0][:, None] | crossing[1])
        approved = painted_voxels(where.view(np.uint8))
        state.status.say(
            f"Slice {visible[1]} is approved, and will not change."
            if approves
            else f"Slice {visible[1]} may change again."
        )
        self.change_to(replace(state.result.held, approved=approved, approvals=layer.data.take(approved)))

    def _spread_over_frames(self, layer: Labels) -> None:
        if (time := View.of(self._state.scan.image).axes[1]) is not None:
            now, before = (np.moveaxis(one, time, 0) for one in (layer.data, self._seen))
            for frame, changed in enumerate(now != before):
                now[:, changed] = now[frame, changed]

    def _follow_strokes(self, painted: Mapping[int, int], before: Mapping[int, int]) -> None:
        if not (painted and before):
            self.recount()

    def _sync_soon(self) -> None:
        self._timer.start()
