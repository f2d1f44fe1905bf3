"""Three upright planes through a scan's labels, seen as radiologists see them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from napari_lscut.analysis.volumes import box_affine, label_boxes
from napari_lscut.analysis.windows import AIR, SOFT_TISSUE, fitted_window, has_air_and_soft_tissue


class _View(NamedTuple):
    """`across` and `down` are directions in RAS. `marks` are the letters at the left and the right."""

    title: str
    across: tuple[int, int, int]
    down: tuple[int, int, int]
    marks: str


_VIEWS = {
    2: _View("Axial", (-1, 0, 0), (0, -1, 0), "RL"),
    1: _View("Coronal", (-1, 0, 0), (0, 0, -1), "RL"),
    0: _View("Sagittal", (0, -1, 0), (0, 0, -1), "AP"),
}
_THICK = 2
_SAMPLE = 200_000


class PlanePicture(NamedTuple):
    """Arrays are (down, across), with square pixels `pixel` mm wide. `grey` is from 0 to 1, and may hold colours.

    `layers` are those of the labels, of which there are several where structures overlap.
    """

    title: str
    marks: str
    grey: np.ndarray
    layers: np.ndarray
    pixel: float

    @property
    def labels(self) -> np.ndarray:
        return self.layers.max(axis=0)


def upright_planes(
    image: np.ndarray, labels: np.ndarray, affine: np.ndarray, size: int, *, placed: bool = True, colour: bool = False
) -> list[PlanePicture]:
    """All at one scale, at which the longest side has `size` pixels. A scan of one slice gives one plane.

    A scan that is not `placed` in the world has no titles or marks, and its axes run right and down as a picture's do.
    A fourth axis of the labels holds layers.
    """
    shape = np.array(labels.shape[:3])
    layers = np.moveaxis(labels.reshape(*shape, -1), 3, 0)
    channels = np.moveaxis(image.reshape(*shape, -1)[..., : 3 if colour else 1], 3, 0)
    channels = channels.astype(np.float32) if image.dtype == np.float16 else channels
    if not placed:
        affine = np.diag([*np.linalg.norm(affine[:3, :3], axis=0) * (-1, -1, 1), 1])
    frame, slice_axis = _frame(affine, shape)
    to_frame = frame.T @ affine[:3, :3]
    middle, sides = to_frame @ (shape - 1) / 2, np.abs(to_frame) @ shape
    axes = [slice_axis] if shape.min() == 1 else list(_VIEWS)
    pixel = float(max(np.delete(sides, axis).max() for axis in axes)) / size
    samples = [points for layer in layers for points in _samples(layer, to_frame)]
    planes = []
    for axis in axes:
        view, centre = _VIEWS[axis], middle.copy()
        if samples:
            centre[axis] = _best_depth([points[:, axis] for points in samples], np.abs(to_frame[axis]).max())
        directions = np.array([view.down, view.across])
        counts = np.maximum(np.rint(np.abs(directions) @ sides / pixel), 2).astype(int)
        offsets = (np.moveaxis(np.indices(counts), 0, -1) - (counts - 1) / 2) * pixel
        voxels = np.moveaxis((centre + offsets @ directions) @ np.linalg.inv(to_frame).T, -1, 0)
        nearest = np.floor(voxels + 0.5).astype(np.intp)
        inside = ((nearest >= 0) & (nearest < shape[:, None, None])).all(axis=0)
        found = np.zeros((len(layers), *counts), labels.dtype)
        found[:, inside] = layers[:, *nearest[:, inside]]
        cuts = [np.where(inside, ndimage.map_coordinates(one, voxels, float, 1, "nearest"), np.nan) for one in channels]
        grey = np.stack(cuts, axis=-1) if colour else cuts[0]
        planes.append(PlanePicture(view.title * placed, view.marks * placed, grey, found, pixel))
    low, high = (0, np.nanmax(channels) or 1) if colour else _window(planes)
    return [plane._replace(grey=np.nan_to_num(np.clip((plane.grey - low) / (high - low), 0, 1))) for plane in planes]


def _frame(affine: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, int]:
    """The directions that stand for R, A and S, as columns, and which of them crosses the slices.

    They are the patient's own, but are tilted onto thick slices, through which another cut would be all steps.
    """
    spacing = np.linalg.norm(affine[:3, :3], axis=0)
    through = int(shape.argmin() if shape.min() == 1 else spacing.argmax())
    normal = np.cross(*np.delete(affine[:3, :3], through, axis=1).T)
    axis = int(np.abs(normal).argmax())
    if shape.min() > 1 and spacing.max() < _THICK * spacing.min():
        return np.eye(3), axis
    turn = Rotation.align_vectors([normal * np.sign(normal[axis])], [np.eye(3)[axis]])[0]
    return turn.as_matrix(), axis


def _samples(labels: np.ndarray, to_frame: np.ndarray) -> list[np.ndarray]:
    """Some voxels of each label, in the frame's millimetres."""
    samples = []
    for _, box, mask in label_boxes(labels):
        flat = np.flatnonzero(mask)
        voxels = np.column_stack(np.unravel_index(flat[:: 1 + len(flat) // _SAMPLE], mask.shape))
        samples.append((voxels + box_affine(np.eye(4), box)[:3, 3]) @ to_frame.T)
    return samples


def _best_depth(depths: list[np.ndarray], step: float) -> float:
    """That of the plane that shows the most labels, each near its widest."""
    least = min(some.min() for some in depths)
    layers = [np.rint((some - least) / step).astype(np.intp) for some in depths]
    counts = np.array([np.bincount(layer, minlength=max(map(np.max, layers)) + 1) for layer in layers])
    scores = np.sqrt(counts / counts.max(axis=1, keepdims=True)).sum(axis=0)
    good = np.flatnonzero(scores >= 0.98 * scores.max())
    best = good[len(good) // 2]
    within = np.sort(np.concatenate([some[layer == best] for some, layer in zip(depths, layers, strict=True)]))
    return float(within[len(within) // 2])


def _window(planes: list[PlanePicture]) -> tuple[float, float]:
    """The values to show as black and white. In CT they span soft tissue and the labels, not air and bone."""
    values = np.concatenate([plane.grey.ravel() for plane in planes])
    labels = np.concatenate([plane.labels.ravel() for plane in planes])[np.isfinite(values)]
    values = values[np.isfinite(values)]
    if not values.size:
        return 0, 1
    if not has_air_and_soft_tissue(values):
        return fitted_window(values)
    labels[values < AIR] = 0  # or a label for the background would wash out the rest
    typical = ndimage.median(values, labels, np.unique(labels[labels > 0])) if labels.any() else [0]
    return min(SOFT_TISSUE[0], min(typical) - 100), max(SOFT_TISSUE[1], max(typical) + 100)
