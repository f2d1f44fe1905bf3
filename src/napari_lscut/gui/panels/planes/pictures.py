"""A plane of the layers that lie on the image, drawn as napari would."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtGui import QImage, QPainter, QTransform

from napari_lscut.gui.layers.planes import Plane, layer_index
from napari_lscut.gui.layers.view import View, is_voxels

_LEVELS = np.linspace(0, 1, 256)


def layers_on(viewer: Any, image: View) -> Iterator[tuple[Any, View]]:
    """From the bottom up: those that are visible, in memory, and on the image's grid."""
    for layer in viewer.layers:
        if layer.visible and is_voxels(layer) and isinstance(layer.data, np.ndarray):
            view = View.of(layer).beside(image)
            if view.has_grid_of(image):
                yield layer, view


def draw_layers(painter: QPainter, viewer: Any, image: View, frame: int, plane: Plane) -> None:
    at = [plane.index if axis == plane.axis else slice(None) for axis in range(3)]
    for layer, view in layers_on(viewer, image):
        values = view.data[layer_index(view, frame, at)]
        colours = _label_colours(layer, values) if isinstance(layer, Labels) else _image_colours(layer, values)
        painter.save()
        painter.setOpacity(layer.opacity)
        if layer.blending == "additive":
            painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Plus)
        draw_pixels(painter, plane, colours)
        painter.restore()


def draw_pixels(painter: QPainter, plane: Plane, colours: np.ndarray, corner: tuple[int, ...] = (0, 0)) -> None:
    """`colours` are bytes of RGBA, whose first lies at the plane's pixel `corner`."""
    pixels = colours.tobytes()  # which the picture only borrows
    picture = QImage(pixels, *colours.shape[1::-1], 4 * colours.shape[1], QImage.Format.Format_RGBA8888)
    down, across, _ = plane.to_screen.T
    origin = plane.to_screen @ [corner[0] - 0.5, corner[1] - 0.5, 1]
    painter.save()
    painter.setTransform(QTransform(*across, *down, *origin), True)
    painter.drawImage(0, 0, picture)
    painter.restore()


def _image_colours(layer: Any, values: np.ndarray) -> np.ndarray:
    low, high = layer.contrast_limits
    levels = np.clip(np.nan_to_num((values.astype(np.float32) - low) / (high - low or 1)), 0, 1) * 255
    levels, shades = levels.astype(np.uint8), _LEVELS**layer.gamma
    if layer.rgb:
        return np.dstack([_bytes(shades)[levels[..., :3]], np.full(values.shape[:2], 255, np.uint8)])
    return _bytes(layer.colormap.map(shades)).take(levels, axis=0)


def _label_colours(layer: Labels, values: np.ndarray) -> np.ndarray:
    if layer.contour:
        values = values * _on_border(values, layer.contour)
    if values.dtype == np.uint8:
        return _bytes(layer.colormap.map(np.arange(256, dtype=np.uint8))).take(values, axis=0)
    present, places = np.unique(values, return_inverse=True)
    return _bytes(layer.colormap.map(present))[places.reshape(values.shape)]


def _on_border(values: np.ndarray, width: int) -> np.ndarray:
    padded, far = np.pad(values, width, "edge"), 2 * width
    inner = slice(width, -width)
    neighbours = (padded[:-far, inner], padded[far:, inner], padded[inner, :-far], padded[inner, far:])
    return np.logical_or.reduce([values != other for other in neighbours])


def _bytes(shares: np.ndarray) -> np.ndarray:
    return np.rint(np.asarray(shares) * 255).astype(np.uint8)
