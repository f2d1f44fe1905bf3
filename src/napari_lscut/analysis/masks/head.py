"""The head, cut out at a standard size and standard levels: white matter is 1, and bone and air are dark."""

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
_POWERS = np.array([powers for powers in np.ndindex(3, 3, 3) if sum(powers) <= 2])
_SAMPLE, _ROUNDS = 20_000, 25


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


def ct_levels(hounsfield: np.ndarray) -> np.ndarray:
    return np.interp(hounsfield, (-30, 0, 20, 45, 110), (0, 0.6, 1, 1, 0))


def mr_levels(head: Head, brain: np.ndarray, bright_fluid: bool) -> np.ndarray:
    """Shading is measured within `brain`, which may be rough."""
    air = head.grey[head.depth == 0]
    grey = head.grey - (np.median(air) if air.size else head.grey.min())
    if brain.any():
        brain = brain & (grey > max(0.3 * np.percentile(grey[brain], 75), 0))
    if not brain.any():
        raise no_brain()
    if not bright_fluid:
        return grey / _smooth_quantile(grey, brain, 0.8)
    return np.interp(grey / _smooth_quantile(grey, brain, 0.5), (0, 1.2, 1.7), (0, 1.2, 0.3))


def has_bright_fluid(levels: np.ndarray) -> bool:
    """From the levels of the head's middle, where in T1 nothing is much brighter than most."""
    return bool(levels.size and np.percentile(levels, 97) > 1.6 * np.median(levels))


def _smooth_quantile(grey: np.ndarray, within: np.ndarray, share: float) -> np.ndarray:
    """A field whose logarithm is quadratic, and below which this share of the voxels `within` lie."""
    places = np.argwhere(within)
    places = places[:: 1 + len(places) // _SAMPLE]
    middle, spread = places.mean(axis=0), places.std(axis=0) + 1
    terms = (((places - middle) / spread)[:, None] ** _POWERS).prod(axis=2)
    logs, weights = np.log(grey[tuple(places.T)]), np.ones(len(places))
    for _ in range(_ROUNDS):
        weighted = terms.T * weights
        fit = np.linalg.lstsq(weighted @ terms, weighted @ logs)[0]
        errors = logs - terms @ fit
        weights = np.where(errors > 0, share, 1 - share) / np.maximum(np.abs(errors), 0.01)
    table = np.zeros((3, 3, 3))
    table[tuple(_POWERS.T)] = fit
    x, y, z = ((np.arange(n) - m) / s for n, m, s in zip(grey.shape, middle, spread, strict=True))
    # Beyond the brain a quadratic runs wild.
    return np.exp(np.clip(np.polynomial.polynomial.polygrid3d(x, y, z, table), *np.percentile(terms @ fit, (1, 99))))
