"""Gives the chosen scan a view of its own. napari's sliders and camera would span all layers, hidden ones too."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image

from napari_lscut.gui.layers.screen import camera_of, fit_camera, own_ranges
from napari_lscut.gui.state.models import ScanModel


class ScanView:
    def __init__(self, viewer: Any, scan: ScanModel) -> None:
        self._viewer, self._scan = viewer, scan
        self._left = WeakKeyDictionary[Image, tuple[Any, ...]]()
        self._is_active, self._is_narrowing = True, False
        scan.events.image.connect(self._follow)
        viewer.dims.events.range.connect(self._narrow)

    def centre(self) -> None:
        viewer, image = self._viewer, self._scan.image
        first, last, step = own_ranges(viewer, image).T
        dims = viewer.dims
        if min(dims.displayed) < dims.ndim - image.ndim:  # a picture has no other planes
            dims.order = tuple(range(dims.ndim))
        dims.point = (*dims.point[: -image.ndim], *(first + np.rint((last - first) / step) // 2 * step))
        fit_camera(viewer, image)

    def set_active(self, active: bool) -> None:
        self._is_active, layers = active, self._viewer.layers
        if active:
            self._narrow()
        elif len(layers):
            self._viewer.dims.range = tuple(zip(*layers.extent.world, layers.extent.step, strict=True))

    def _follow(self, image: Image | None, before: Image | None) -> None:
        viewer, camera = self._viewer, camera_of(self._viewer)
        point = viewer.dims.point
        if before is not None:
            self._left[before] = (point, camera.center, camera.zoom)
        if image is None or image not in viewer.layers:
            return
        self._narrow()
        first, last, step = own_ranges(viewer, image).T
        if before is not None and np.array_equal(before.extent.world, image.extent.world):
            return  # a channel, or a filtered copy
        if image in self._left and len(self._left[image][0]) == viewer.dims.ndim:
            viewer.dims.point, camera.center, camera.zoom = self._left[image]
        elif (np.abs(np.clip(point[-image.ndim :], first, last) - point[-image.ndim :]) > step).any():
            self.centre()

    def _narrow(self) -> None:
        dims, image = self._viewer.dims, self._scan.image
        if self._is_narrowing or not self._is_active or image not in self._viewer.layers or image.ndim > dims.ndim:
            return
        ranges = own_ranges(self._viewer, image)
        if not np.allclose(dims.range[-image.ndim :], ranges):
            self._is_narrowing = True
            try:
                dims.range = (*dims.range[: -image.ndim], *map(tuple, ranges.tolist()))
            finally:
                self._is_narrowing = False
