"""The window of intensities, outlines or fill, and which plane napari's canvas shows."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_lscut.analysis.windows import Window, first_window, fitted_window, shows_tissue
from napari_lscut.gui.layers.planes import Anatomy
from napari_lscut.gui.layers.screen import axes_along
from napari_lscut.gui.layers.view import View, path_of
from napari_lscut.gui.state.models import DisplayModel, ResultModel, ScanModel

# The level and the width, in Hounsfield units.
CT_WINDOWS = {
    "Soft tissue": (40, 400),
    "Liver": (60, 160),
    "Lung": (-600, 1500),
    "Bone": (400, 1800),
    "Brain": (40, 80),
    "Vessels": (300, 600),
}
FILL_OPACITY = 0.45
_VOXELS_PER_WIDTH = 250  # or an outline would be thinner than the screen's pixels
_SAMPLE = 100_000
_PIXELS_PER_WIDTH = 200


class ViewControls:
    def __init__(self, viewer: Any, scan: ScanModel, result: ResultModel, display: DisplayModel) -> None:
        self._viewer, self._scan, self._result, self._display = viewer, scan, result, display
        self._order, self._rolling = tuple(viewer.dims.order), False
        scan.events.image.connect(self._follow)
        for event in (display.events.outlines, result.events.live_layer, result.events.kept):
            event.connect(self._draw_result)
        viewer.dims.events.order.connect(self._stand_upright)

    def show_window(self, low: float, high: float) -> None:
        if (image := self._scan.image) is not None:
            least, most = image.contrast_limits_range
            image.contrast_limits_range = min(least, low), max(most, high)
            image.contrast_limits = self._display.window = (low, high)

    def drag_window(self, first: Window, across: float, down: float) -> None:
        """As in radiologists' viewers: a drag to the right widens the `first` window, and one downwards darkens it."""
        width, level = first[1] - first[0], (first[0] + first[1]) / 2
        level, width = level + width * down / _PIXELS_PER_WIDTH, width * 2 ** (across / _PIXELS_PER_WIDTH)
        self.show_window(level - width / 2, level + width / 2)

    def show_ct_window(self, name: str) -> None:
        level, width = CT_WINDOWS[name]
        self.show_window(level - width / 2, level + width / 2)

    def show_usual_window(self, low: float, high: float) -> None:
        """That of the earlier patients, unless it would leave this scan black or white."""
        if (values := self._sample()).size and shows_tissue(values, (low, high)):
            self.show_window(low, high)

    def fit_window(self, choose: Callable[[np.ndarray], Window] = fitted_window) -> None:
        """It suits this scan alone, so no protocol carries it."""
        if (values := self._sample()).size:
            self.show_window(*choose(values))
        self._display.window = None

    def toggle_outlines(self) -> None:
        self._display.outlines = not self._display.outlines

    def show_plane(self, axis: int) -> None:
        """Puts the slices along this axis of the grid on napari's canvas, upright."""
        dims, view = self._viewer.dims, View.of(self._scan.image)
        along = axes_along(view).tolist()
        if len(view.axes[0]) == 3 and len(set(along)) == 3:
            space = [dims.ndim + view.axes[0][along.index(one)] for one in (axis, *Anatomy.of(view).upright(axis))]
            self._rolling = True
            try:
                dims.order = (*(other for other in dims.order if other not in space), *space)
            finally:
                self._rolling = False

    def _sample(self) -> np.ndarray:
        if self._scan.image is None:
            return np.empty(0)
        view = View.of(self._scan.image)
        step = max(1, round((np.prod(view.shape, dtype=float) / _SAMPLE) ** (1 / len(view.shape))))
        values = np.asarray(view.data[(slice(None, None, step),) * len(view.shape)], float)
        return values[np.isfinite(values)]

    def _stand_upright(self) -> None:
        """napari's roll would lay the coronal plane on its side."""
        before, order, image = self._order, tuple(self._viewer.dims.order), self._scan.image
        self._order = order
        if self._rolling or image is None or not self._scan.has_slices or len(order) != len(before):
            return
        view = View.of(image)
        space = [len(order) + axis for axis in view.axes[0]]
        rolled = order == (before[-1], *before[:-1])
        if rolled and sorted(before[-3:]) == space and Anatomy.of(view).known:
            self.show_plane(int(axes_along(view)[space.index(before[-3]) - 1]))

    def _follow(self, image: Any, before: Any) -> None:
        if before is not None:
            before.events.contrast_limits.disconnect(self._note_window)
        if image is not None:
            image.events.contrast_limits.connect(self._note_window)
            if _has_napari_window(image):
                self.fit_window(first_window)
        self._display.window = None

    def _note_window(self) -> None:
        low, high = map(float, self._scan.image.contrast_limits)
        self._display.window = (low, high) if low < high else None

    def _draw_result(self) -> None:
        for layer in (self._result.live_layer, self._result.kept):
            if layer is not None and bool(layer.contour) != self._display.outlines:
                width = max(1, round(max(self._scan.image_shape, default=0) / _VOXELS_PER_WIDTH))
                layer.contour, layer.opacity = (width, 1) if self._display.outlines else (0, FILL_OPACITY)


def _has_napari_window(image: Any) -> bool:
    """Whether it is a grey scan from a file, still shown from its lowest value to its highest."""
    is_plain = bool(path_of(image)) and not image.rgb and isinstance(image.data, np.ndarray)
    return is_plain and np.allclose(image.contrast_limits, image.contrast_limits_range)
