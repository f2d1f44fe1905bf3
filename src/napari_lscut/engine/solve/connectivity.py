"""Connected regions of one label."""

import heapq
from typing import Any

import numpy as np

from napari_lscut._support.compiled import kernel
from napari_lscut.solver.energy import FREE


def regrow(labels: np.ndarray, shape: tuple[int, ...], voxels: np.ndarray, costs: np.ndarray) -> None:
    """In place, their surroundings grow into the `voxels`, cheapest first. Any that none can reach are left FREE."""
    labels[voxels] = FREE
    _regrow(labels, np.array(shape), voxels, costs)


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
def _regrow(labels: np.ndarray, shape: np.ndarray, voxels: np.ndarray, costs: np.ndarray) -> None:
    offers: list[Any] = [(0.0, 0, 0) for _ in range(0)]
    for row, i in enumerate(voxels):
        for face in range(6):
            label: Any = np.int64(labels[_face(i, face, shape)])
            if label >= 0:
                heapq.heappush(offers, (np.float64(costs[row, label]), i, label))
    while offers:
        _, i, label = heapq.heappop(offers)
        if labels[i] == FREE:
            labels[i] = label
            for face in range(6):
                j = _face(i, face, shape)
                if labels[j] == FREE:
                    heapq.heappush(offers, (np.float64(costs[np.searchsorted(voxels, j), label]), j, label))
