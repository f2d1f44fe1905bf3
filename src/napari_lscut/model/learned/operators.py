"""The few operations that the network is made of. Each treats all axes alike and all labels alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import kernel


class Sparse(NamedTuple):
    """Row `n` of the outcome is the sum over `m` of `weight[n, m]` times row `index[n, m]`, of `columns` rows."""

    index: np.ndarray  # type: ignore[assignment]
    weight: np.ndarray
    columns: int


def interpolation(places: Sequence[np.ndarray], shape: Sequence[int]) -> Sparse:
    """Linear, from a lattice of this `shape` to points at fractional `places` along each axis."""
    index, weight = np.zeros((len(places[0]), 1), np.int32), np.ones((len(places[0]), 1), np.float32)
    for at, length in zip(places, shape, strict=True):
        if length > 1:
            low = np.minimum(at.astype(np.int32), length - 2)[:, None]
            beyond = (at[:, None] - low).astype(np.float32)
            index = np.hstack([index * length + low, index * length + low + 1])
            weight = np.hstack([weight * (1 - beyond), weight * beyond])
    return Sparse(index, weight, int(np.prod(shape)))


def gather(matrix: Sparse, rows: np.ndarray) -> np.ndarray:
    found = np.zeros((len(matrix.index), *rows.shape[1:]), np.float32)
    _gather(matrix.index, matrix.weight, _flat(rows), _flat(found))
    return found


def scatter(matrix: Sparse, rows: np.ndarray) -> np.ndarray:
    """The transpose of `gather`."""
    found = np.zeros((matrix.columns, *rows.shape[1:]), np.float32)
    _scatter(matrix.index, matrix.weight, _flat(rows), _flat(found))
    return found


def dense(rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (rows.reshape(-1, rows.shape[-1]) @ weights).reshape(*rows.shape[:-1], -1)


def rectified(rows: np.ndarray, bias: np.ndarray) -> np.ndarray:
    found = rows + bias
    return np.maximum(found, 0, out=found)


def with_context(neighbours: Sparse, state: np.ndarray) -> np.ndarray:
    """(nodes, labels, 3 × width): the state, how the neighbours' differs, and how the best rival label's does."""
    found = np.empty((*state.shape[:2], 3 * state.shape[2]), np.float32)
    _with_context(state, gather(neighbours, state), found)
    if state.shape[1] == 1:
        found[..., 2 * state.shape[2] :] = 0
    return found


def _flat(rows: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(rows, np.float32).reshape(len(rows), -1)


@kernel
def _gather(index: np.ndarray, weight: np.ndarray, rows: np.ndarray, found: np.ndarray) -> None:
    for n in range(len(index)):
        for m in range(index.shape[1]):
            source, share = np.uint32(index[n, m]), weight[n, m]
            for c in range(rows.shape[1]):
                found[n, c] += share * rows[source, c]


@kernel
def _scatter(index: np.ndarray, weight: np.ndarray, rows: np.ndarray, found: np.ndarray) -> None:
    for n in range(len(index)):
        for m in range(index.shape[1]):
            target, share = np.uint32(index[n, m]), weight[n, m]
            for c in range(rows.shape[1]):
                found[target, c] += share * rows[n, c]


@kernel
def _with_context(state: np.ndarray, around: np.ndarray, found: np.ndarray) -> None:
    nodes, labels, width = state.shape
    parts = found.reshape(nodes, labels, 3, width)
    best, second = np.empty(width, np.float32), np.empty(width, np.float32)
    for n in range(nodes):
        for c in range(width):
            best[c] = second[c] = -np.inf
        for label in range(labels):
            for c in range(width):
                own, top = state[n, label, c], best[c]
                lower = own if own < top else top
                second[c] = lower if lower > second[c] else second[c]
                best[c] = own if own > top else top
        for label in range(labels):
            for c in range(width):
                parts[n, label, 0, c] = state[n, label, c]
            for c in range(width):
                parts[n, label, 1, c] = np.float32(2) * (around[n, label, c] - state[n, label, c])
            for c in range(width):
                own, top, next_best = state[n, label, c], best[c], second[c]
                parts[n, label, 2, c] = (next_best if own == top else top) - own
