"""Deletes a label, merges it into another, or takes it off some slices. Each acts on the label in hand."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type
from napari_lscut.engine.setup.seeds import ClearedSlices
from napari_lscut.gui.actions.brush import Brush
from napari_lscut.gui.actions.patients.scan_setup import ScanSetup
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.actions.undo import UndoStack
from napari_lscut.gui.layers.placing import layer_shaped
from napari_lscut.gui.layers.planes import Anatomy
from napari_lscut.gui.layers.screen import current_frame, visible_slice
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.layers.voxels import copied, painted_voxels
from napari_lscut.gui.state.models import Basis
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.work.gestures import FrameGestures, Gestures, without_empty


class LabelEdits:
    def __init__(
        self,
        viewer: Any,
        state: State,
        brush: Brush,
        results: ResultLayers,
        edits: ResultEdits,
        loop: SolveLoop,
        undo_stack: UndoStack,
        setup: ScanSetup,
        tasks: BackgroundTasks,
    ) -> None:
        self._viewer, self._state, self._brush, self._results, self._edits = viewer, state, brush, results, edits
        self._loop, self._undo_stack, self._setup, self._tasks = loop, undo_stack, setup, tasks

    def merge(self, into: int = 0) -> None:
        """Into 0, the label is deleted. Nothing is solved again, so the other labels stay as they are."""
        state, label = self._state, self._label_in_hand()
        if into in state.labels.locked:
            raise InputError(f"{state.labels.names[into].name} is locked. Untick its Lock to merge into it.")
        self._setup.require_seeds()
        self._loop.when_idle(lambda: self._merge(label, into))

    def clear_slice(self) -> None:
        """The one in the large plane."""
        label, (axis, index) = self._label_in_hand(), self._slice_on_screen()
        self._clear(ClearedSlices(label, axis, index, index + 1), "clearing a slice", f"is cleared from {{}} {index}")

    def end_here(self) -> None:
        """The label keeps the side of the slice on which its gestures lie, or else its larger part."""
        state, label, (axis, index) = self._state, self._label_in_hand(), self._slice_on_screen()
        view, frame = View.of(state.scan.image), current_frame(self._viewer, state.scan.image)

        def side(labels: np.ndarray, more: list[int]) -> float:
            found = np.r_[_positions(view, frame, labels, label)[axis], more]
            return float(np.sign(found - index).sum())

        polygons = state.labels.gestures.get(frame, Gestures()).polygons
        outlined = [one.slice_index for one in polygons if (one.label, one.axis) == (label, axis)]
        kept = side(self._setup.require_seeds().data, outlined) or side(self._results.require_latest().data, [])
        if kept > 0:
            self._clear(ClearedSlices(label, axis, 0, index), "an end", f"now begins on {{}} {index}")
        else:
            beyond = ClearedSlices(label, axis, index + 1, view.grid_shape[axis])
            self._clear(beyond, "an end", f"now ends on {{}} {index}")

    def _label_in_hand(self) -> int:
        labels = self._state.labels
        if labels.brush_label not in labels.names.keys() - {labels.background}:
            raise InputError("This acts on a structure. Click its row in the table first.")
        if labels.brush_label in labels.locked:
            raise InputError(f"{labels.names[labels.brush_label].name} is locked. Untick its Lock to change it.")
        return labels.brush_label

    def _slice_on_screen(self) -> tuple[int, int]:
        self._results.require_latest()
        if (visible := visible_slice(self._viewer, self._state.scan.image)) is None:
            raise InputError("No one slice of a volume is on screen. Show one in 2D.")
        return visible

    def _clear(self, slices: ClearedSlices, title: str, told: str) -> None:
        """The label's own gestures and edits there go too, since they would overrule this."""
        state, seeds, labels = self._state, self._setup.require_seeds(), self._state.labels
        view, frame = View.of(state.scan.image), current_frame(self._viewer, state.scan.image)
        name, held = labels.names[slices.label].name, self._edits.shown().held

        def within(voxels: np.ndarray) -> np.ndarray:
            at = np.unravel_index(voxels, view.shape)
            along = at[view.axes[0][slices.axis]]
            in_frame = view.axes[1] is None or at[view.axes[1]] == frame
            return voxels[(along >= slices.start) & (along < slices.stop) & in_frame]

        painted, drawn = _voxels_of(seeds.data, slices.label), labels.gestures.get(frame, Gestures())
        erased, polygons = within(painted), tuple(one for one in drawn.polygons if not one.lies_in(slices))
        gestures = {**labels.gestures, frame: Gestures(polygons, (*drawn.cleared, slices))}
        remains = len(erased) < len(painted) or any(slices.label in one.labels for one in gestures.values())
        if not remains and state.scan.start is None:
            raise InputError(f"{name} has gestures only there. Mark it on another slice first, or delete it.")
        with self._undo_stack.step(title):
            seeds.data_setitem(np.unravel_index(erased, view.shape), 0)
            labels.gestures = gestures
            self._edits.restore(held.without_edits_at(within(held.edited[held.edits == slices.label])))
        where = told.format(Anatomy.of(view).slice_name(slices.axis))
        self._loop.correct()
        self._loop.tell(f"{name} {where}.")

    def _merge(self, label: int, into: int) -> None:
        state, seeds = self._state, self._state.scan.seeds
        basis, image = state.result.basis, View.of(state.scan.image)
        start = None if state.scan.start is None else View.of(state.scan.start, copy=True)
        # With no background, only a solve can tell which labels take its place.
        is_solved_again = not into and state.is_shared

        def work() -> tuple[Basis | None, np.ndarray | None]:
            merged_start = _merged(layer_shaped(image, start, "labels"), label, into) if start else None
            if basis is None or is_solved_again:
                return None if start else basis, merged_start
            solved, labels = (_merged(one, label, into) for one in (basis.seeds, basis.labels))
            return Basis(solved, labels, _merged_gestures(basis.gestures, label, into)), merged_start

        def then(found: tuple[Basis | None, np.ndarray | None]) -> None:
            if state.scan.seeds is not seeds or label not in state.labels.names:
                raise InputError("The label went away meanwhile, so nothing was changed.")
            if state.result.basis is not basis or state.status.progress:
                self._loop.when_idle(lambda: self._merge(label, into))  # on the newer result
            else:
                self._apply_merge(label, into, *found)

        self._tasks.run("Merging" if into else "Deleting", work, then)

    def _apply_merge(self, label: int, into: int, basis: Basis | None, start: np.ndarray | None) -> None:
        state, labels, seeds, held = self._state, self._state.labels, self._state.scan.seeds, self._edits.shown().held
        name, has_background = labels.names[label].name, state.has_background
        self._brush.make_room_for(into)
        with self._undo_stack.step(f"{'merging' if into else 'deleting'} {name}", removes=label):
            labels.pointed |= has_background and len(labels.taught) > 1
            seeds.data_setitem(np.unravel_index(_voxels_of(seeds.data, label), seeds.data.shape), into)
            labels.gestures = _merged_gestures(labels.gestures, label, into)
            if start is not None:  # a new layer, since the old one may be the user's file
                state.scan.start = self._setup.add_labels(start, "start", labels.names, visible=False)
            if not (into or has_background):
                held = held.without_edits_at(held.edited[held.edits == label])
            values = {part: _merged(getattr(held, part), label, into) for part in ("edits", "beneath", "approvals")}
            state.result.held, state.result.basis = replace(held, **values) if held else held, basis
            self._results.show_basis()
        self._brush.choose_label(into or min(labels.names))
        told = f"Merged {name} into {labels.names[into].name}." if into else f"Deleted {name}."
        self._loop.tell(f"{told} Undo brings it back.")


def _voxels_of(labels: np.ndarray, label: int) -> np.ndarray:
    voxels = painted_voxels(labels)
    return voxels[labels.take(voxels) == label]


def _positions(image: View, frame: int, labels: np.ndarray, label: int) -> tuple[np.ndarray, ...]:
    return np.unravel_index(_voxels_of(labels[image.place(frame)], label), image.grid_shape)


def _merged(labels: np.ndarray, label: int, into: int) -> np.ndarray:
    merged = copied(labels).astype(np.result_type(labels, label_type(into)), copy=False)
    merged.put(_voxels_of(labels, label), into)
    return merged


def _merged_gestures(gestures: FrameGestures, label: int, into: int) -> FrameGestures:
    return without_empty({frame: one.merged(label, into) for frame, one in gestures.items()})
