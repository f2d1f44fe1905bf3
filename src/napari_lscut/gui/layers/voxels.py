"""Comparing, copying and counting labels on the window's thread. Eight bytes at a time, a large CT stalls nothing."""

from typing import Any

import numpy as np

from napari_lscut.analysis.volumes import count_labels

_BLOCK = 2**16
_SPARSE = 0.1


def are_same(one: Any, other: np.ndarray) -> bool:
    words, others = _words(one), _words(other)
    if words is None or others is None or (one.shape, one.dtype) != (other.shape, other.dtype):
        return np.array_equal(one, other)
    blocks = (slice(start, start + _BLOCK) for start in range(0, len(words), _BLOCK))
    return all((words[block] == others[block]).all() for block in blocks)


def copied(array: Any) -> np.ndarray:
    """Strokes and single organs are mostly 0, and memory that is never written costs no time."""
    if (words := _words(array)) is None or (used := _sparse(words)) is None:
        return np.array(array)
    copy = np.zeros(array.shape, array.dtype)
    copy.reshape(-1).view(np.uint64)[used] = words[used]
    return copy


def painted_voxels(array: np.ndarray) -> np.ndarray:
    """The flat indices of those that are not 0."""
    if (words := _words(array)) is None or (used := _sparse(words)) is None:
        return np.flatnonzero(array != 0)
    each = 8 // array.itemsize
    found = np.flatnonzero(words[used].view(array.dtype))
    return used[found // each] * each + found % each


def counted(labels: np.ndarray) -> dict[int, int]:
    """As `count_labels`, by the runs of one label that a result has."""
    flat = labels.ravel()
    if (words := _words(flat)) is not None and (used := _sparse(words)) is not None:
        flat = words[used].view(flat.dtype)
    if flat.dtype != np.uint8 or not flat.size:
        return count_labels(flat)
    starts = np.r_[0, np.flatnonzero(flat[1:] != flat[:-1]) + 1]
    counts = np.bincount(flat[starts], np.diff(starts, append=flat.size)).astype(np.int64).tolist()
    return {label: count for label, count in enumerate(counts) if label and count}


def _words(array: Any) -> np.ndarray | None:
    fits = isinstance(array, np.ndarray) and array.dtype.kind in "iu" and array.flags.c_contiguous
    return array.reshape(-1).view(np.uint64) if fits and array.nbytes and array.nbytes % 8 == 0 else None


def _sparse(words: np.ndarray) -> np.ndarray | None:
    """The places of the words that are not 0, if a sample shows that they are few."""
    return np.flatnonzero(words != 0) if np.mean(words[::101] != 0) < _SPARSE else None
