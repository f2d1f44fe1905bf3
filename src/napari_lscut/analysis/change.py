"""How one labelling differs from the one before."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from napari_lscut.analysis.volumes import count_labels

_SLAB = 2**19


@dataclass(frozen=True)
class Change:
    """`box` is a slice for each axis, which are empty if nothing changed. The counts are by label, and leave out 0."""

    box: tuple[slice, ...]
    gained: Counter[int]
    lost: Counter[int]


def measure_change(before: np.ndarray, after: np.ndarray) -> Change:
    box = changed_box(before, after)
    where = before[box] != after[box]
    return Change(box, Counter(count_labels(after[box][where])), Counter(count_labels(before[box][where])))


def changed_box(before: np.ndarray, after: np.ndarray) -> tuple[slice, ...]:
    rough = _slabs_that_differ(before, after)
    within = box_around(before[rough] != after[rough])
    return tuple(slice(a.start + b.start, a.start + b.stop) for a, b in zip(rough, within, strict=True))


def _slabs_that_differ(before: np.ndarray, after: np.ndarray) -> tuple[slice, ...]:
    """Slabs fit in the processor's cache, so that a small change to a large scan is found quickly."""
    axis = int(np.argmax(np.abs(after.strides) * (np.array(after.shape) > 1)))
    one, other = np.moveaxis(before, axis, 0), np.moveaxis(after, axis, 0)
    step = 1 + _SLAB // one[0].size
    starts = [at for at in range(0, len(one), step) if (one[at : at + step] != other[at : at + step]).any()]
    along = slice(starts[0], starts[-1] + step) if starts else slice(0, 1)
    return tuple(along if n == axis else slice(0, None) for n in range(after.ndim))


def box_around(marks: np.ndarray) -> tuple[slice, ...]:
    box = []
    while marks.ndim:
        used = np.flatnonzero(marks.any(axis=tuple(range(1, marks.ndim))))
        box.append(slice(int(used[0]), int(used[-1]) + 1) if len(used) else slice(0, 0))
        marks = np.asarray(marks[box[-1]].any(axis=0))
    return tuple(box)
