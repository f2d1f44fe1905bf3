"""Smooths, fills and trims the latest result. What changes is held, as an edit by hand is."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut.analysis import reshaping
from napari_lscut.analysis.reshaping import reshaped
from napari_lscut.analysis.volumes import count_labels, voxel_millilitres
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

# From a label's mask, the image and the frame, to its new mask.
Reshape = Callable[[np.ndarray, View, int], np.ndarray]


class ShapeTools:
    """Each acts on the state's `finished_label`, in the frame on screen. Lengths are in millimetres."""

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
        return self._start("Smoothing", lambda mask, image, _: reshaping.smoothed(mask, image.spacing, radius))

    def grow(self, radius: float) -> Future[None]:
        return self._start("Growing", lambda mask, image, _: reshaping.grown(mask, image.spacing, radius))

    def shrink(self, radius: float) -> Future[None]:
        return self._start("Shrinking", lambda mask, image, _: reshaping.shrunk(mask, image.spacing, radius))

    def fill_holes(self) -> Future[None]:
        return self._start("Filling holes", lambda mask, *_: reshaping.without_holes(mask))

    def keep_largest(self) -> Future[None]:
        return self._start("Keeping the largest part", lambda mask, *_: reshaping.largest_part(mask))

    def remove_small(self, millilitres: float) -> Future[None]:
        def reshape(mask: np.ndarray, image: View, frame: int) -> np.ndarray:
            return reshaping.without_small_parts(mask, millilitres / voxel_millilitres(image.physical_affine()))

        return self._start("Removing small parts", reshape)

    def limit(self, low: float, high: float) -> Future[None]:
        """A colour picture counts by the mean of its colours."""

        def reshape(mask: np.ndarray, image: View, frame: int) -> np.ndarray:
            values = image.volume(frame)
            values = values.mean(axis=3) if values.ndim > 3 else values
            return mask & (values >= low) & (values <= high)

        if low > high:
            raise InputError(f"The range runs from {low:g} down to {high:g}. Give the lower value first.")
        return self._start("Limiting to the range", reshape)

    def cut(self, plane: Plane, corners: np.ndarray) -> Future[None]:
        """Ends the cut, whose corners are pixels of the plane."""
        how, self._state.display.lasso = self._state.display.lasso, None

        def reshape(mask: np.ndarray, *_: Any) -> np.ndarray:
            kept = mask.copy()
            slices = np.moveaxis(kept, plane.axis, 0)
            inside = reshaping.inside_polygon(slices.shape[1:], corners)
            slices[plane.index if how == "slice" else ...] &= inside if how == "keep" else ~inside
            return kept

        return self._start("Cutting", reshape)

    def _start(self, title: str, reshape: Reshape) -> Future[None]:
        state, layer, scan = self._state, self._results.require_latest(), self._state.scan
        if state.labels.finished_label in state.labels.locked:
            raise InputError(
                f"{state.labels.names[state.labels.finished_label].name} is locked. Untick its Lock to change it."
            )
        shown, image, frame = (self._edits.shown(), View.of(scan.image), current_frame(self._viewer, scan.image))
        label, has_background, locked = state.labels.finished_label, state.has_background, state.labels.locked
        mask = View.of(scan.mask, copy=True) if is_voxels(scan.mask) else None
        frames = range(image.frames) if layer.metadata.get(ONE_VOLUME) else [frame]

        def work() -> tuple[Held, ChangedRegions | None]:
            free = np.ones(image.shape, bool)
            free.flat[shown.held.approved] = False
            before, free = (one[image.place(frame)].reshape(image.grid_shape) for one in (shown.labels, free))
            if mask:
                free &= (before != 0) | (placed_on(image, mask.as_mask(), frame, "labels") != 0)
            after = reshaped(
                before,
                [label] if label else count_labels(before),
                lambda own: reshape(own, image, frame),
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
                self._start(title, reshape)  # on the newer result
                return
            if change:
                self._edits.change_to(held)
            state.status.say(self._changes.show(change, warn=False) or "Nothing changed.")

        return self._tasks.run(title, work, then)
