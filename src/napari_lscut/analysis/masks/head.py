"""The head, cut out of its scan and brought to a standard size."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from napari_lscut._support.errors import InputError
from napari_lscut.analysis.masks import shapes

# In standard millimetres. The radius is that of the largest ball within the head.
_RADIUS, _VOXEL, _BLUR = 78, 1.5, 0.6
_ROUGH_SIDE, _MOST_VOXELS = 80, 30_000_000


class Head(NamedTuple):
    """`grey` covers the scan's `box`, with voxels that are `steps` apart. `depth` is the distance from the air.

    `inner` is far from the scan's edges as well, which the neck is not.
    """

    grey: np.ndarray
    depth: np.ndarray
    inner: np.ndarray
    steps: np.ndarray
    box: tuple[slice, ...]


def find_head(values: np.ndarray, spacing: Sequence[float]) -> Head:
    values = np.clip(values, *np.percentile(shapes.sample(values), (0.1, 99.8)).tolist())
    rough, rough_steps = shapes.regridded(values, spacing, np.multiply(values.shape, spacing).max() / _ROUGH_SIDE)
    air = np.percentile(rough, 2)
    solid = shapes.largest_parts(rough > air + 0.4 * (threshold_otsu(rough.ravel()) - air), 0.01)
    solid = shapes.closed(solid, 2 * rough_steps[np.argmax(rough.shape)], rough_steps)
    for axis in range(3):
        solid = shapes.filled(solid, axis)
    depth = shapes.depth(shapes.largest_parts(solid), rough_steps)
    if not 0 < depth.max() < np.inf:
        raise no_brain()
    (near,) = ndimage.find_objects(ndimage.binary_dilation(depth > 0).view(np.uint8))
    zooms = np.divide(values.shape, rough.shape)
    box = tuple(slice(int(side.start * z), int(np.ceil(side.stop * z))) for side, z in zip(near, zooms, strict=True))
    unit = float(depth.max()) / _RADIUS
    if np.prod(np.multiply(values[box].shape, spacing) / unit / _VOXEL) > _MOST_VOXELS:
        raise no_brain()
    grey, steps = shapes.regridded(values[box], [step / unit for step in spacing], _VOXEL)
    whole = shapes.depth(np.pad(depth > 0, 1), rough_steps)[1:-1, 1:-1, 1:-1]
    depth, inner = (shapes.resized(one[near], grey.shape) for one in (depth / unit, whole / whole.max()))
    return Head(ndimage.gaussian_filter(grey, _BLUR / steps), depth, inner > 0.5, steps, box)


def no_brain() -> InputError:
    return InputError("No brain was found. Give a scan of the whole head, with air around it.")
