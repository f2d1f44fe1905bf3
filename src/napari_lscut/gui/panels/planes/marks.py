"""What is drawn over each plane: the crosshair, the gestures, the last change and the patient's sides."""

import itertools
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPen, QPolygonF

from napari_lscut.gui.layers.planes import Anatomy, Plane, layer_index
from napari_lscut.gui.layers.screen import crosshair, current_frame
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.panels.planes.pictures import draw_pixels
from napari_lscut.gui.state.state import State
from napari_lscut.io.label_tables import completed
from napari_lscut.work.gestures import Gestures

_CROSSHAIR, TEXT, _MARKER, _APPROVED = (QColor(one) for one in ("#a0ffe14d", "#ffe14d", "#00f0c0", "#4ddb6a"))
_CHANGED = np.array([(0, 0, 0, 0), (255, 255, 255, 190)], np.uint8)
_GAP, _RING, _CLICK, _MARGIN = 10, 14, 4, 4
_ALIGN = Qt.AlignmentFlag
_SIDES = (
    _ALIGN.AlignLeft | _ALIGN.AlignVCenter,
    _ALIGN.AlignRight | _ALIGN.AlignVCenter,
    _ALIGN.AlignTop | _ALIGN.AlignHCenter,
    _ALIGN.AlignBottom | _ALIGN.AlignHCenter,
)


def draw_marks(painter: QPainter, viewer: Any, state: State, plane: Plane, line: list[QPointF]) -> None:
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
    if scan.seeds is not None and scan.seeds.visible:
        _draw_gestures(painter, state, view, frame, plane)
    if line:
        painter.setPen(QPen(_MARKER, 2))
        painter.drawPolygon(QPolygonF(line))
    for letter, side in zip(plane.sides(anatomy), _SIDES, strict=False):
        write(painter, inner, side, letter, TEXT)
    if scan.has_slices:
        title = f"{anatomy.title(plane.axis)} {plane.index}"
        if approved := _is_approved(state, view, frame, plane):
            painter.setPen(QPen(_APPROVED, 3))
            painter.drawRect(QRectF(0, 0, *plane.size))
        colour = _APPROVED if approved else TEXT
        write(painter, inner, _ALIGN.AlignLeft | _ALIGN.AlignTop, title + ", approved" * approved, colour)


def _draw_gestures(painter: QPainter, state: State, view: View, frame: int, plane: Plane) -> None:
    """Boxes and lassos are in no layer, and a click's one voxel is too small to see."""
    labels, seeds = state.labels, state.scan.seeds.data

    def colour_of(label: int) -> QColor:
        return QColor(completed(labels.names, [label])[label].colour)

    for polygon in labels.gestures.get(frame, Gestures()).polygons:
        if (polygon.axis, polygon.slice_index) == (plane.axis, plane.index):
            painter.setPen(QPen(colour_of(polygon.label), 1.5, Qt.PenStyle.DashLine))
            painter.drawPolygon(QPolygonF([QPointF(*plane.to_screen @ [*corner, 1]) for corner in polygon.corners]))
    if not labels.clicks or not isinstance(seeds, np.ndarray) or seeds.shape != view.shape:
        return
    voxels = np.column_stack([0 * labels.clicks[0], *(labels.clicks[axis] for axis in view.axes[0])])[:, -3:]
    shown = (voxels[:, plane.axis] == plane.index) & (view.axes[1] is None or labels.clicks[view.axes[1]] == frame)
    for voxel, label in zip(voxels[shown], seeds[labels.clicks][shown].tolist(), strict=True):
        for pen in (QPen(QColor("black"), 4), QPen(colour_of(label), 2)):
            painter.setPen(pen)
            painter.drawEllipse(QPointF(*plane.screen(voxel)), _CLICK, _CLICK)


def _draw_crosshair(painter: QPainter, plane: Plane, middle: np.ndarray) -> None:
    """With a gap, so that it does not cover what it points at."""
    painter.setPen(QPen(_CROSSHAIR, 1))
    for step, sign in itertools.product(plane.to_screen.T[:2], (1, -1)):
        way = sign * step / np.linalg.norm(step)
        far = np.abs(middle).sum() + sum(plane.size)
        painter.drawLine(QPointF(*middle + _GAP * way), QPointF(*middle + far * way))


def write(painter: QPainter, within: QRectF, side: Any, text: str, colour: QColor) -> None:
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
