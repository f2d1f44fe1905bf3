"""The operations that treat all axes alike and all labels alike, so that no weight has to learn those symmetries."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import kernel


class Sparse(NamedTuple):
    """A matrix whose row `n` holds `weights[n]` in the `columns[n]`, of which it has `width`."""

    columns: np.ndarray
    weights: np.ndarray
    width: int


def interpolation(places: Sequence[np.ndarray], shape: Sequence[int]) -> Sparse:
    """Linear, from a lattice of this `shape` to points at fractional `places` along each axis."""
    columns, weights = [np.zeros(len(places[0]), np.int32)], [np.ones(len(places[0]), np.float32)]
    for at, length in zip(places, shape, strict=True):
        if length > 1:
            low = np.minimum(at.astype(np.int32), length - 2)
            beyond = (at - low).astype(np.float32)
            columns = [one * length + side for one in columns for side in (low, low + 1)]
            weights = [one * share for one in weights for share in (1 - beyond, beyond)]
    return Sparse(np.stack(columns, axis=1), np.stack(weights, axis=1), int(np.prod(shape)))


def multiply(matrix: Sparse, values: np.ndarray, transposed: bool = False) -> np.ndarray:
    """For each label. `values` is (labels, rows, channels)."""
    found = np.zeros((len(values), matrix.width if transposed else len(matrix.columns), values.shape[2]), np.float32)
    _multiply(matrix.columns, matrix.weights, np.require(values, np.float32, ["C", "W"]), transposed, found)
    return found


def best_rivals(scores: np.ndarray) -> np.ndarray:
    """For each label along the first axis, the highest score among the others."""
    if len(scores) <= 2:
        return scores[::-1]
    found = np.empty_like(scores, order="C")
    found[1] = scores[0]
    for label in range(2, len(scores)):
        np.maximum(found[label - 1], scores[label - 1], out=found[label])
    found[0] = scores[-1]
    for label in range(len(scores) - 2, 0, -1):
        np.maximum(found[label], found[0], out=found[label])
        np.maximum(found[0], scores[label], out=found[0])
    return found


def margins(scores: np.ndarray) -> np.ndarray:
    return scores - best_rivals(scores)


@kernel
def _multiply(
    columns: np.ndarray, weights: np.ndarray, values: np.ndarray, transposed: bool, found: np.ndarray
) -> None:
    for label in range(len(values)):
        given, sums = values[label], found[label]
        for row in range(len(columns)):
            for entry in range(columns.shape[1]):
                here, there, weight = np.uint32(row), np.uint32(columns[row, entry]), weights[row, entry]
                source, target = (here, there) if transposed else (there, here)
                for channel in range(values.shape[2]):
                    sums[target, channel] += weight * given[source, channel]
