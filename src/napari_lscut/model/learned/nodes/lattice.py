"""The coarse lattice on which the network runs. Its nodes crowd around the strokes, so that a small structure in a
large scan gets as many as a large one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_lscut.model.learned.operators import Sparse, interpolation
from napari_lscut.model.prepare.grid import Grid

MOST_NODES = {3: 10_000, 2: 7_000}
_EVERYWHERE = 0.3
_FEWEST_VOXELS = 3


@dataclass(frozen=True)
class Lattice:
    """`edges[axis][i]` is how many nodes lie before voxel `i`, as a fraction."""

    grid: Grid
    edges: tuple[np.ndarray, ...]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(round(edges[-1]) for edges in self.edges)

    @cached_property
    def places(self) -> tuple[np.ndarray, ...]:
        """By axis, each voxel's centre as a fractional index of nodes."""
        return tuple(((edges[1:] + edges[:-1] - 1) / 2).clip(0, round(edges[-1]) - 1) for edges in self.edges)

    def voxel_at(self, axis: int, nodes: np.ndarray) -> np.ndarray:
        return np.interp(nodes + 0.5, self.edges[axis], np.arange(len(self.edges[axis])) - 0.5)

    def centres(self) -> list[np.ndarray]:
        """By axis, in millimetres."""
        return [self.voxel_at(axis, np.arange(n)) * self.grid.spacing[axis] for axis, n in enumerate(self.shape)]

    def widths(self) -> list[np.ndarray]:
        return [
            np.diff(self.voxel_at(axis, np.arange(n + 1) - 0.5)) * self.grid.spacing[axis]
            for axis, n in enumerate(self.shape)
        ]

    def middles(self) -> np.ndarray:
        """The voxel at each node."""
        places = [np.rint(self.voxel_at(axis, np.arange(n))).astype(np.int64) for axis, n in enumerate(self.shape)]
        return np.ravel_multi_index(np.ix_(*places), self.grid.shape, mode="clip").ravel()

    def probes(self) -> np.ndarray:
        """(nodes, probes): voxels spread evenly through each node."""
        across = 3 if min(self.grid.shape) == 1 else 2
        voxels = np.zeros((1,) * 6, np.int64)
        for axis, (nodes, length) in enumerate(zip(self.shape, self.grid.shape, strict=True)):
            count = across if nodes < length else 1
            at = np.rint(self.voxel_at(axis, np.arange(nodes)[:, None] + (np.arange(count) + 0.5) / count - 0.5))
            shape = [nodes if n == axis else count if n == axis + 3 else 1 for n in range(6)]
            voxels = voxels * length + at.clip(0, length - 1).astype(np.int64).reshape(shape)
        return voxels.reshape(np.prod(self.shape), -1)

    def node_of(self, positions: np.ndarray) -> np.ndarray:
        nearest = [np.rint(places).astype(np.int64)[at] for places, at in zip(self.places, positions.T, strict=True)]
        return np.ravel_multi_index(nearest, self.shape)

    def spread_to(self, voxels: np.ndarray) -> Sparse:
        at = self.grid.positions(voxels).T
        return interpolation([places[index] for places, index in zip(self.places, at, strict=True)], self.shape)


def fit_lattice(grid: Grid, centres: np.ndarray, reaches: np.ndarray, most_nodes: float) -> Lattice:
    """`centres` and `reaches` are (labels, 3), in millimetres: where each label is, and how far it may go."""
    densities = []
    for axis, length in enumerate(grid.shape):
        at = np.arange(length)[:, None] * grid.spacing[axis]
        bells = np.exp(
            -(((at - centres[:, axis]) / np.maximum(reaches[:, axis], _FEWEST_VOXELS * grid.finest)) ** 2) / 2
        )
        densities.append(_EVERYWHERE / length + (1 - _EVERYWHERE) * (bells / (bells.sum(axis=0) + 1e-30)).mean(axis=1))
    # So that nodes are about cubes where they are densest.
    extents = np.array([size * d.sum() ** 2 / (d**2).sum() for size, d in zip(grid.spacing, densities, strict=True)])
    counts = _counts(extents, np.array(grid.shape), most_nodes)
    return Lattice(grid, tuple(map(_edges, densities, counts)))


def _counts(extents: np.ndarray, lengths: np.ndarray, most: float) -> Sequence[int]:
    per_millimetre = np.geomspace(0.5 / extents.max(), (lengths / extents).max(), 400)[:, None]
    options = np.clip(np.rint(per_millimetre * extents), 1, lengths)
    return options[options.prod(axis=1) <= most][-1].astype(int).tolist()


def _edges(density: np.ndarray, count: int) -> np.ndarray:
    """No node is narrower than a voxel."""
    density = density * (count / density.sum())
    for _ in range(len(density)):
        full = density >= 1
        if density.max() <= 1 + 1e-9 or full.all():
            break
        density = np.where(full, 1, density * (count - full.sum()) / density[~full].sum())
    return np.r_[0, np.cumsum(density)]
