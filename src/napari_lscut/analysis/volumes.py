"""How large each label is."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy import ndimage

from napari_lscut._support.label_values import label_type

LabelBox = tuple[int, tuple[slice, ...], np.ndarray]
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


def label_boxes(labels: np.ndarray) -> Iterator[LabelBox]:
    """Each label but 0, in rising order, with the box around it and its mask within that box."""
    values = list(count_labels(labels))
    for value, box in zip(values, filter(None, ndimage.find_objects(numbered(labels, values))), strict=True):
        yield value, box, labels[box] == value


def numbered(labels: np.ndarray, values: Sequence[int]) -> np.ndarray:
    """The labels as 1, 2, …, where `values` are all those present but 0, in rising order."""
    numbers, known = np.empty(labels.shape, label_type(len(values))), np.array([0, *values])
    for plane, old in zip(numbers, labels, strict=True):
        plane[...] = np.searchsorted(known, old)
    return numbers


def box_affine(affine: np.ndarray, box: Sequence[slice]) -> np.ndarray:
    """That of the voxels within a box."""
    moved = affine.copy()
    moved[:, 3] = affine @ [*(side.start for side in box), 1]
    return moved
