"""The lattice at several scales, with each node's neighbours."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import kernel
from napari_lscut.model.learned.operators import Sparse, interpolation, scatter

LEVELS = 5


class NodeLinks(NamedTuple):
    """(nodes, faces). `other` is the node across a face, or the node itself, and then `length` is infinite.

    `change` is the difference in intensity, in units of its mean.
    """

    other: np.ndarray
    length: np.ndarray
    change: np.ndarray


class PyramidLevel(NamedTuple):
    """`up` brings the next coarser level to this one, and the transpose of `down` averages this one into that."""

    neighbours: Sparse
    up: Sparse
    down: Sparse


def link_nodes(centres: Sequence[np.ndarray], values: np.ndarray, inside: np.ndarray) -> NodeLinks:
    shape = tuple(map(len, centres))
    other = _faces(shape)
    places = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1).reshape(-1, 3)
    length, change = _measure(other, places, values, inside)
    used = change[length < np.inf]
    return NodeLinks(other, length, change / np.float32(used.mean() + 1e-6 if len(used) else 1))


def build_pyramid(
    links: NodeLinks, centres: Sequence[np.ndarray], values: np.ndarray, inside: np.ndarray
) -> list[PyramidLevel]:
    """`inside` is each node's share of voxels that take part."""
    levels = []
    for _ in range(LEVELS):
        weight = (0.1 + 1 / (1 + links.change**2)) * (links.length.min(initial=1e9) / links.length) ** 2
        weight = weight * inside[links.other] + np.float32(1e-9) * (links.other == np.arange(len(inside))[:, None])
        total = weight.sum(axis=1, keepdims=True)
        neighbours = Sparse(links.other, weight / np.where(total > 0, total, 1), len(inside))
        up = _doubling(tuple(map(len, centres)))
        held = up._replace(weight=up.weight * (inside[:, None] + np.float32(1e-4)))
        mass = scatter(held, np.ones(len(inside), np.float32))
        down = held._replace(weight=held.weight / mass[up.index])
        levels.append(PyramidLevel(neighbours, up, down))
        centres = [np.interp(_places((len(at) + 1) // 2, len(at)), np.arange(len(at)), at) for at in centres]
        values, inside = scatter(down, values), mass / scatter(up, np.ones(len(inside), np.float32))
        links = link_nodes(centres, values, inside)
    return levels


def _places(count: int, among: int) -> np.ndarray:
    """The same from either end, so that a flip changes nothing."""
    return ((np.arange(count) + 0.5) * among / count - 0.5).clip(0, among - 1)


@lru_cache(16)
def _doubling(shape: tuple[int, ...]) -> Sparse:
    halves = [(length + 1) // 2 for length in shape]
    places = np.meshgrid(*map(_places, shape, halves), indexing="ij")
    return interpolation([at.ravel() for at in places], halves)


@lru_cache(16)
def _faces(shape: tuple[int, ...]) -> np.ndarray:
    nodes = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    sides = [
        nodes.take(np.arange(length) + way, axis, mode="clip").ravel()
        for axis, length in enumerate(shape)
        if length > 1
        for way in (-1, 1)
    ]
    return np.stack(sides or [nodes.ravel()], axis=1)


@kernel
def _measure(
    other: np.ndarray, places: np.ndarray, values: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    length, change = np.full(other.shape, np.inf, np.float32), np.zeros(other.shape, np.float32)
    for n in range(len(other)):
        for face in range(other.shape[1]):
            m = other[n, face]
            if m != n and min(inside[n], inside[m]) > 0.01:
                apart = squared = 0.0
                for axis in range(3):
                    apart += abs(places[n, axis] - places[m, axis])
                for channel in range(values.shape[1]):
                    squared += (values[n, channel] - values[m, channel]) ** 2
                length[n, face], change[n, face] = apart, np.sqrt(squared)
    return length, change
