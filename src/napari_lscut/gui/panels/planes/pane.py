"""What napari's canvas and the two planes beside it share: their marks, the crosshair and the lasso."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF
from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.planes import Anatomy, Plane, canvas_plane, layer_index
from napari_lscut.gui.layers.screen import camera_of, crosshair, current_frame, move_crosshair
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.panels.planes.pictures import draw_pixels
from napari_lscut.gui.state.state import State

PRESS, MOVE, RELEASE = QEvent.Type.MouseButtonPress, QEvent.Type.MouseMove, QEvent.Type.MouseButtonRelease
_DOUBLE_CLICK = QEvent.Type.MouseButtonDblClick
_MARKING = ("paint", "erase", "fill", "add")
_DRAWN = ("image", "show_planes", "marker", "change", "show_change", "held", "lasso")
_CROSSHAIR, _TEXT, _MARKER, _APPROVED = (QColor(one) for one in ("#a0ffe14d", "#ffe14d", "#00f0c0", "#4ddb6a"))
_CHANGED = np.array([(0, 0, 0, 0), (255, 255, 255, 190)], np.uint8)
_GAP, _RING, _MARGIN = 10, 14, 4
_ALIGN = Qt.AlignmentFlag
_SIDES = (
    _ALIGN.AlignLeft | _ALIGN.AlignVCenter,
    _ALIGN.AlignRight | _ALIGN.AlignVCenter,
    _ALIGN.AlignTop | _ALIGN.AlignHCenter,
    _ALIGN.AlignBottom | _ALIGN.AlignHCenter,
)


class Pane(QWidget):
    def __init__(self, viewer: Any, state: State, do: Actions, parent: QWidget) -> None:
        super().__init__(parent)
        self._viewer, self._state, self._do = viewer, state, do
        self._lasso: list[QPointF] = []
        self._aiming = False
        self._heard: list[tuple[Any, Callable[[], None]]] = []
        self.listen(self.redraw, *(state.signal(name) for name in _DRAWN), state.scan.placed, viewer.dims.events)

    def listen(self, slot: Callable[[], None], *signals: Any) -> None:
        for signal in signals:
            signal.connect(slot)
            self._heard.append((signal, slot))

    def let_go(self) -> None:
        """The viewer outlives the pane."""
        for signal, slot in self._heard:
            signal.disconnect(slot)

    def plane(self) -> Plane | None:
        raise NotImplementedError

    def redraw(self) -> None:
        self.update()

    def draw_under_marks(self, painter: QPainter, plane: Plane) -> None:
        """napari draws its own canvas."""

    def paintEvent(self, event: Any) -> None:
        if (plane := self.plane()) is not None:
            painter = QPainter(self)
            try:
                self.draw_under_marks(painter, plane)
                draw_marks(painter, self._viewer, self._state, plane, self._lasso)
            finally:
                painter.end()

    def takes(self, event: Any, *, aims: bool) -> bool:
        """Whether a mouse event went to the lasso, or to the crosshair, which a press moves if it `aims`."""
        kind, point, display = event.type(), event.position(), self._state.display
        if kind == PRESS and event.button() == Qt.MouseButton.LeftButton and self.plane():
            self._lasso, self._aiming = [point] if display.lasso else [], aims and not display.lasso
        if not (self._lasso or self._aiming) or (plane := self.plane()) is None:
            return False
        if self._aiming:
            move_crosshair(self._viewer, self._state.scan.image, plane.voxel(point.x(), point.y()))
        else:
            self._lasso.append(point)
        if kind == RELEASE:
            corners = np.array([plane.pixel(corner.x(), corner.y()) for corner in self._lasso])
            self._lasso, self._aiming = [], False
            # A click is no lasso, and to keep its inside would erase everything.
            if display.lasso and len(corners) > 3 and np.ptp(corners, axis=0).min() >= 1:
                self._state.status.attempt(lambda: self._do.shape_tools.cut(plane, corners))
        self.update()
        return True


class CanvasPane(Pane):
    """A clear sheet over napari's canvas, so that the marks need no layers."""

    def __init__(self, viewer: Any, state: State, do: Actions, canvas: QWidget) -> None:
        super().__init__(viewer, state, do, canvas)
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

    def _take_context(self) -> None:
        """When a layer goes, napari sends its waiting OpenGL commands to any current context, and may crash."""
        self.parentWidget().makeCurrent()

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        if event.type() == QEvent.Type.Resize:
            self.resize(event.size())
        elif event.type() in (PRESS, MOVE, RELEASE, _DOUBLE_CLICK):
            mode = getattr(self._viewer.layers.selection.active, "mode", "")
            # napari paints with any button, and after a right-click its brush goes on with none held.
            if mode in _MARKING and event.type() != MOVE and event.button() != Qt.MouseButton.LeftButton:
                return True
            is_free = mode in ("", "pan_zoom", "paint", "erase")  # Points and Shapes have their own use for Shift
            shifted = bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
            return self.takes(
                event, aims=shifted and is_free and self._state.scan.has_slices and self._state.display.show_planes
            )
        return False


def draw_marks(painter: QPainter, viewer: Any, state: State, plane: Plane, lasso: list[QPointF]) -> None:
    scan, display = state.scan, state.display
    view, frame = View.of(scan.image), current_frame(viewer, scan.image)
    anatomy, inner = Anatomy.of(view), QRectF(0, 0, *plane.size).adjusted(_MARGIN, _MARGIN, -_MARGIN, -_MARGIN)
    if display.show_change and (change := display.change) and change.frame == frame:
        at = plane.index - change.corner[plane.axis]
        if 0 <= at < change.parts.shape[plane.axis]:
            changed = (change.parts.take(at, plane.axis) != 0).view(np.uint8)
            draw_pixels(painter, plane, _CHANGED[changed], tuple(np.take(change.corner, plane.others)))
    if scan.has_slices and display.show_planes:
        _draw_crosshair(painter, plane, plane.screen(crosshair(viewer, view)))
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    if display.marker and display.marker[plane.axis] == plane.index:
        for pen in (QPen(QColor("black"), 5), QPen(_MARKER, 2.5)):
            painter.setPen(pen)
            painter.drawEllipse(QPointF(*plane.screen(display.marker)), _RING, _RING)
    if lasso:
        painter.setPen(QPen(_MARKER, 2))
        painter.drawPolygon(QPolygonF(lasso))
    for letter, side in zip(plane.sides(anatomy), _SIDES, strict=False):
        _write(painter, inner, side, letter, _TEXT)
    if scan.has_slices:
        title = f"{anatomy.title(plane.axis)} {plane.index}"
        if approved := _is_approved(state, view, frame, plane):
            painter.setPen(QPen(_APPROVED, 3))
            painter.drawRect(QRectF(0, 0, *plane.size))
        colour = _APPROVED if approved else _TEXT
        _write(painter, inner, _ALIGN.AlignLeft | _ALIGN.AlignTop, title + ", approved" * approved, colour)


def _draw_crosshair(painter: QPainter, plane: Plane, middle: np.ndarray) -> None:
    """With a gap, so that it does not cover what it points at."""
    painter.setPen(QPen(_CROSSHAIR, 1))
    for step, sign in itertools.product(plane.to_screen.T[:2], (1, -1)):
        way = sign * step / np.linalg.norm(step)
        far = np.abs(middle).sum() + sum(plane.size)
        painter.drawLine(QPointF(*middle + _GAP * way), QPointF(*middle + far * way))


def _write(painter: QPainter, within: QRectF, side: Any, text: str, colour: QColor) -> None:
    """On black, since the scan or the theme may be bright."""
    painter.fillRect(painter.boundingRect(within, side, text).adjusted(-3, 0, 3, 0), QColor(0, 0, 0, 200))
    painter.setPen(colour)
    painter.drawText(within, side, text)


def _is_approved(state: State, view: View, frame: int, plane: Plane) -> bool:
    """By its diagonal, which approved slices of the other planes hardly ever cover."""
    if not len(approved := state.result.held.approved):
        return False
    along = np.linspace(0, 1, max(plane.shape))
    at = [np.rint(along * (size - 1)).astype(int) for size in plane.shape]
    at[plane.axis][:] = plane.index
    voxels = np.ravel_multi_index(layer_index(view, frame, at), view.shape)
    return bool((approved.take(np.searchsorted(approved, voxels), mode="clip") == voxels).all())
