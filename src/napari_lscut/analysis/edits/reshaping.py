"""Gives labels a new shape, and decides what they take from and leave to the others."""

from collections.abc import Callable, Collection, Iterable

import numpy as np
from scipy import ndimage

from napari_lscut.analysis.edits.shapes import Spacing, widened_box

Reshape = Callable[[np.ndarray], np.ndarray]


def reshaped(
    labels: np.ndarray,
    values: Iterable[int],
    reshape: Reshape,
    spacing: Spacing,
    *,
    has_background: bool,
    free: np.ndarray,
    locked: Collection[int] = (),
) -> np.ndarray:
    """A copy in which each of `values` has the shape that `reshape` gives its mask. Only `free` voxels change.

    With a background, which is 0, a label takes only from that and gives back to it, so its neighbours are safe.
    Without one the labels share the scan out, so it takes from any, and gives to the nearest that is not locked.
    """
    found, free = labels.copy(), free & ~np.isin(labels, list(locked))
    for value in values:
        before = found == value
        if value in locked or not before.any():
            continue
        after = reshape(before)
        gained, lost = after & ~before & free, before & ~after & free
        if has_background:
            found[gained & (found == 0)], found[lost] = value, 0
        else:
            found[gained] = value
            give_to_nearest(found, lost, ~np.isin(found, [0, value, *locked]), spacing)
    return found


def give_to_nearest(labels: np.ndarray, given: np.ndarray, heirs: np.ndarray, spacing: Spacing) -> None:
    """In place, the `given` voxels take the label of the nearest of the `heirs`, or 0 if there is none."""
    if not given.any() or not heirs.any():
        labels[given] = 0
        return
    margin = 4 * max(spacing)
    while True:
        box = widened_box(given, margin / np.asarray(spacing))
        if heirs[box].any():
            distances, nearest = ndimage.distance_transform_edt(~heirs[box], spacing, return_indices=True)
            # Otherwise a nearer one may lie outside the box.
            if distances[given[box]].max() <= margin or distances.size == labels.size:
                labels[box][given[box]] = labels[box][tuple(nearest[:, given[box]])]
                return
        margin *= 4
