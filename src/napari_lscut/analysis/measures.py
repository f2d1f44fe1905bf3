"""Each label's size, shape and place, and the statistics of an image within it."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from napari_lscut.analysis.volumes import LabelBox

INTENSITY_COLUMNS = ("mean", "sd", "median", "min", "max")
SHAPE_COLUMNS = ("diameter_mm", "area_mm2", "centre_r", "centre_a", "centre_s", "parts")
Measures = dict[str, float]


def shape_measures(mask: np.ndarray, affine: np.ndarray, grid: Sequence[int]) -> Measures:
    """`mask` is a box of a grid of the shape `grid`, and `affine` is that box's."""
    if 1 in grid:  # a picture's area is that of its pixels
        sides = np.delete(affine[:3, :3], 2 - grid[::-1].index(1), axis=1)
        area = float(np.count_nonzero(mask) * np.linalg.norm(np.cross(*sides.T)))
    else:
        area = _area(mask, affine)
    centre = affine[:3] @ [*_mean_index(mask), 1]
    numbers = [*map(rounded, (_diameter(mask, affine), area, *centre)), ndimage.label(mask)[1]]
    return dict(zip(SHAPE_COLUMNS, numbers, strict=True))


def intensity_measures(boxes: Iterable[LabelBox], image: np.ndarray) -> list[dict[int, Measures]]:
    """For each channel. Voxels that are not finite are left out, and so is a label that has no others."""
    channels = np.moveaxis(image.reshape(*image.shape[:3], -1), 3, 0)
    found: list[dict[int, Measures]] = [{} for _ in channels]
    for value, box, mask in boxes:
        for channel, measures in zip(channels, found, strict=True):
            inside = channel[box][mask].astype(float)
            if (inside := inside[np.isfinite(inside)]).size:
                numbers = (inside.mean(), inside.std(), np.median(inside), inside.min(), inside.max())
                measures[value] = dict(zip(INTENSITY_COLUMNS, map(rounded, numbers), strict=True))
    return found


def as_suv(intensities: Measures, factor: float) -> Measures:
    return {f"suvbw_{name}": rounded(factor * number) for name, number in intensities.items()}


def _mean_index(mask: np.ndarray) -> list[float]:
    counts = (mask.sum(axis=others) for others in ((1, 2), (0, 2), (0, 1)))
    return [float(np.average(np.arange(len(count)), weights=count)) for count in counts]


def _area(mask: np.ndarray, affine: np.ndarray) -> float:
    """Each voxel face on the border counts as much as it faces the way that the blurred border does.

    Counting faces whole would add half to a ball's area. A smoothed mesh gives about the same, far more slowly.
    """
    padded, to_voxel = np.ascontiguousarray(np.pad(mask, 2)), np.linalg.inv(affine[:3, :3])
    inside, blurred = padded.ravel(), ndimage.gaussian_filter(padded, 1.5, output=np.float32, mode="constant").ravel()
    area = 0.0
    for axis, step in enumerate(padded.strides):
        low = np.flatnonzero(inside[:-step] != inside[step:])
        high = low + step
        slopes = [blurred[low + s] - blurred[low - s] + blurred[high + s] - blurred[high - s] for s in padded.strides]
        slopes[axis] += np.where(inside[high], 1e-3, -1e-3)
        normals = np.column_stack(slopes) @ to_voxel
        area += (np.abs(normals @ to_voxel[axis]) / np.linalg.norm(normals, axis=1)).sum()
    return float(area * abs(np.linalg.det(affine[:3, :3])))


def _diameter(mask: np.ndarray, affine: np.ndarray) -> float:
    """The longest distance between two voxels' centres. Both are corners of the convex hull."""
    # Only the ends of lines along the longest axis can be corners, which leaves few of a flat label's voxels too.
    order = np.argsort(mask.shape, kind="stable")
    mask = mask.transpose(order)
    rows = np.argwhere(filled := mask.any(axis=2))
    ends = (mask.argmax(axis=2)[filled], mask.shape[2] - 1 - mask[..., ::-1].argmax(axis=2)[filled])
    points = np.concatenate([np.column_stack([rows, end]) for end in ends])
    if len(points) > 100:
        points = points[ConvexHull(points, qhull_options="QJ").vertices]  # QJ copes with flat labels
    points = points @ affine[:3, order].T
    return max(cdist(some, points).max() for some in np.array_split(points, 1 + len(points) // 500))


def rounded(number: float) -> float:
    """Headers and most images hold 32-bit floats, so further digits would be noise."""
    return float(f"{number:.8g}") + 0
