"""Where a stroke would settle the most doubt."""

import numpy as np
from scipy import ndimage


def next_stroke(uncertainty: np.ndarray, axis: int) -> tuple[int, ...]:
    """The most doubtful spot of the most doubtful slice along `axis`, or of a 2D image.

    Every border is doubtful, and no stroke helps that. Squaring a local mean lets solid patches count instead.
    """
    patches = ndimage.uniform_filter(uncertainty, 3) ** 2 * (uncertainty > 0)
    if uncertainty.ndim == 2:
        return _peak(patches)
    index = int(np.moveaxis(patches, axis, 0).sum(axis=(1, 2)).argmax())
    spot = list(_peak(patches.take(index, axis)))
    spot.insert(axis % 3, index)
    return tuple(spot)


def _peak(plane: np.ndarray) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index((ndimage.gaussian_filter(plane, 3) * (plane > 0)).argmax(), plane.shape)))
