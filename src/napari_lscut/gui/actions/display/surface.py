"""Keeps the points of the result's surface in step with it, while its pane shows."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer
from scipy import ndimage

from napari_lscut.analysis.volumes import label_boxes
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.layers.screen import current_frame
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.state.models import DisplayModel, ResultModel, ScanModel, SurfacePoints
from napari_lscut.gui.worker.background_tasks import BackgroundTasks

_SETTLE_MS = 100
# Along the longest side of the box around all structures.
_CELLS = 110
_MARGIN = 3


class Surface:
    def __init__(
        self,
        viewer: Any,
        scan: ScanModel,
        result: ResultModel,
        display: DisplayModel,
        edits: ResultEdits,
        tasks: BackgroundTasks,
        owner: QObject,
    ) -> None:
        self._viewer, self._scan, self._result, self._display = viewer, scan, result, display
        self._edits, self._tasks, self._asked = edits, tasks, 0
        self._timer = QTimer(owner, singleShot=True, interval=_SETTLE_MS)
        self._timer.timeout.connect(self._make)
        for event in (result.events.millilitres, result.events.basis, result.events.held, display.events.show_surface):
            event.connect(self._make_soon)

    def _make_soon(self) -> None:
        self._asked += 1
        if self._display.show_surface and self._result.millilitres:
            self._timer.start()
        else:
            self._display.surface = None

    def _make(self) -> None:
        if self._result.latest is not None and self._scan.has_slices:
            image, labels = View.of(self._scan.image), self._edits.shown().labels
            if labels.shape == image.shape:
                labels = labels[image.place(current_frame(self._viewer, self._scan.image))]
                self._tasks.run("", partial(surface_points, labels, image.spacing), partial(self._show, self._asked))

    def _show(self, asked: int, points: SurfacePoints | None) -> None:
        if asked == self._asked:
            self._display.surface = points


def surface_points(labels: np.ndarray, spacing: tuple[float, ...]) -> SurfacePoints | None:
    """One for each cubic cell on a label's border."""
    if not (boxes := list(label_boxes(labels))):
        return None
    ends = np.array([[(side.start, side.stop) for side in box] for _, box, _ in boxes])
    cell = float(((ends[..., 1].max(axis=0) - ends[..., 0].min(axis=0)) * spacing).max()) / _CELLS
    parts = []
    for (label, _, mask), corner in zip(boxes, ends[..., 0], strict=True):
        voxels, normals = _border(mask, cell / np.array(spacing))
        parts.append((voxels + corner, normals, np.full(len(voxels), label)))
    voxels, normals, values = map(np.concatenate, zip(*parts, strict=True))
    return SurfacePoints(voxels, normals, values, cell) if len(voxels) else None


def _border(mask: np.ndarray, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A cell is a `step` of voxels long. The blur hides the voxels' stairs, and moves each point within its cell."""
    margin = np.ceil(_MARGIN * np.maximum(1, 0.5 / step))
    shape, first = tuple(np.ceil(mask.shape / step + 2 * margin).astype(int)), -0.5 - margin * step
    share = ndimage.affine_transform(mask.view(np.uint8), step, first, shape, np.float32, 1, "grid-constant")
    blurred = ndimage.gaussian_filter(share, np.maximum(1, 0.5 / step))
    inside = (share > 0.5) & (ndimage.maximum_filter(blurred, 5) < 0.6) | (blurred > 0.5)  # thin parts stay
    cells = np.argwhere(inside & ~ndimage.binary_erosion(inside))
    slopes = np.column_stack([slope[tuple(cells.T)] for slope in np.gradient(blurred)])
    steepness = np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-6
    outwards = ((blurred[tuple(cells.T)][:, None] - 0.5) / steepness).clip(0, 1)
    return first + (cells - outwards * slopes / steepness) * step, -slopes / steepness
