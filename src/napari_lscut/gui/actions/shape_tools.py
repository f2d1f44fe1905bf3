"""Smooths, fills and trims the latest result. What changes is held, as an edit by hand is."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from psygnal import Signal

from napari_lscut._support.errors import InputError
from napari_lscut.analysis import reshaping
from napari_lscut.analysis.reshaping import reshaped
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.actions.display.changes import Changes
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.layers.placing import placed_on
from napari_lscut.gui.layers.planes import Plane
from napari_lscut.gui.layers.screen import current_frame
from napari_lscut.gui.layers.view import ONE_VOLUME, View, is_voxels
from napari_lscut.gui.layers.voxels import are_same
from napari_lscut.gui.state.change import ChangedRegions
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.io.volume import Volume
from napari_lscut.work.finishing import MOST_STEPS, FinishingStep

# From a label's mask and the `scan`, to its new mask.
Reshape = Callable[..., np.ndarray]


class ShapeTools:
    """Each acts on the state's `finished_label`, in the frame on screen. Lengths are in millimetres.

    `applied` comes with the steps that the result has just had.
    """

    applied = Signal(tuple)

    def __init__(
        self,
        viewer: Any,
        state: State,
        results: ResultLayers,
        edits: ResultEdits,
        changes: Changes,
        tasks: BackgroundTasks,
    ) -> None:
        self._viewer, self._state, self._results = viewer, state, results
        self._edits, self._changes, self._tasks = edits, changes, tasks

    def smooth(self, radius: float) -> Future[None]:
        return self._take("smooth", radius)

    def grow(self, radius: float) -> Future[None]:
        return self._take("grow", radius)

    def shrink(self, radius: float) -> Future[None]:
        return self._take("shrink", radius)

    def fill_holes(self) -> Future[None]:
        return self._take("fill holes")

    def keep_largest(self) -> Future[None]:
        return self._take("keep largest")

    def remove_small(self, millilitres: float) -> Future[None]:
        return self._take("remove small", millilitres)

    def limit(self, low: float, high: float) -> Future[None]:
        if low > high:
            raise InputError(f"The range runs from {low:g} down to {high:g}. Give the lower value first.")
        return self._take("limit", low, high)

    def apply(self, steps: Sequence[FinishingStep], then: Callable[[bool], None] | None = None) -> Future[None]:
        """As one edit, which passes over locked labels. `then` is told whether anything changed."""

        def done(has_changed: bool) -> None:
            self._state.patients.last_step = steps[-1]
            self.applied.emit(tuple(steps))
            if then:
                then(has_changed)

        if not steps:
            raise InputError("The protocol has no finishing steps. Take one here, and add it under Steps.")
        return self._start("Finishing", [(step.label, step.applied) for step in steps], done)

    def keep_last_step(self) -> None:
        patients = self._state.patients
        if patients.last_step is None or patients.protocol.finishing[-1:] == (patients.last_step,):
            raise InputError("There is no new step to add. Smooth, fill or trim the result first.")
        if len(patients.protocol.finishing) == MOST_STEPS:
            raise InputError(f"A protocol takes at most {MOST_STEPS} finishing steps. Remove them, and begin anew.")
        patients.protocol = replace(patients.protocol, finishing=(*patients.protocol.finishing, patients.last_step))
        self._state.status.say("In a study, each result gets the protocol's steps when you press Next.")

    def forget_steps(self) -> None:
        self._state.patients.protocol = replace(self._state.patients.protocol, finishing=())

    def cut(self, plane: Plane, corners: np.ndarray) -> Future[None]:
        """Ends the cut, whose corners are pixels of the plane."""
        how, self._state.display.lasso = self._state.display.lasso, None

        def reshape(mask: np.ndarray, scan: Volume) -> np.ndarray:
            kept = mask.copy()
            slices = np.moveaxis(kept, plane.axis, 0)
            inside = reshaping.inside_polygon(slices.shape[1:], corners)
            slices[plane.index if how == "slice" else ...] &= inside if how == "keep" else ~inside
            return kept

        return self._start("Cutting", [(self._chosen_label(), reshape)])

    def _take(self, tool: str, *amounts: float) -> Future[None]:
        return self.apply([FinishingStep(tool, self._chosen_label(), amounts)])

    def _chosen_label(self) -> int:
        labels = self._state.labels
        if labels.finished_label in labels.locked:
            raise InputError(f"{labels.names[labels.finished_label].name} is locked. Untick its Lock to change it.")
        return labels.finished_label

    def _start(
        self, title: str, reshapes: Sequence[tuple[int, Reshape]], done: Callable[[bool], None] | None = None
    ) -> Future[None]:
        state, layer, scan = self._state, self._results.require_latest(), self._state.scan
        shown, image, frame = (self._edits.shown(), View.of(scan.image), current_frame(self._viewer, scan.image))
        has_background, locked = state.has_background, state.labels.locked
        mask = View.of(scan.mask, copy=True) if is_voxels(scan.mask) else None
        frames = range(image.frames) if layer.metadata.get(ONE_VOLUME) else [frame]

        def work() -> tuple[Held, ChangedRegions | None]:
            free = np.ones(image.shape, bool)
            free.flat[shown.held.approved] = False
            before, free = (one[image.place(frame)].reshape(image.grid_shape) for one in (shown.labels, free))
            if mask:
                free &= (before != 0) | (placed_on(image, mask.as_mask(), frame, "labels") != 0)
            after, volume = before, Volume(image.volume(frame), image.physical_affine())
            for label, reshape in reshapes:
                after = reshaped(
                    after,
                    [label] if label else count_labels(after),
                    partial(reshape, scan=volume),
                    image.spacing,
                    has_background=has_background or not label,
                    free=free,
                    locked=locked,
                )
            labels = shown.labels.copy()
            for one in frames:
                labels[image.place(one)] = after.reshape(labels[image.place(one)].shape)
            return shown.held_for(labels), ChangedRegions.between(before, after, frame)

        def then(found: tuple[Held, ChangedRegions | None]) -> None:
            held, change = found
            now = self._edits.shown()
            if state.result.latest is None or View.of(scan.image).data is not image.data:
                raise InputError("The result went away meanwhile, so nothing was changed.")
            if now.held is not shown.held or not (now.labels is shown.labels or are_same(now.labels, shown.labels)):
                self._start(title, reshapes, done)  # on the newer result
                return
            if change:
                self._edits.change_to(held)
            state.status.say(self._changes.show(change, warn=False) or "Nothing changed.")
            if done:
                done(change is not None)

        return self._tasks.run(title, work, then)
