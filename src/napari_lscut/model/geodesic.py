"""Geodesic distances between cells: a step costs its change of intensity, and a little for its length."""

import itertools
from typing import NamedTuple

import numpy as np

from napari_lscut.compiled import inlined, kernel
from napari_lscut.model.cells import Cells

_BUCKETS = 1024


class Reach(NamedTuple):
    """Each cell's `distance` from the nearest of the `sources`, which is its `origin`.

    The distance is infinite where none can be reached, and −1 for dead cells.
    """

    sources: np.ndarray
    distance: np.ndarray
    origin: np.ndarray


class Geodesics:
    """Exact shortest paths over 26 neighbours. `length_cost` is the intensity that one millimetre is worth."""

    def __init__(self, cells: Cells, length_cost: float, typical_step: float) -> None:
        offsets = np.array([offset for offset in itertools.product((-1, 0, 1), repeat=3) if any(offset)])
        offsets = offsets[(np.abs(offsets) < np.subtract(cells.shape, 2)).all(axis=1)]
        self._steps = offsets @ np.array([cells.shape[1] * cells.shape[2], cells.shape[2], 1])
        self._lengths = (length_cost * np.linalg.norm(offsets * cells.size, axis=1)).astype(np.float32)
        self._cells = cells
        self._bucket = float(max(typical_step / 64, self._lengths.min(initial=1)))

    def reach(self, sources: np.ndarray, before: Reach | None = None) -> Reach:
        """Given the reach of other sources `before`, only the cells whose distance changes are visited."""
        sources, live = np.unique(sources).astype(np.int32), self._cells.live
        graph = (self._cells.values, self._steps, self._lengths)
        if before is None:
            distance, origin = np.where(live, np.float32(np.inf), np.float32(-1)), np.zeros(len(live), np.int32)
            orphans = sources[:0]
        else:
            distance, origin = before.distance.copy(), before.origin.copy()
            gone = np.zeros(len(live), bool)
            gone[np.setdiff1d(before.sources, sources)] = True
            orphans = _rehome(gone, *graph, distance, origin)
        fresh = sources[distance[sources] > 0]
        distance[fresh], origin[fresh] = 0, fresh
        _spread(np.union1d(fresh, orphans), *graph, self._bucket, distance, origin)
        return Reach(sources, distance, origin)


@inlined
def _change(values: np.ndarray, one: int, other: int) -> float:
    if values.shape[1] == 1:
        return abs(values[one, 0] - values[other, 0])
    squared = np.float32(0)
    for channel in range(values.shape[1]):
        squared += (values[one, channel] - values[other, channel]) ** 2
    return np.sqrt(squared)


@kernel
def _rehome(
    gone: np.ndarray, values: np.ndarray, steps: np.ndarray, lengths: np.ndarray, distance: np.ndarray, origin: np.ndarray
) -> np.ndarray:
    """Clears the cells whose source is `gone`. Returns those at their border, with a path from across it."""
    orphans, count = np.empty(len(distance), np.int32), 0
    for cell in range(len(distance)):
        if gone[origin[cell]]:
            orphans[count], distance[cell], origin[cell] = cell, np.inf, 0
            count += 1
    border, offers, kept = np.empty(count, np.int32), np.empty(count, np.float32), 0
    for cell in orphans[:count]:
        best = np.float32(np.inf)
        for d in range(len(steps)):
            other = np.uint32(cell + steps[d])
            if 0 <= distance[other] < best:
                through = distance[other] + lengths[d] + _change(values, cell, other)
                if through < best:
                    best, origin[cell] = through, origin[other]
        if best < np.inf:
            border[kept], offers[kept] = cell, best
            kept += 1
    for n in range(kept):
        distance[border[n]] = offers[n]
    return border[:kept]


@inlined
def _append(cell: int, head: int, after: np.ndarray, before: np.ndarray) -> None:
    after[cell], before[cell] = head, before[head]
    after[before[head]] = cell
    before[head] = cell


@kernel
def _spread(
    starts: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    lengths: np.ndarray,
    width: float,
    distance: np.ndarray,
    origin: np.ndarray,
) -> None:
    """Dijkstra with a ring of buckets. A cell that comes nearer is queued again, so the result is exact."""
    count = len(distance)
    # Each bucket is a circular list, first in and first out, whose head is the entry `count + bucket`.
    after, before = np.full(count + _BUCKETS, -1, np.int32), np.empty(count + _BUCKETS, np.int32)
    for head in range(count, count + _BUCKETS):
        after[head] = before[head] = head
    now, per_unit, waiting = 0, np.float32(1 / width), len(starts)
    for cell in starts:
        _append(cell, count + int(min(distance[cell] * per_unit, _BUCKETS - 1)), after, before)
    while waiting:
        head = count + now % _BUCKETS
        cell = after[head]
        if cell == head:
            now += 1
            continue
        after[head], before[after[cell]] = after[cell], head
        after[cell] = -1
        waiting -= 1
        here = distance[cell]
        for d in range(len(steps)):
            other = np.uint32(cell + steps[d])
            through = here + lengths[d] + _change(values, cell, other)
            if through < distance[other]:
                distance[other], origin[other] = through, origin[cell]
                if after[other] >= 0:
                    after[before[other]], before[after[other]] = after[other], before[other]
                else:
                    waiting += 1
                bucket = max(now, int(min(through * per_unit, now + _BUCKETS - 1)))
                _append(other, count + bucket % _BUCKETS, after, before)
