"""Geodesic distances between cells: a step costs its change of intensity, and a little for its length."""

import itertools
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import inlined, kernel
from napari_lscut.model.prepare.cells import Cells

_BUCKETS = 4096


class Reach(NamedTuple):
    """Each cell's `distance` from the nearest of the `sources`, which is its `origin`.

    The distance is infinite where none can be reached, and −1 for dead cells.
    """

    sources: np.ndarray
    distance: np.ndarray
    origin: np.ndarray


class Geodesics:
    """Exact shortest paths over 26 or 6 neighbours. `length_cost` is the intensity that a millimetre is worth."""

    def __init__(self, cells: Cells, length_cost: float, typical_step: float, *, diagonals: bool = True) -> None:
        offsets = np.array([offset for offset in itertools.product((-1, 0, 1), repeat=3) if any(offset)])
        offsets = offsets[(np.abs(offsets) < np.subtract(cells.shape, 2)).all(axis=1)]
        offsets = offsets if diagonals else offsets[np.abs(offsets).sum(axis=1) == 1]
        self._steps = offsets @ np.array([cells.shape[1] * cells.shape[2], cells.shape[2], 1])
        self._lengths = (length_cost * np.linalg.norm(offsets * cells.size, axis=1)).astype(np.float32)
        self._cells = cells
        self._bucket = float(max(typical_step / 256, self._lengths.min(initial=1)))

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
        # From numpy, which asks for huge pages. Cell 0 is dead, so a link of 0 means "not queued".
        links = np.zeros((len(live) + _BUCKETS, 2), np.uint32)
        _spread(np.union1d(fresh, orphans), *graph, self._bucket, distance, origin, links)
        return Reach(sources, distance, origin)


@inlined
def _change(values: np.ndarray, one: int | np.uint32, other: int | np.uint32) -> float:
    if values.shape[1] == 1:
        return abs(values[one, 0] - values[other, 0])
    squared = np.float32(0)
    for channel in range(values.shape[1]):
        squared += (values[one, channel] - values[other, channel]) ** 2
    return np.sqrt(squared)


@kernel
def _rehome(
    gone: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    lengths: np.ndarray,
    distance: np.ndarray,
    origin: np.ndarray,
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


@kernel
def _spread(
    starts: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    lengths: np.ndarray,
    width: float,
    distance: np.ndarray,
    origin: np.ndarray,
    links: np.ndarray,
) -> None:
    """Dijkstra with a ring of buckets. A cell that comes nearer is queued again, so the result is exact.

    Each bucket is a circular list, first in and first out. `links` holds the entries after and before each cell,
    and then those of each bucket's head. Indices are unsigned, which spares numba a test for each.
    """
    count = len(distance)
    for head in range(count, count + _BUCKETS):
        links[head, 0] = links[head, 1] = head
    nearer, offers = np.empty(len(steps) + 1, np.uint32), np.empty(len(steps) + 1, np.float32)
    now, per_unit, waiting = 0, np.float32(1 / width), len(starts)
    for start in starts:
        _append(np.uint32(start), np.uint32(count + min(distance[start] * per_unit, _BUCKETS - 1)), links)
    while waiting:
        first = np.uint32(count + now % _BUCKETS)
        cell = links[first, 0]
        if cell == first:
            now += 1
            continue
        links[first, 0], links[links[cell, 0], 1] = links[cell, 0], first
        links[cell, 0] = 0
        waiting -= 1
        here, found = distance[cell], np.uint32(0)
        for d in range(len(steps)):  # no branch here, since none could be predicted
            other = np.uint32(cell + steps[d])
            nearer[found], offers[found] = other, here + lengths[d] + _change(values, cell, other)
            found += np.uint32(offers[found] < distance[other])
        for n in range(found):
            other, through = nearer[n], offers[n]
            distance[other], origin[other] = through, origin[cell]
            if links[other, 0]:
                links[links[other, 1], 0], links[links[other, 0], 1] = links[other, 0], links[other, 1]
            else:
                waiting += 1
            bucket = max(now, int(min(through * per_unit, now + _BUCKETS - 1)))
            _append(other, np.uint32(count + bucket % _BUCKETS), links)


@inlined
def _append(cell: np.uint32, head: np.uint32, links: np.ndarray) -> None:
    links[cell, 0], links[cell, 1] = head, links[head, 1]
    links[links[head, 1], 0] = cell
    links[head, 1] = cell
