"""One of the two planes that napari's canvas does not show."""

from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QColor, QPainter, QPen
from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.planes import Anatomy, Plane, upright_plane
from napari_lscut.gui.layers.screen import crosshair, current_frame, fit_camera, move_crosshair, visible_slice
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.panels.planes.pane import Pane
from napari_lscut.gui.panels.planes.pictures import draw_layers
from napari_lscut.gui.panels.planes.pointer import MOUSE_EVENTS
from napari_lscut.gui.state.state import State

_NOTCH, _ZOOM_STEP, _MOST_ZOOM = 120, 1.25, 40


class SidePane(Pane):
    """`place` is 0 or 1: which of the two it is."""

    def __init__(self, viewer: Any, state: State, do: Actions, place: int, parent: QWidget) -> None:
        super().__init__(viewer, state, do, parent, is_canvas=False)
        self._place, self._zoom, self._shift, self._turned = place, 1.0, np.zeros(2), 0
        self._hovered: QPointF | None = None
        self.setMouseTracking(True)
        self.setMinimumSize(100, 100)
        self.listen(self.redraw, viewer.layers.events, state.display.events.window)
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
        if (
            self._hovered is not None
            and not self._state.display.lasso
            and (layer := self._pointer.brush_in_hand()) is not None
        ):
            radius = (layer.brush_size // 2 + 0.5) * np.linalg.norm(plane.to_screen[:, :2], axis=0).min()
            painter.setPen(QPen(QColor("white"), 1))
            painter.drawEllipse(self._hovered, radius, radius)

    def pan(self, pixels: np.ndarray) -> None:
        self._shift = self._shift + pixels

    def event(self, event: Any) -> bool:
        if event.type() == QEvent.Type.MouseButtonDblClick and event.modifiers() & Qt.KeyboardModifier.ShiftModifier:
            self._enlarge()
        elif event.type() in MOUSE_EVENTS:
            self._hovered = event.position()
            self._pointer.takes(event, self.plane)
        elif event.type() == QEvent.Type.Leave:
            self._hovered = None
        else:
            return bool(super().event(event))
        self.update()
        return True

    def _enlarge(self) -> None:
        if plane := self.plane():
            self._do.view_controls.show_plane(plane.axis)
            fit_camera(self._viewer, self._state.scan.image)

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
