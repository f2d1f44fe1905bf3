"""The lattice at several scales, with each node's neighbours."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_lscut.model.network.layout import lengths
from napari_lscut.model.network.operators import Sparse, interpolation, multiply

LEVELS = 5


class Links(NamedTuple):
    """(faces, nodes). `other` is the node across a face. Where there is none, `length` is infinite.

    `change` is the difference in intensity, in units of its mean.
    """

    other: np.ndarray
    length: np.ndarray
    change: np.ndarray


class Level(NamedTuple):
    """`around` gives how a node's neighbours differ from it, and those across an edge of the image count least.

    `up` brings the next coarser level to this one, and the transpose of `down` averages this one into that.
    """

    around: Sparse
    up: Sparse
    down: Sparse


def link_nodes(centres: Sequence[np.ndarray], values: np.ndarray, inside: np.ndarray) -> Links:
    """`values` is (nodes, components), and `inside` is each node's share of voxels that take part."""
    shape = tuple(map(len, centres))
    other, steps = _faces(shape), np.zeros((max(2 * sum(n > 1 for n in shape), 1), *shape), np.float32)
    for number, axis in enumerate(np.flatnonzero(np.array(shape) > 1).tolist()):
        apart = np.diff(centres[axis], prepend=centres[axis][0], append=centres[axis][-1])
        np.moveaxis(steps[2 * number], axis, -1)[...] = apart[:-1]
        np.moveaxis(steps[2 * number + 1], axis, -1)[...] = apart[1:]
    steps, live = steps.reshape(other.shape), inside > 0.01
    linked = (steps > 0) & live & live.take(other)
    change = lengths(np.stack([one.take(other) - one for one in values.T])) * linked
    usual = np.float32(change.sum() / max(linked.sum(), 1) + 1e-6)
    return Links(other, np.where(linked, steps, np.float32(np.inf)), change / usual)


def build_pyramid(links: Links, centres: Sequence[np.ndarray], values: np.ndarray, inside: np.ndarray) -> list[Level]:
    levels = []
    for _ in range(LEVELS):
        count, shortest = len(inside), np.float32(links.length.min(initial=1e30))
        pulls = (0.1 + 1 / (1 + links.change**2)) * (shortest / links.length) ** 2 * inside.take(links.other)
        pulls *= 2 / (pulls.sum(axis=0) + np.float32(1e-20))
        columns, weights = [*links.other, np.arange(count, dtype=np.int32)], [*pulls, -pulls.sum(axis=0)]
        around = Sparse(np.stack(columns, axis=1), np.stack(weights, axis=1, dtype=np.float32), count)
        up, held = _doubling(tuple(map(len, centres))), inside + np.float32(1e-4)
        sums = multiply(up, np.column_stack([np.ones_like(held), held, values * held[:, None]])[None], True)[0]
        levels.append(Level(around, up, up._replace(weights=up.weights * held[:, None] / sums[:, 1].take(up.columns))))
        centres = [np.interp(_places((len(at) + 1) // 2, len(at)), np.arange(len(at)), at) for at in centres]
        values, inside = sums[:, 2:] / sums[:, 1:2], sums[:, 1] / sums[:, 0]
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
    return np.stack(sides or [nodes.ravel()])
