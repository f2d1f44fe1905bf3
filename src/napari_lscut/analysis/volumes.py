"""How large each label is."""

from collections.abc import Mapping

import numpy as np

_BLOCK = 2**18


def count_labels(labels: np.ndarray) -> dict[int, int]:
    """The number of voxels of each label but 0, in rising order of label."""
    flat = labels.ravel(order="K")
    # A block at a time, so that a window's thread gets its turns.
    blocks = np.split(flat, range(_BLOCK, flat.size, _BLOCK))
    found, counts = zip(*(np.unique(block[block != 0], return_counts=True) for block in blocks), strict=True)
    values, places = np.unique(np.concatenate(found), return_inverse=True)
    totals = np.bincount(places, np.concatenate(counts)).astype(np.int64)
    return dict(zip(values.tolist(), totals.tolist(), strict=True))


def voxel_millilitres(affine: np.ndarray) -> float:
    """`affine` leads from voxels to millimetres."""
    return float(abs(np.linalg.det(affine[:3, :3]))) / 1000


def millilitres(counts: Mapping[int, int], affine: np.ndarray) -> dict[int, float]:
    each = voxel_millilitres(affine)
    return {label: count * each for label, count in counts.items()}
