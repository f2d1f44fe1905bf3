"""Runs the network with numpy and numba, so that users need no training framework."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

import numpy as np

from napari_lscut.model.network import operators
from napari_lscut.model.network.layers import Network
from napari_lscut.model.network.pyramid import Level

_SHIPPED = files(__package__) / "weights.npz"


class NumpyNetwork(Network):
    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights = weights

    def weight(self, name: str, *shape: int) -> np.ndarray:
        return self._weights[name]

    def affine(self, rows: np.ndarray, matrix: np.ndarray, bias: np.ndarray) -> np.ndarray:
        found = rows @ matrix
        return np.add(found, bias, out=found)

    def rectified(self, state: np.ndarray) -> np.ndarray:
        return np.maximum(state, 0, out=state)

    def multiply(self, matrix: operators.Sparse, state: np.ndarray, transposed: bool = False) -> np.ndarray:
        return operators.multiply(matrix, state, transposed)

    def best_rivals(self, level: Level, state: np.ndarray) -> np.ndarray:
        return operators.best_rivals(state)

    def at_nodes(self, level: Level, by_label: np.ndarray) -> np.ndarray:
        return by_label[:, None]

    def means(self, level: Level, regions: np.ndarray, state: np.ndarray) -> np.ndarray:
        return regions.swapaxes(1, 2) @ state / (regions.sum(axis=1)[..., None] + 1e-6)

    def joined(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts, axis=-1)


def read_network(source: Traversable) -> NumpyNetwork:
    with source.open("rb") as file, np.load(file) as stored:
        return NumpyNetwork(
            {name: stored[name].astype(np.float32) for name in stored if stored[name].dtype.kind == "f"}
        )


@cache
def shipped_network() -> NumpyNetwork:
    return read_network(_SHIPPED)


def weights_name() -> str:
    """It changes whenever the shipped weights do."""
    return hashlib.sha256(_SHIPPED.read_bytes()).hexdigest()[:12]
