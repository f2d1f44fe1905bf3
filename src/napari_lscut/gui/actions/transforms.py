"""Keeps the work on its image when the user rescales or moves that, and finds where another reader's scan lies."""

from functools import partial
from typing import Any

from napari_lscut.gui.layers.file_grid import FileGrid
from napari_lscut.gui.layers.new_layers import TRANSFORMS, place, placement_of
from napari_lscut.gui.layers.view import FOUND, View, checksum, is_voxels
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.background_tasks import BackgroundTasks


class TransformFollower:
    def __init__(self, viewer: Any, state: State, tasks: BackgroundTasks) -> None:
        self._viewer, self._state, self._tasks = viewer, state, tasks
        self._was: dict[str, Any] = {}
        state.scan.events.image.connect(self._follow, priority=5)

    def _follow(self, image: Any, before: Any) -> None:
        for layer, change in ((before, "disconnect"), (image, "connect")):
            if layer is not None:
                getattr(layer.events.data, change)(self._note_shape)
                for name in TRANSFORMS:
                    getattr(layer.events[name], change)(self._moved)
        self._note_shape()
        if image is not None and (view := View.of(image)).path and not view.grid_at_hand:
            self._tasks.run("", view.find_grid, partial(self._note_grid, image, checksum(view)))

    def _note_shape(self) -> None:
        scan = self._state.scan
        scan.image_shape, scan.frame_count = (), 1
        if scan.image is not None:
            self._was, view = placement_of(scan.image), View.of(scan.image)
            scan.image_shape, scan.frame_count = self._state.status.attempt(lambda: (view.grid_shape, view.frames)) or (
                (),
                1,
            )

    def _note_grid(self, image: Any, voxels: str, grid: FileGrid | None) -> None:
        if grid:
            image.metadata[FOUND] = (grid, voxels)
            self._state.scan.placed.emit()

    def _moved(self) -> None:
        state, was, scan = self._state, self._was, self._state.scan
        if (now := placement_of(scan.image)) == was:
            return
        self._note_shape()
        shape = View.of(scan.image).shape
        for layer in (
            scan.seeds,
            scan.mask,
            scan.start,
            scan.reference,
            state.result.live_layer,
            state.result.kept,
            *scan.channels,
        ):
            if is_voxels(layer) and View.of(layer).shape == shape and _coincide(placement_of(layer), was):
                place(layer, now)
        scan.placed.emit()
        state.edited.emit()


def _coincide(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return all(one[name] == other[name] for name in TRANSFORMS if name != "axis_labels")
