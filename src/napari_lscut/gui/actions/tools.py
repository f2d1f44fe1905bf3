"""The click, the box, the lasso and the brush: which is in hand, and what each gesture adds to the seeds."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Labels

from napari_lscut._support.errors import InputError
from napari_lscut.gui.actions.brush import Brush
from napari_lscut.gui.actions.undo import UndoStack
from napari_lscut.gui.layers.planes import Plane, layer_index
from napari_lscut.gui.layers.screen import current_frame, move_crosshair
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.state.models import Tool
from napari_lscut.gui.state.state import State
from napari_lscut.work.gestures import Gestures, Polygon


class Tools:
    """They act while napari's own mode is pan and zoom, but for the brush, which on the seeds is napari's own.

    `require_seeds` gives a seeds layer on the image's grid.
    """

    def __init__(
        self, viewer: Any, state: State, brush: Brush, undo_stack: UndoStack, require_seeds: Callable[[], Labels]
    ) -> None:
        self._viewer, self._state, self._brush = viewer, state, brush
        self._undo_stack, self._require_seeds = undo_stack, require_seeds
        viewer.layers.selection.events.active.connect(self._follow_napari)
        viewer.layers.events.connect(self._follow_mode)
        state.scan.events.seeds.connect(self._follow_napari)
        state.options.events.advanced.connect(self._follow_method)
        self._follow_napari()

    def choose(self, tool: Tool) -> None:
        state = self._state
        if tool in ("box", "lasso") and not state.reads_gestures:
            raise InputError("Only the learned method reads a box or a lasso. Choose it under Method, or paint.")
        if state.scan.image is not None and (tool == "brush" or state.scan.seeds is not None):
            self._require_seeds()
        state.display.tool, state.display.lasso = tool, None
        if state.scan.seeds is not None:
            self._brush.choose_label(state.labels.brush_label)
        elif (active := self._viewer.layers.selection.active) is not None:
            active.mode = "pan_zoom"
        self._follow_napari()

    def click(self, plane: Plane, pixel: np.ndarray, *, is_negative: bool) -> None:
        voxel = np.insert(np.rint(pixel).astype(int), plane.axis, plane.index)
        if (voxel < 0).any() or (voxel >= plane.shape).any():
            return
        with self._pointing("a click", is_negative) as (seeds, label):
            seeds.data_setitem(self.index(tuple(voxel[:, None])), label)
        move_crosshair(self._viewer, self._state.scan.image, voxel)

    def outline(self, plane: Plane, corners: np.ndarray, *, is_negative: bool) -> None:
        """`corners` are pixels of the plane. What is taken away is painted as background, around any strokes there."""
        state, tool = self._state, self._state.display.tool
        polygon = Polygon(0, plane.axis, plane.index, tuple(map(tuple, corners.round(2).tolist())))
        inside = polygon.positions(plane.shape)
        if not len(inside[0]) or min(np.ptp(inside[axis]) for axis in plane.others) == 0:
            raise InputError(f"Hold the button down, and draw the {tool} around an area of the scan.")
        with self._pointing(f"a {tool}", is_negative) as (seeds, label):
            if label == state.labels.background:
                at = self.index(inside)
                seeds.data_setitem(tuple(one[seeds.data[at] == 0] for one in at), label)
            else:
                state.labels.add_gestures(self._frame, Gestures((polygon._replace(label=label),)))
        move_crosshair(self._viewer, state.scan.image, np.mean(inside, axis=1))

    def stroke_target(self, *, is_negative: bool) -> tuple[Labels, int]:
        """The layer that a stroke paints on, and its value. napari's brush and eraser also work on other layers."""
        active = self._viewer.layers.selection.active
        if isinstance(active, Labels) and active.mode in ("paint", "erase") and not is_negative:
            return active, 0 if active.mode == "erase" else active.selected_label
        return self._take_seeds(is_negative)

    def index(self, positions: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        """From voxels of the grid to an index into the seeds, in the frame on screen."""
        return tuple(np.broadcast_arrays(*layer_index(View.of(self._state.scan.image), self._frame, positions)))

    @property
    def _frame(self) -> int:
        return current_frame(self._viewer, self._state.scan.image)

    def _take_seeds(self, is_negative: bool) -> tuple[Labels, int]:
        seeds, labels = self._require_seeds(), self._state.labels
        self._brush.choose_label(labels.brush_label or 1)
        return seeds, self._brush.require_background() if is_negative else labels.brush_label

    @contextmanager
    def _pointing(self, title: str, is_negative: bool) -> Iterator[tuple[Labels, int]]:
        """Labels that share the whole scan go on sharing it, so that a click can correct tissues."""
        state, (seeds, label) = self._state, self._take_seeds(is_negative)
        self._brush.sync()
        if label in state.labels.locked:
            raise InputError(f"{state.labels.names[label].name} is locked. Untick its Lock, or add a label.")
        with self._undo_stack.step(title):
            if label == state.labels.background or not state.is_shared:
                self._brush.require_background()
                state.labels.pointed = True
            yield seeds, label

    def _follow_mode(self, event: Any) -> None:
        if event.type == "mode":
            self._follow_napari()

    def _follow_napari(self) -> None:
        active, display = self._viewer.layers.selection.active, self._state.display
        mode, on_seeds = getattr(active, "mode", "pan_zoom"), active is not None and active is self._state.scan.seeds
        if on_seeds and mode == "paint":
            display.tool, display.tool_is_in_hand = "brush", True
        else:
            display.tool_is_in_hand = mode == "pan_zoom" and not (on_seeds and display.tool == "brush")

    def _follow_method(self) -> None:
        if not self._state.reads_gestures and self._state.display.tool in ("box", "lasso"):
            self.choose("brush")
