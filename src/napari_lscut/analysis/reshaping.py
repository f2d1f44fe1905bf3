"""Reshapes labels: from one mask to another, and what a label takes from and leaves to the others.

Masks have three axes, and lengths are in the unit of `spacing`.
"""

from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np
from scipy import ndimage

from napari_lscut.analysis.change import box_around

Spacing = Sequence[float]
# A radius of one voxel must reach the next, though headers hold rounded sizes.
_SLACK = 1 + 1e-4
Reshape = Callable[[np.ndarray], np.ndarray]


def smoothed(mask: np.ndarray, spacing: Spacing, radius: float) -> np.ndarray:
    """Where a Gaussian blur of this standard deviation is above one half."""
    box, found = widened_box(mask, 4 * radius / np.asarray(spacing) + 1), np.zeros_like(mask)
    if mask.any():
        found[box] = ndimage.gaussian_filter(mask[box].astype(np.float32), radius / np.asarray(spacing)) > 0.5
    return found


def grown(mask: np.ndarray, spacing: Spacing, radius: float) -> np.ndarray:
    box, found = widened_box(mask, radius / np.asarray(spacing) + 1), np.zeros_like(mask)
    if mask.any():
        found[box] = ndimage.distance_transform_edt(~mask[box], spacing) <= radius * _SLACK
    return found


def shrunk(mask: np.ndarray, spacing: Spacing, radius: float) -> np.ndarray:
    """The scan's edge is no border, since the structure may go on beyond it."""
    box, found = widened_box(mask, 1), mask.copy()
    if mask.any() and not mask.all():
        found[box] = ndimage.distance_transform_edt(mask[box], spacing) > radius * _SLACK
    return found


def without_holes(mask: np.ndarray) -> np.ndarray:
    """A hole does not reach the scan's edge. A picture's two flat sides are no edge."""
    box, found = box_around(mask), mask.copy()
    if mask.any():
        margins = [(int(size > 1),) * 2 for size in mask.shape]
        gaps = ndimage.label(np.pad(~mask[box], margins, constant_values=True))[0]
        inner = tuple(slice(margin, size - margin) for (margin, _), size in zip(margins, gaps.shape, strict=True))
        found[box] = gaps[inner] != gaps.flat[0]
    return found


def largest_part(mask: np.ndarray) -> np.ndarray:
    """Parts are joined by faces."""
    box, parts, sizes = _parts(mask)
    found = np.zeros_like(mask)
    found[box] = (parts == sizes.argmax()) & mask[box]
    return found


def without_small_parts(mask: np.ndarray, fewest_voxels: float) -> np.ndarray:
    box, parts, sizes = _parts(mask)
    found = np.zeros_like(mask)
    found[box] = (sizes * _SLACK >= fewest_voxels)[parts] & mask[box]
    return found


def inside_polygon(shape: tuple[int, ...], corners: np.ndarray) -> np.ndarray:
    """The pixels of a plane whose centres the closed line winds around an odd number of times."""
    rows, crossings = np.arange(shape[0]), np.zeros((shape[0], shape[1] + 1), np.int32)
    for (row, column), (next_row, next_column) in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        if (crossed := rows[(rows >= row) != (rows >= next_row)]).size:
            at = column + (crossed - row) * (next_column - column) / (next_row - row)
            crossings[crossed, np.clip(np.ceil(at), 0, shape[1]).astype(int)] += 1
    return crossings.cumsum(axis=1)[:, :-1] % 2 == 1


def widened_box(mask: np.ndarray, margin: float | np.ndarray) -> tuple[slice, ...]:
    margins = np.broadcast_to(np.ceil(margin).astype(int), mask.ndim).tolist()
    return tuple(slice(max(at.start - by, 0), at.stop + by) for at, by in zip(box_around(mask), margins, strict=True))


def _parts(mask: np.ndarray) -> tuple[tuple[slice, ...], np.ndarray, np.ndarray]:
    box = widened_box(mask, 1)
    parts = ndimage.label(mask[box])[0]
    return box, parts, np.bincount(parts[mask[box]], minlength=1)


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
