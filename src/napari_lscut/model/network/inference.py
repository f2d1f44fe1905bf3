"""Runs the network with numpy and numba, so that users need no training framework."""

import hashlib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from importlib.resources.abc import Traversable

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut._support.simd import TILE_CHANNELS, TILE_PIXELS, store_tile
from napari_lscut.model.network.features import Inputs
from napari_lscut.model.network.layers import Network, Outputs

_SHIPPED = files(__package__) / "weights.npz"
# Fewer multiplications are not worth a thread.
_PRODUCTS_AT_ONCE = 2**26


class NumpyNetwork(Network):
    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self._weights = weights
        self._tiled: dict[tuple[str, bool], np.ndarray] = {}

    def predict(self, inputs: Inputs) -> Outputs:
        """For one label, with no axis for the batch."""
        return Outputs(*(output[0] for output in self(Inputs(*(array[None] for array in inputs)))))

    def weight(self, name: str, *shape: int) -> np.ndarray:
        return self._weights[name]

    def convolve(self, name: str, state: np.ndarray, width: int, side: int, flat: bool) -> np.ndarray:
        if (name, flat) not in self._tiled:
            tiles = self.kernel(name, state.shape[-1], width, side, flat).reshape(
                -1, width // TILE_CHANNELS, TILE_CHANNELS
            )
            self._tiled[name, flat] = np.ascontiguousarray(tiles.transpose(1, 0, 2)).reshape(width // TILE_CHANNELS, -1)
        source, sides, stride = np.ascontiguousarray(state[0]), (1 if flat else side, side, side), 4 - side
        if side == 3:
            padded = np.zeros(np.add(source.shape, (sides[0] - 1, 2, 2, 0)), np.float32)
            padded[slice(None) if flat else slice(1, -1), 1:-1, 1:-1], source = source, padded
        steps = (source[0].size, source[0, 0].size, source.shape[3])
        z, y, x = (np.arange(0, source.shape[axis] - sides[axis] + 1, stride) * steps[axis] for axis in range(3))
        firsts = (z[:, None, None] + y[:, None] + x).ravel()
        taps = (np.arange(sides[0])[:, None] * steps[0] + np.arange(side) * steps[1]).ravel()
        sums, tiles = np.empty((len(firsts), width), np.float32), self._tiled[name, flat]
        pixels = TILE_PIXELS * max(_PRODUCTS_AT_ONCE // tiles.size // TILE_PIXELS, 1)
        in_chunks(_convolve, len(firsts), source.ravel(), firsts, taps, tiles, sums, size=pixels)
        return sums.reshape(1, len(z), len(y), len(x), width)

    def floats(self, array: np.ndarray) -> np.ndarray:
        return array.astype(np.float32)

    def look_up(self, tables: np.ndarray, codes: np.ndarray) -> np.ndarray:
        return tables[0].take(codes, axis=0)

    def rectified(self, state: np.ndarray) -> np.ndarray:
        return np.maximum(state, 0)

    def normalised(self, state: np.ndarray) -> np.ndarray:
        return _normalised(state.ravel(), np.zeros(state.shape[-1], np.float32), -np.inf).reshape(state.shape)

    def attention(self, queries: np.ndarray, keys: np.ndarray, values: np.ndarray) -> np.ndarray:
        # Both are normalised, so the exponent is small.
        shares = np.exp(queries @ keys.swapaxes(-1, -2) * queries.shape[-1] ** -0.5)
        return shares @ values / shares.sum(axis=-1, keepdims=True)

    def permuted(self, array: np.ndarray, *axes: int) -> np.ndarray:
        return array.transpose(axes)

    def _activated(self, name: str, state: np.ndarray) -> np.ndarray:
        """In one pass."""
        return _normalised(state.ravel(), self._weights[f"{name} bias"], 0.0).reshape(state.shape)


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


@kernel
def _normalised(state: np.ndarray, bias: np.ndarray, least: float) -> np.ndarray:
    found, width, floor = np.empty_like(state), np.uint64(len(bias)), np.float32(least)
    for pixel in range(np.uint64(len(state)) // width):
        first, squares = pixel * width, np.float32(0)
        for n in range(width):
            squares += state[first + n] * state[first + n]
        scale = np.float32(1) / np.sqrt(squares / np.float32(width) + np.float32(1e-5))
        for n in range(width):
            value = state[first + n] * scale + bias[n]
            found[first + n] = value if value > floor else floor
    return found


@kernel
def _convolve(
    start: int, stop: int, source: np.ndarray, firsts: np.ndarray, taps: np.ndarray, tiles: np.ndarray, sums: np.ndarray
) -> None:
    flat, width, run = sums.ravel(), sums.shape[1], tiles.shape[1] // TILE_CHANNELS // len(taps)
    for tile in range(len(tiles)):
        weights, at = tiles[tile], tile * TILE_CHANNELS
        for a in range(start, stop, TILE_PIXELS):
            b, c, d = min(a + 1, stop - 1), min(a + 2, stop - 1), min(a + 3, stop - 1)
            ats = (a * width + at, b * width + at, c * width + at, d * width + at)
            store_tile(flat, ats, source, (firsts[a], firsts[b], firsts[c], firsts[d]), taps, run, weights)
