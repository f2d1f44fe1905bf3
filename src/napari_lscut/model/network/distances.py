"""Distances on a lattice: straight ones between its cells, and geodesic ones between its probes."""

from collections.abc import Sequence

import numpy as np

from napari_lscut._support.compiled import inlined, kernel

_FAR = np.float32(1e12)
_LENGTH_COST = np.float32(0.03)
# To step out of the mask costs as much as a strong edge.
_OUTSIDE_COST = np.float32(30)
# Each round lets a path turn once more along each axis.
_ROUNDS = {3: 2, 2: 4}


def straight_distances(sources: np.ndarray, centres: Sequence[np.ndarray]) -> np.ndarray:
    """To the nearest of the `sources`. Along each axis, the cells lie at `centres`."""
    squares = np.where(sources, np.float32(0), _FAR)
    for at in centres:
        nearest = _nearest_rows(squares.reshape(len(at), -1), at.astype(np.float32))
        squares = np.ascontiguousarray(nearest.T).reshape(*squares.shape[1:], len(at))
    return np.sqrt(squares)


class Geodesics:
    """A step costs its change of `values`, which are in units of the noise, and a little for its length."""

    def __init__(self, values: np.ndarray, codes: np.ndarray, inside: np.ndarray) -> None:
        """A probe has the row of `values` that its code names."""
        self._costs = _step_costs(values, codes.astype(np.uint32), inside)  # so that one type is compiled

    def distances(self, sources: np.ndarray) -> np.ndarray:
        return swept_distances(sources, self._costs)


def swept_distances(sources: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """`costs` are by axis and flat, from each place to the next."""
    distances = np.where(sources, np.float32(0), _FAR)
    for _ in range(_ROUNDS[2 if len(sources) == 1 else 3]):
        _sweep(distances, costs)
    return distances


@kernel
def _nearest_rows(squares: np.ndarray, at: np.ndarray) -> np.ndarray:
    nearest = np.full(squares.shape, _FAR, np.float32)
    for source in range(len(at)):
        offers, reached = squares[source], 0
        for n in range(len(offers)):
            reached += offers[n] < _FAR
        for target in range(len(at) if reached else 0):
            row, apart = nearest[target], (at[target] - at[source]) ** 2
            for n in range(len(row)):
                row[n] = _least(row[n], offers[n] + apart)
    return nearest


@kernel
def _step_costs(values: np.ndarray, codes: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """By axis and flat, from each probe to the next. Changes within the noise count for little."""
    count, (_, height, width) = codes.size, codes.shape
    flat, live = codes.ravel(), inside.ravel()
    costs, own = np.zeros((3, count), np.float32), np.empty(count, np.float32)
    for component in range(values.shape[1]):
        for i in range(count):
            own[i] = values[flat[i], component]
        for axis, step in enumerate((height * width, width, 1)):
            squares, later = costs[axis], own[step:]
            for i in range(len(later)):
                squares[i] += (later[i] - own[i]) ** 2
    for axis, step in enumerate((height * width, width, 1)):
        squares, live_later = costs[axis], live[step:]
        for i in range(len(live_later)):
            change = squares[i] / (np.sqrt(squares[i]) + np.float32(1)) + _LENGTH_COST
            squares[i] = change if live[i] & live_later[i] else _OUTSIDE_COST
    return costs


@kernel
def _sweep(distances: np.ndarray, costs: np.ndarray) -> None:
    """Both ways along each axis. The inner loops are over lines that do not wait for each other."""
    depth, height, width = distances.shape
    flat, area = distances.ravel(), height * width
    for z in range(depth):
        plane, across, along = flat[z * area : (z + 1) * area], costs[1, z * area :], costs[2, z * area :]
        _sweep_rows(plane, across, height, width)
        for x in range(width - 1):
            for y in range(height):
                i, after = np.uint64(y * width + x), np.uint64(y * width + x + 1)
                plane[after] = _least(plane[after], plane[i] + along[i])
        for x in range(width - 2, -1, -1):
            for y in range(height):
                i, after = np.uint64(y * width + x), np.uint64(y * width + x + 1)
                plane[i] = _least(plane[i], plane[after] + along[i])
    _sweep_rows(flat, costs[0], depth, area)


@inlined
def _sweep_rows(distances: np.ndarray, costs: np.ndarray, rows: int, length: int) -> None:
    for turn in range(2 * rows - 2):
        forth = turn < rows - 1
        first = (turn if forth else 2 * rows - 3 - turn) * length
        source, target = (first, first + length) if forth else (first + length, first)
        offers, row, steps = distances[source:], distances[target:], costs[first:]
        for n in range(length):
            row[n] = _least(row[n], offers[n] + steps[n])


@inlined
def _least(one: np.float32, other: np.float32) -> np.float32:
    """Unlike `min`, this becomes a vector instruction."""
    return one if one < other else other
