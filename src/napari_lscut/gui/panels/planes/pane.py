"""What napari's canvas and the panes below it share."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtGui import QPainter
from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.planes import Plane, canvas_plane
from napari_lscut.gui.layers.screen import camera_of
from napari_lscut.gui.panels.planes.marks import draw_marks
from napari_lscut.gui.panels.planes.pointer import MOUSE_EVENTS, Pointer
from napari_lscut.gui.state.state import State

_DRAWN = ("image", "show_planes", "marker", "change", "show_change", "held", "lasso", "gestures", "clicks", "names")
_KEY_EVENTS = (QEvent.Type.KeyPress, QEvent.Type.KeyRelease)


class Redrawn(QWidget):
    """It listens to the viewer and the state, which outlive it."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self._heard: list[tuple[Any, Callable[..., None]]] = []

    def listen(self, slot: Callable[..., None], *signals: Any) -> None:
        for signal in signals:
            signal.connect(slot)
            self._heard.append((signal, slot))

    def let_go(self) -> None:
        for signal, slot in self._heard:
            signal.disconnect(slot)

    def redraw(self) -> None:
        self.update()


class Pane(Redrawn):
    """One of the three planes."""

    def __init__(self, viewer: Any, state: State, do: Actions, parent: QWidget, *, is_canvas: bool) -> None:
        super().__init__(parent)
        self._viewer, self._state, self._do = viewer, state, do
        self._pointer = Pointer(viewer, state, do, self.pan, is_canvas=is_canvas)
        self.listen(self.redraw, *(state.signal(name) for name in _DRAWN), state.scan.placed, viewer.dims.events)

    def plane(self) -> Plane | None:
        raise NotImplementedError

    def pan(self, pixels: np.ndarray) -> None:
        """Moves the picture to the right and down."""
        raise NotImplementedError

    def draw_under_marks(self, painter: QPainter, plane: Plane) -> None:
        """napari draws its own canvas."""

    def paintEvent(self, event: Any) -> None:
        if (plane := self.plane()) is not None:
            painter = QPainter(self)
            try:
                self.draw_under_marks(painter, plane)
                draw_marks(painter, self._viewer, self._state, plane, self._pointer.line())
            finally:
                painter.end()


class CanvasPane(Pane):
    """A clear sheet over napari's canvas, so that the marks need no layers."""

    def __init__(self, viewer: Any, state: State, do: Actions, canvas: QWidget) -> None:
        super().__init__(viewer, state, do, canvas, is_canvas=True)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setStyleSheet("background: transparent;")
        self.resize(canvas.size())
        self.listen(self.redraw, camera_of(viewer).events)
        self.listen(self._take_context, viewer.layers.events.removing)
        canvas.installEventFilter(self)
        self.show()

    def plane(self) -> Plane | None:
        image = self._state.scan.image
        if image is None or not self._state.scan.image_shape:
            return None
        return canvas_plane(self._viewer, image, (self.width(), self.height()))

    def pan(self, pixels: np.ndarray) -> None:
        camera = camera_of(self._viewer)
        vertical, horizontal = map(str, camera.orientation2d)
        signs = (1 if vertical == "down" else -1, 1 if horizontal == "right" else -1)
        camera.center = tuple(camera.center[-2:] - pixels[::-1] * signs / camera.zoom)

    def _take_context(self) -> None:
        """When a layer goes, napari sends its waiting OpenGL commands to any current context, and may crash."""
        self.parentWidget().makeCurrent()

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        kind, display = event.type(), self._state.display
        if kind == QEvent.Type.Resize:
            self.resize(event.size())
        elif kind in _KEY_EVENTS and event.key() == Qt.Key.Key_Space and not event.isAutoRepeat():
            display.space_is_down = kind == QEvent.Type.KeyPress
        elif kind == QEvent.Type.FocusOut:
            display.space_is_down = False
        elif kind in MOUSE_EVENTS and self._pointer.takes(event, self.plane):
            self.update()
            return True
        return False
