"""Keeps labels to the regions that touch their own strokes."""

import heapq
from typing import Any

import numpy as np

from napari_lscut._support.compiled import kernel
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy


def keep_connected(
    energy: GridEnergy, labels: np.ndarray, shape: tuple[int, ...], painted: np.ndarray, restricted: np.ndarray
) -> np.ndarray:
    """A copy in which the surroundings have grown into each stray region of a `restricted` label, cheapest first."""
    kept = np.where((labels >= 0) & restricted[labels] & ~reached(labels, shape, painted), np.int16(FREE), labels)
    _regrow(energy, kept, np.array(shape))
    # What is left is cut off by the mask from every region that may grow.
    islands = np.flatnonzero(kept == FREE)
    kept[islands] = (
        OUTSIDE if restricted.all() else np.where(restricted, np.inf, energy.data_costs(islands)).argmin(axis=1)
    )
    return kept


def reached(labels: np.ndarray, shape: tuple[int, ...], sources: np.ndarray) -> np.ndarray:
    """The voxels that a path through faces, within one label, joins to a source. Negative labels hold no path."""
    return _flood(labels, np.array(shape), sources)


@kernel
def _face(i: int, face: int, shape: np.ndarray) -> int:
    """The neighbour across a face, or the voxel itself at the grid's edge."""
    axis = face >> 1
    stride = 1 if axis == 2 else shape[2] if axis == 1 else shape[1] * shape[2]
    at, way = i // stride % shape[axis], 1 - 2 * (face & 1)
    return i + way * stride if 0 <= at + way < shape[axis] else i


@kernel
def _flood(labels: np.ndarray, shape: np.ndarray, sources: np.ndarray) -> np.ndarray:
    seen, queue = np.zeros(len(labels), np.bool_), np.empty(len(labels), np.int64)
    head = tail = 0
    for i in sources:
        if labels[i] >= 0 and not seen[i]:
            seen[i], queue[tail] = True, i
            tail += 1
    while head < tail:
        i = queue[head]
        head += 1
        for face in range(6):
            j = _face(i, face, shape)
            if labels[j] == labels[i] and not seen[j]:
                seen[j], queue[tail] = True, j
                tail += 1
    return seen


@kernel
def _regrow(energy: GridEnergy, labels: np.ndarray, shape: np.ndarray) -> None:
    table, row, extra, extra_row = energy[:4]
    offers: list[Any] = [(0.0, 0, 0) for _ in range(0)]
    for i in range(len(labels)):
        if labels[i] == FREE:
            for face in range(6):
                label: Any = np.int64(labels[_face(i, face, shape)])
                if label >= 0:
                    heapq.heappush(offers, (np.float64(table[row[i], label] + extra[extra_row[i], label]), i, label))
    while offers:
        _, i, label = heapq.heappop(offers)
        if labels[i] == FREE:
            labels[i] = label
            for face in range(6):
                j = _face(i, face, shape)
                if labels[j] == FREE:
                    heapq.heappush(offers, (np.float64(table[row[j], label] + extra[extra_row[j], label]), j, label))
