"""The fourth pane: the result's surface. It is drawn from points, since a second OpenGL canvas can crash napari's."""

from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter
from qtpy.QtWidgets import QWidget
from scipy.spatial.transform import Rotation

from napari_lscut.gui.layers.planes import SIDES, Anatomy
from napari_lscut.gui.layers.screen import move_crosshair
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.panels.planes.marks import TEXT, write
from napari_lscut.gui.panels.planes.pane import Redrawn
from napari_lscut.gui.state.models import SurfacePoints
from napari_lscut.gui.state.state import State
from napari_lscut.io.label_tables import completed, rgb

# From the patient's down, back and left to the screen's right, down and depth: a view from the front.
_FRONT = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])
_LIGHT = np.array([-0.35, -0.45, -0.82])
_PIXELS_PER_CELL, _RADIANS_PER_PIXEL, _CLICK_PIXELS = 1.7, 0.012, 4
_ALIGN = Qt.AlignmentFlag


class SurfacePane(Redrawn):
    """A drag turns it, and a click brings the planes to that spot."""

    def __init__(self, viewer: Any, state: State, parent: QWidget) -> None:
        super().__init__(parent)
        self._viewer, self._state, self._turn = viewer, state, _FRONT
        self._pressed = self._pointer = QPointF()
        self._drawn: tuple[QImage, np.ndarray] | None = None
        self.setMinimumSize(100, 100)
        self.setToolTip("Drag to turn it. Click to bring the planes there.")
        self.listen(self.redraw, state.display.events.surface, state.labels.events.names, state.scan.placed)

    def redraw(self) -> None:
        self._drawn = None
        self.update()

    def paintEvent(self, event: Any) -> None:
        painter, points, inner = QPainter(self), self._state.display.surface, QRectF(self.rect().adjusted(4, 4, -4, -4))
        painter.fillRect(self.rect(), QColor("black"))
        if points is None or self._state.scan.image is None:
            write(painter, inner, _ALIGN.AlignCenter, "No result yet", TEXT)
        else:
            self._drawn = self._drawn or self._draw(points)
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            painter.drawImage(self._square(), self._drawn[0])
            self._draw_sides(painter, inner)
        write(painter, inner, _ALIGN.AlignLeft | _ALIGN.AlignTop, "3D", TEXT)
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        self._pressed = self._pointer = event.position()

    def mouseMoveEvent(self, event: Any) -> None:
        moved, self._pointer = event.position() - self._pointer, event.position()
        self._turn = (
            Rotation.from_rotvec(_RADIANS_PER_PIXEL * np.array([moved.y(), -moved.x(), 0])).as_matrix() @ self._turn
        )
        self.redraw()

    def mouseReleaseEvent(self, event: Any) -> None:
        points, square, at = self._state.display.surface, self._square(), event.position()
        if points and self._drawn and (at - self._pressed).manhattanLength() < _CLICK_PIXELS and square.contains(at):
            seen, at = self._drawn[1], (at - square.topLeft()) * (len(self._drawn[1]) - 1) / square.width()
            if (point := seen[round(at.y()), round(at.x())]) >= 0:
                move_crosshair(self._viewer, self._state.scan.image, points.voxels[point])

    def _square(self) -> QRectF:
        side = min(self.width(), self.height())
        return QRectF((self.width() - side) / 2, (self.height() - side) / 2, side, side)

    def _draw(self, points: SurfacePoints) -> tuple[QImage, np.ndarray]:
        """Also returns the point that each pixel shows, or −1."""
        view = View.of(self._state.scan.image)
        anatomy = Anatomy.of(view)
        turn = (self._turn[:, anatomy.ranks] * anatomy.signs).T
        voxels = np.ascontiguousarray(points.voxels.T, np.float32)  # numpy is slow along an axis of three
        voxels -= (voxels.min(axis=1, keepdims=True) + voxels.max(axis=1, keepdims=True)) / 2
        to_screen = (turn.T * view.spacing * (_PIXELS_PER_CELL / points.cell)).astype(np.float32)
        seen = _nearest_points(np.einsum("ij,jn->in", to_screen, voxels))
        shown = seen[seen >= 0]
        values, positions = np.unique(points.labels[shown], return_inverse=True)
        colours = np.array([rgb(one) for one in completed(self._state.labels.names, values.tolist()).values()])
        light = 0.25 + 0.75 * np.maximum(points.normals[shown] @ turn @ _LIGHT, 0)
        pixels = np.zeros((*seen.shape, 4), np.uint8)
        pixels[seen >= 0, :3], pixels[..., 3] = (colours[positions] * light[:, None]).clip(0, 255), 255
        return QImage(pixels.tobytes(), *seen.shape, 4 * len(seen), QImage.Format.Format_RGBA8888).copy(), seen

    def _draw_sides(self, painter: QPainter, inner: QRectF) -> None:
        """Each letter lies the way that its side of the patient points, unless that is along the line of sight."""
        for letters, (right, down, _) in zip(SIDES, self._turn.T, strict=True):
            if (length := np.hypot(right, down)) > 0.5 and Anatomy.of(View.of(self._state.scan.image)).known:
                way = QPointF(right * (inner.width() / 2 - 8), down * (inner.height() / 2 - 8)) / length
                for letter, shift in zip(letters, (-way, way), strict=True):
                    write(painter, inner.translated(shift), _ALIGN.AlignCenter, letter, TEXT)


def _nearest_points(places: np.ndarray) -> np.ndarray:
    """A square picture of indices. `places` are right, down and depth from its middle, and each covers 3×3 pixels."""
    half = int(np.linalg.norm(places, axis=0).max() * 1.08) + 3
    far_first = np.argsort(-places[2])
    ranks = np.full((2 * half + 3,) * 2, -1)
    ranks[tuple(np.rint(places[axis].take(far_first)).astype(int) + half + 1 for axis in (1, 0))] = np.arange(
        len(far_first)
    )
    shifted = (
        ranks[row : row + 2 * half + 1, column : column + 2 * half + 1] for row in range(3) for column in range(3)
    )
    nearest = np.maximum.reduce(list(shifted))
    return np.where(nearest >= 0, far_first[nearest], -1)
