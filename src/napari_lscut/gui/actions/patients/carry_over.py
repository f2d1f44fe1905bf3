"""The zoom and the brush size go on to a study's next patient, once the user has changed them."""

from typing import Any

import numpy as np
from napari.layers import Labels

from napari_lscut.gui.layers.screen import camera_of, own_ranges
from napari_lscut.gui.state.models import ScanModel

# A change in the size of the canvas alters the zoom a little too.
_LEAST_ZOOM = 1.15


class CarryOver:
    """The zoom counts from that which fits the scan, and its centre in shares of the scan."""

    def __init__(self, viewer: Any, scan: ScanModel) -> None:
        self._viewer, self._scan = viewer, scan
        self._fitting_zoom, self._usual_brush = 1.0, 0
        self._zoom, self._centre, self._brush = 1.0, np.zeros(0), 0

    def leave(self) -> None:
        camera, seeds, (first, size) = camera_of(self._viewer), self._scan.seeds, self._extent()
        self._zoom, self._centre = camera.zoom / self._fitting_zoom, (camera.center[-len(first) :] - first) / size
        if isinstance(seeds, Labels) and seeds.brush_size != self._usual_brush:
            self._brush = seeds.brush_size

    def arrive(self) -> None:
        """Once the new scan fills the view."""
        camera, seeds, (first, size) = camera_of(self._viewer), self._scan.seeds, self._extent()
        self._fitting_zoom = camera.zoom
        if self._zoom > _LEAST_ZOOM and len(self._centre) == len(first):
            camera.zoom, camera.center = camera.zoom * self._zoom, tuple(first + self._centre.clip(0, 1) * size)
        if isinstance(seeds, Labels):
            self._usual_brush = seeds.brush_size = self._brush or seeds.brush_size

    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        """Along the axes on screen."""
        dims, ranges = self._viewer.dims, own_ranges(self._viewer, self._scan.image)
        first, last, step = ranges[[axis - dims.ndim for axis in dims.displayed if dims.ndim - axis <= len(ranges)]].T
        return first, last - first + step
