"""The body in CT: all that is denser than air and thicker than a table's shell, and what that encloses."""

from collections.abc import Sequence

import numpy as np
from skimage.filters import threshold_otsu

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.analysis.masks import hounsfield, shapes

# In Hounsfield units.
_AIR, _SKIN, _FAT, _BONE, _NOISE = -1000, -400, -50, 200, 15
# In millimetres, for a body that is `_WIDTH` across or more.
_VOXEL, _THINNEST, _REGROWTH, _WIDTH = 2, 5, 9, 250
_LIMB, _FULLEST = 0.02, 0.95


def body_mask(image: np.ndarray, spacing: Sequence[float], upward: int | None) -> np.ndarray:
    """`upward` is the axis from foot to head, if it is known."""
    values = shapes.finite(image)
    low, high = np.percentile(shapes.sample(values), (1, 99))
    if (air := hounsfield.clipped_air(values)) is not None:
        if air > hounsfield.FAT - _NOISE:
            notice(f"The scan is clipped at {air:g} HU, where fat looks like air. Check the mask.")
        above = max(air + 0.2 * max(hounsfield.FAT - air, 0), _SKIN)
        values = np.where(values > above, 0, _AIR).astype(np.float32)
        level = float(_SKIN)
    elif low < _FAT:
        np.clip(values, _AIR, _BONE, out=values)  # or padding and metal would move the skin
        level = float(_SKIN)
    else:
        notice("The scan is not in Hounsfield units, so the body is told from air by a guess. Check the mask.")
        level = low + (threshold_otsu(np.clip(shapes.sample(values), low, high).ravel()) - low) / 2
    # A mouse needs a finer sieve, and so does a scan whose spacing is not known.
    scale = min(1, np.multiply(values.shape, spacing).max() / _WIDTH)
    coarse, steps = shapes.regridded(values, spacing, max(_VOXEL * scale, min(spacing)))
    dense = coarse > level
    axes = [values.shape.index(1)] if 1 in values.shape else range(3) if upward is None else [upward]
    core = shapes.largest_parts(shapes.depth(dense, steps) > max(_THINNEST * scale, 1.1 * steps.min()), _LIMB)
    if not core.any():
        raise InputError("No body was found: nothing in the scan is both dense and thick. Give a CT.")
    near = shapes.grown(core, max(_REGROWTH * scale, 2.1 * steps.min()), steps)
    # Lungs are open to the air, and to the scan's ends, but not within a cross-section.
    _, axis = max((np.count_nonzero(shapes.filled(near & dense, axis)), axis) for axis in axes)
    near = shapes.filled(near, axis)
    body = (shapes.resized(near, values.shape) > 0.5) & (values > level)
    body = shapes.largest_parts(shapes.filled(body, axis), _LIMB)
    if body.mean() > _FULLEST:
        notice(f"The body fills {body.mean():.0%} of the scan, which shows little or no air around it. Check the mask.")
    elif level == _SKIN and air is None and not hounsfield.is_ct(image):
        notice("The scan has too little air or soft tissue for a body in CT. Check the mask.")
    return body
