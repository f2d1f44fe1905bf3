"""What the mouse does in a plane. It is the same in all three."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from napari.layers import Labels, Points
from qtpy.QtCore import QEvent, QPointF, Qt

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.planes import Plane, brushed, layer_index
from napari_lscut.gui.layers.screen import current_frame, move_crosshair
from napari_lscut.gui.layers.view import View, millimetres_of, unit_ratios
from napari_lscut.gui.panels.planes.pictures import layers_on
from napari_lscut.gui.state.models import Tool
from napari_lscut.gui.state.state import State

_MOVE, _RELEASE = QEvent.Type.MouseMove, QEvent.Type.MouseButtonRelease
MOUSE_EVENTS = (QEvent.Type.MouseButtonPress, QEvent.Type.MouseButtonDblClick, _MOVE, _RELEASE)
_BUTTON, _KEY = Qt.MouseButton, Qt.KeyboardModifier
# napari's modes in which a press with any button marks, and those that have no use for Shift and Ctrl.
_MARKING, _PLAIN = ("paint", "erase", "fill", "add"), ("pan_zoom", "paint", "erase")
# A press that moves less is a click, and a line's corners lie at least this far apart.
_LEAST_PIXELS = 4

Use = Tool | Literal["pan", "crosshair", "window", "cut", "point"]


@dataclass
class _Drag:
    """From a press to its release. `points` are the screen's, and `plane` is as it was at the press."""

    use: Use
    button: Any
    is_negative: bool
    plane: Plane
    points: list[np.ndarray]
    window: tuple[float, float]
    brush: tuple[Labels, int] | None = None
    stroke: ExitStack = field(default_factory=ExitStack)


class Pointer:
    """On napari's canvas, it leaves to napari what that does as well."""

    def __init__(
        self, viewer: Any, state: State, do: Actions, pan: Callable[[np.ndarray], None], *, is_canvas: bool
    ) -> None:
        self._viewer, self._state, self._do, self._pan, self._is_canvas = viewer, state, do, pan, is_canvas
        self._drag: _Drag | None = None

    def takes(self, event: Any, plane: Callable[[], Plane | None]) -> bool:
        drag, point = self._drag, np.array([event.position().x(), event.position().y()])
        if drag and event.type() != _RELEASE and not event.buttons() & drag.button:  # another window got the release
            drag.stroke.close()
            drag = self._drag = None
        if drag and event.type() == _MOVE:
            self._move(drag, point)
            # napari's outline of the brush must follow, but Alt would size it.
            return drag.brush is None or bool(event.modifiers() & _KEY.AltModifier)
        if drag and event.type() == _RELEASE and event.button() == drag.button:
            self._drag = None
            with drag.stroke:
                self._state.status.attempt(lambda: self._finish(drag, point))
        elif not drag and event.type() == _MOVE:  # or Alt would size napari's brush
            return bool(event.modifiers() & _KEY.AltModifier) and self._state.display.tool_is_in_hand
        elif not drag and event.type() != _RELEASE and (at := plane()) and (use := self._use_of(event)):
            self._state.status.attempt(lambda: self._begin(use, event, at, point))
        elif not drag:
            # napari paints with any button, and after a right-click its brush goes on with none held.
            return self._mode in _MARKING and event.button() != _BUTTON.LeftButton
        return True

    def line(self) -> list[QPointF]:
        """The box or the lasso that is being drawn."""
        drag = self._drag
        return [QPointF(*corner) for corner in _corners(drag)] if drag and drag.use in ("box", "lasso", "cut") else []

    def brush_in_hand(self) -> Labels | None:
        """napari's brush or eraser, on a layer that the small planes show."""
        active, image = self._viewer.layers.selection.active, self._state.scan.image
        if image is None or not isinstance(active, Labels) or active.mode not in ("paint", "erase"):
            return None
        return active if any(layer is active for layer, _ in layers_on(self._viewer, View.of(image))) else None

    @property
    def _mode(self) -> str:
        return getattr(self._viewer.layers.selection.active, "mode", "pan_zoom")

    def _use_of(self, event: Any) -> Use | None:
        display, keys, is_left = self._state.display, event.modifiers(), event.button() == _BUTTON.LeftButton
        takes_keys = is_left and (self._mode in _PLAIN or not self._is_canvas)
        if event.button() == _BUTTON.MiddleButton or (is_left and display.space_is_down):
            return "pan"
        if is_left and display.lasso:
            return "cut"
        if takes_keys and keys & _KEY.ControlModifier:
            return "window"
        if takes_keys and keys & _KEY.ShiftModifier:
            return "crosshair"
        if not is_left and event.button() != _BUTTON.RightButton:
            return None
        if is_left and not _is_negative(event) and self._mode in ("paint", "erase"):
            is_naparis = self._is_canvas and not (display.brush_range and self._mode == "paint")
            return "brush" if not is_naparis and self.brush_in_hand() else None
        if display.tool_is_in_hand:
            return display.tool
        return None if self._is_canvas or not is_left else "point" if self._mode == "add" else "crosshair"

    def _begin(self, use: Use, event: Any, plane: Plane, point: np.ndarray) -> None:
        window = tuple(self._state.scan.image.contrast_limits)
        drag = _Drag(use, event.button(), _is_negative(event), plane, [point], window)
        if use == "brush":
            drag.brush = self._do.tools.stroke_target(is_negative=drag.is_negative)
            drag.stroke.enter_context(drag.brush[0].block_history())  # so that the stroke is one step to undo
        self._drag = drag
        self._move(drag, point)

    def _move(self, drag: _Drag, point: np.ndarray) -> None:
        last, is_far = drag.points[-1], np.abs(point - drag.points[-1]).max() >= _LEAST_PIXELS
        if drag.use == "click" and is_far:
            drag.use = "pan"
        if drag.use == "pan":
            self._pan(point - last)
        elif drag.use == "crosshair":
            move_crosshair(self._viewer, self._state.scan.image, drag.plane.voxel(*point))
        elif drag.use == "window" and len(drag.points) > 1:
            self._do.view_controls.drag_window(drag.window, *(point - drag.points[0]).tolist())
            low, high = self._state.scan.image.contrast_limits
            self._state.status.say(f"The window's level is {(low + high) / 2:.4g}, and its width {high - low:.4g}.")
        elif drag.brush:
            self._paint(*drag.brush, drag.plane, last, point)
        if is_far or drag.use not in ("click", "lasso", "cut"):
            drag.points.append(point)

    def _finish(self, drag: _Drag, point: np.ndarray) -> None:
        plane, tools = drag.plane, self._do.tools
        if self._state.scan.image is None or View.of(self._state.scan.image).grid_shape != plane.shape:
            return
        drag.points.append(point)
        corners = np.array([plane.pixel(*corner) for corner in _corners(drag)])
        is_click = np.ptp(drag.points, axis=0).max() < _LEAST_PIXELS
        if drag.use in ("click", "box", "lasso") and is_click and (drag.use == "click" or drag.is_negative):
            tools.click(plane, corners[0], is_negative=drag.is_negative)
        elif drag.use in ("box", "lasso"):
            tools.outline(plane, corners, is_negative=drag.is_negative)
        # A click is no cut, and to keep its inside would erase everything.
        elif drag.use == "cut" and len(corners) > 3 and np.ptp(corners, axis=0).min() >= 1:
            self._do.shape_tools.cut(plane, corners)
        elif drag.use == "point" and isinstance(layer := self._viewer.layers.selection.active, Points):
            self._add_point(layer, plane.voxel(*point))

    def _paint(self, layer: Labels, value: int, plane: Plane, start: np.ndarray, end: np.ndarray) -> None:
        image, frame = View.of(self._state.scan.image), current_frame(self._viewer, self._state.scan.image)
        voxels = brushed(plane, image.spacing, plane.pixel(*start), plane.pixel(*end), layer.brush_size)
        at = tuple(np.broadcast_arrays(*layer_index(View.of(layer).beside(image), frame, voxels)))
        free = np.ones(len(at[0]), bool)
        if layer.preserve_labels:
            free = layer.data[at] == (0 if value else layer.selected_label)
        if value and (limits := self._state.display.brush_range):
            on_slice = [plane.index if axis == plane.axis else slice(None) for axis in range(3)]
            values = np.asarray(image.data[layer_index(image, frame, on_slice)])[
                tuple(voxels[one] for one in plane.others)
            ]
            values = values[:, :3].mean(axis=1) if values.ndim > 1 else values
            free &= (values >= limits[0]) & (values <= limits[1])
        layer.data_setitem(tuple(one[free] for one in at), value)

    def _add_point(self, layer: Points, place: np.ndarray) -> None:
        image, frame = View.of(self._state.scan.image), current_frame(self._viewer, self._state.scan.image)
        voxel = layer_index(image, frame, np.rint(place).tolist())
        world = (image.matrix @ [*voxel, 1])[:-1] * unit_ratios(image.millimetres, millimetres_of(layer.units))
        layer.add(layer.world_to_data(world))


def _is_negative(event: Any) -> bool:
    return event.button() == _BUTTON.RightButton or bool(event.modifiers() & _KEY.AltModifier)


def _corners(drag: _Drag) -> list[np.ndarray]:
    """On the screen. A box is upright there."""
    if drag.use != "box":
        return drag.points
    (left, top), (right, bottom) = drag.points[0], drag.points[-1]
    return list(np.array([(left, top), (right, top), (right, bottom), (left, bottom)]))
