"""One of the two planes that napari's canvas does not show. It paints with the brush of the active layer."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from napari.layers import Labels, Points
from qtpy.QtCore import QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.planes import Anatomy, Plane, brushed, layer_index, upright_plane
from napari_lscut.gui.layers.screen import crosshair, current_frame, fit_camera, move_crosshair, visible_slice
from napari_lscut.gui.layers.view import View, millimetres_of, unit_ratios
from napari_lscut.gui.panels.planes.pane import Pane
from napari_lscut.gui.panels.planes.pictures import draw_layers, layers_on
from napari_lscut.gui.state.state import State

_NOTCH, _ZOOM_STEP, _MOST_ZOOM = 120, 1.25, 40
_LEFT, _RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton


class SidePane(Pane):
    """`place` is 0 or 1: which of the two it is."""

    def __init__(self, viewer: Any, state: State, do: Actions, place: int, parent: QWidget) -> None:
        super().__init__(viewer, state, do, parent)
        self._place, self._zoom, self._shift, self._turned = place, 1.0, np.zeros(2), 0
        self._stroke = ExitStack()
        self._brush: Labels | None = None
        self._pointer: QPointF | None = None
        self.setMouseTracking(True)
        self.setMinimumSize(100, 100)
        self.listen(self.redraw, viewer.layers.events)
        self.listen(self._fit, state.scan.events.image, state.display.events.marker, viewer.dims.events.order)

    def plane(self) -> Plane | None:
        viewer, image = self._viewer, self._state.scan.image
        if image is None or not self._state.scan.has_slices:
            return None
        view = View.of(image)
        axis = Anatomy.of(view).upright((visible_slice(viewer, image) or (0, 0))[0])[self._place]
        size = (self.width(), self.height())
        return upright_plane(view, axis, crosshair(viewer, view)[axis], size, self._zoom, self._shift)

    def draw_under_marks(self, painter: QPainter, plane: Plane) -> None:
        viewer, image = self._viewer, self._state.scan.image
        painter.fillRect(self.rect(), QColor("black"))
        draw_layers(painter, viewer, View.of(image), current_frame(viewer, image), plane)
        if self._pointer is not None and not self._state.display.lasso and (layer := self._brush_in_hand()) is not None:
            radius = (layer.brush_size // 2 + 0.5) * np.linalg.norm(plane.to_screen[:, :2], axis=0).min()
            painter.setPen(QPen(QColor("white"), 1))
            painter.drawEllipse(self._pointer, radius, radius)

    def mousePressEvent(self, event: Any) -> None:
        self._pointer, active = event.position(), self._viewer.layers.selection.active
        brush, clicks = self._brush_in_hand(), isinstance(active, Points) and active.mode == "add"
        shifted = bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
        if self.takes(event, aims=shifted or (brush is None and not clicks)) or event.button() != _LEFT:
            return
        if brush is not None:
            self._stroke.close()
            self._stroke.enter_context(brush.block_history())  # so that the stroke is one step to undo
            self._brush = brush
            self._paint_to(event.position())
        else:
            self._click(active, event.position())

    def mouseMoveEvent(self, event: Any) -> None:
        point = event.position()
        if not self.takes(event, aims=False) and self._pointer is not None:
            if self._brush is not None:
                self._paint_to(point)
            elif event.buttons() & _RIGHT:
                self._shift = self._shift + np.array([point.x() - self._pointer.x(), point.y() - self._pointer.y()])
        self._pointer = point
        self.update()

    def mouseReleaseEvent(self, event: Any) -> None:
        self.takes(event, aims=False)
        self._brush = None
        self._stroke.close()

    def mouseDoubleClickEvent(self, event: Any) -> None:
        if event.button() == _RIGHT and (plane := self.plane()):
            self._do.view_controls.show_plane(plane.axis)
            fit_camera(self._viewer, self._state.scan.image)
        else:
            self.mousePressEvent(event)

    def leaveEvent(self, event: Any) -> None:
        self._pointer = self._pointer if self._brush is not None else None
        self.update()

    def wheelEvent(self, event: Any) -> None:
        if (plane := self.plane()) is None:
            return
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self._turned += event.angleDelta().y()
            steps = int(self._turned / _NOTCH)
            self._turned -= steps * _NOTCH
            voxel = np.array(crosshair(self._viewer, View.of(self._state.scan.image)))
            move_crosshair(self._viewer, self._state.scan.image, voxel + steps * (np.arange(3) == plane.axis))
            return
        zoom = float(np.clip(self._zoom * _ZOOM_STEP ** (event.angleDelta().y() / _NOTCH), 1, _MOST_ZOOM))
        pointer = (event.position().x(), event.position().y()) - np.array(plane.size) / 2
        self._zoom, self._shift = zoom, (pointer + (self._shift - pointer) * zoom / self._zoom) * (zoom > 1)
        self.update()

    def _fit(self) -> None:
        self._zoom, self._shift = 1.0, np.zeros(2)
        self.update()

    def _brush_in_hand(self) -> Labels | None:
        active, image = self._viewer.layers.selection.active, self._state.scan.image
        if image is None or not isinstance(active, Labels) or active.mode not in ("paint", "erase"):
            return None
        return active if any(layer is active for layer, _ in layers_on(self._viewer, View.of(image))) else None

    def _paint_to(self, point: QPointF) -> None:
        layer, plane, last = self._brush, self.plane(), self._pointer
        if layer is None or plane is None or last is None:
            return
        image, frame = View.of(self._state.scan.image), current_frame(self._viewer, self._state.scan.image)
        ends = plane.pixel(last.x(), last.y()), plane.pixel(point.x(), point.y())
        voxels = brushed(plane, image.spacing, *ends, layer.brush_size)
        at = tuple(np.broadcast_arrays(*layer_index(View.of(layer).beside(image), frame, voxels)))
        value = 0 if layer.mode == "erase" else layer.selected_label
        if layer.preserve_labels:
            free = layer.data[at] == (0 if value else layer.selected_label)
            at = tuple(one[free] for one in at)
        layer.data_setitem(at, value)

    def _click(self, layer: Points, point: QPointF) -> None:
        if (plane := self.plane()) is not None:
            image, frame = View.of(self._state.scan.image), current_frame(self._viewer, self._state.scan.image)
            voxel = layer_index(image, frame, np.rint(plane.voxel(point.x(), point.y())).tolist())
            world = (image.matrix @ [*voxel, 1])[:-1] * unit_ratios(image.millimetres, millimetres_of(layer.units))
            layer.add(layer.world_to_data(world))
