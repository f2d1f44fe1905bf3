"""Coarse grids, and morphology in millimetres. The array's edge wears nothing away."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_lscut._support.errors import InputError


def finite(image: np.ndarray) -> np.ndarray:
    """A copy, in which the values that are not finite are just below all others."""
    values = image.astype(np.float32)
    known = np.isfinite(values)
    lowest = values.min(where=known, initial=np.inf)
    if not lowest < values.max(where=known, initial=-np.inf):
        raise InputError("The image has one value everywhere, so there is nothing to mask. Give a scan.")
    values[~known] = np.nextafter(lowest, -np.inf)
    return values


def sample(values: np.ndarray) -> np.ndarray:
    """Enough voxels for a histogram."""
    return values[tuple(slice(None, None, 1 + length // 64) for length in values.shape)]


def regridded(values: np.ndarray, spacing: Sequence[float], size: float) -> tuple[np.ndarray, np.ndarray]:
    """The values on voxels of about `size`, and those voxels' spacing. An axis of one voxel stays so."""
    extent = np.multiply(values.shape, spacing)
    shape = np.where(np.array(values.shape) > 1, np.maximum(np.rint(extent / size), 2), 1).astype(int)
    return resized(values, shape.tolist()), extent / shape


def resized(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Linear, and averaged where it shrinks. One axis at a time is several times as fast as `ndimage.zoom`."""
    values = values.astype(np.float32, copy=False)
    for axis in np.argsort(np.divide(shape, values.shape)):
        old, new = values.shape[axis], shape[axis]
        if old != new:
            places = (np.arange(new)[:, None] + 0.5) * old / new - 0.5
            weights = np.maximum(1 - np.abs(np.arange(old) - places) / max(1, 0.75 * old / new), 0)
            weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
            values = np.moveaxis(np.tensordot(weights, values, (1, axis)), 0, axis)
    return np.ascontiguousarray(values)


def depth(mask: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """How far each voxel is from the nearest one outside."""
    if mask.all():
        return np.full(mask.shape, np.inf, np.float32)
    return ndimage.distance_transform_edt(mask, spacing).astype(np.float32)


def grown(mask: np.ndarray, radius: float, spacing: np.ndarray) -> np.ndarray:
    return depth(~mask, spacing) <= radius


def closed(mask: np.ndarray, radius: float, spacing: np.ndarray) -> np.ndarray:
    """Padded, or the gap between the mask and the array's edge would be closed too."""
    margins = [int(radius / step) + 1 if length > 1 else 0 for step, length in zip(spacing, mask.shape, strict=True)]
    padded = np.pad(mask, [(margin, margin) for margin in margins], "edge")
    inner = tuple(slice(margin, margin + length) for margin, length in zip(margins, mask.shape, strict=True))
    return (depth(grown(padded, radius, spacing), spacing) > radius)[inner]


def largest_parts(mask: np.ndarray, share: float = 1) -> np.ndarray:
    """Those that have at least this share of the largest one's size."""
    parts = ndimage.label(mask)[0]
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0
    return (sizes >= max(share * sizes.max(), 1))[parts]


def filled(mask: np.ndarray, axis: int) -> np.ndarray:
    """With the holes of each slice across `axis` filled."""
    links = ndimage.generate_binary_structure(3, 1)
    np.moveaxis(links, axis, 0)[::2] = False
    parts, count = ndimage.label(~mask, links)
    enclosed = np.ones(count + 1, bool)
    for other in {0, 1, 2} - {axis}:
        enclosed[parts.take([0, -1], other)] = False
    return mask | enclosed[parts]
