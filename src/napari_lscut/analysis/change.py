"""How one labelling differs from the one before."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from napari_lscut.analysis.volumes import count_labels


@dataclass(frozen=True)
class Change:
    """`box` is a slice for each axis, which are empty if nothing changed. The counts are by label, and leave out 0."""

    box: tuple[slice, ...]
    gained: Counter[int]
    lost: Counter[int]


def measure_change(before: np.ndarray, after: np.ndarray) -> Change:
    differs = before != after
    box = box_around(differs)
    where = differs[box]
    return Change(box, Counter(count_labels(after[box][where])), Counter(count_labels(before[box][where])))


def box_around(marks: np.ndarray) -> tuple[slice, ...]:
    box = []
    while marks.ndim:
        used = np.flatnonzero(marks.reshape(len(marks), -1).any(axis=1))
        box.append(slice(int(used[0]), int(used[-1]) + 1) if len(used) else slice(0, 0))
        marks = np.asarray(marks[box[-1]].any(axis=0))
    return tuple(box)
