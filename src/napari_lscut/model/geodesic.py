"""Geodesic distances between cells: a step costs its change of intensity, and a little for its length."""

import itertools

import numpy as np

from napari_lscut.compiled import kernel
from napari_lscut.model.cells import Cells

_BUCKETS = 1024


class Geodesics:
    """Exact shortest paths over 26 neighbours. `length_cost` is the intensity that one millimetre is worth."""

    def __init__(self, cells: Cells, length_cost: float, typical_step: float) -> None:
        offsets = np.array([offset for offset in itertools.product((-1, 0, 1), repeat=3) if any(offset)])
        offsets = offsets[(np.abs(offsets) < np.subtract(cells.shape, 2)).all(axis=1)]
        self._steps = offsets @ np.array([cells.shape[1] * cells.shape[2], cells.shape[2], 1])
        self._lengths = (length_cost * np.linalg.norm(offsets * cells.size, axis=1)).astype(np.float32)
        self._cells = cells
        self._bucket = float(max(typical_step / 8, self._lengths.min(initial=np.inf)))

    def distances(self, sources: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
        """From the nearest source: infinite where none can be reached, and −1 for dead cells.

        `known` are the distances from other sources. Only the cells that come nearer are then visited.
        """
        found = np.where(self._cells.live, np.float32(np.inf), np.float32(-1)) if known is None else known.copy()
        _spread(sources.astype(np.int32), self._cells.values, self._steps, self._lengths, self._bucket, found)
        return found


@kernel
def _spread(
    sources: np.ndarray, values: np.ndarray, steps: np.ndarray, lengths: np.ndarray, width: float, distance: np.ndarray
) -> None:
    """Dijkstra with a ring of buckets. A cell that comes nearer is queued again, so the result is exact."""
    count, channels = values.shape
    # Each bucket is a circular list, first in and first out, whose head is the entry `count + bucket`.
    after, before = np.full(count + _BUCKETS, -1, np.int32), np.empty(count + _BUCKETS, np.int32)
    for head in range(count, count + _BUCKETS):
        after[head] = before[head] = head
    waiting = 0
    for cell in sources:
        if distance[cell] > 0:
            distance[cell] = 0
            after[cell], before[cell] = count, before[count]
            after[before[count]] = cell
            before[count] = cell
            waiting += 1
    now, per_unit = 0, np.float32(1 / width)
    while waiting:
        head = count + now % _BUCKETS
        cell = after[head]
        if cell == head:
            now += 1
            continue
        after[head], before[after[cell]] = after[cell], head
        after[cell] = -1
        waiting -= 1
        here, value = distance[cell], values[cell, 0]
        for d in range(len(steps)):
            other = np.uint32(cell + steps[d])
            if channels == 1:
                change = abs(value - values[other, 0])
            else:
                change = np.float32(0)
                for channel in range(channels):
                    change += (values[cell, channel] - values[other, channel]) ** 2
                change = np.sqrt(change)
            through = here + lengths[d] + change
            if through < distance[other]:
                distance[other] = through
                if after[other] >= 0:
                    after[before[other]], before[after[other]] = after[other], before[other]
                else:
                    waiting += 1
                tail = count + max(now, int(min(through * per_unit, now + _BUCKETS - 1))) % _BUCKETS
                after[other], before[other] = tail, before[tail]
                after[before[tail]] = other
                before[tail] = other
