"""The coarse lattice on which the network runs.

Its nodes cover the whole grid, but crowd around the gestures, so a small structure in a large scan gets as many as a
large one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_lscut.model.network.layout import Cloud, Layout
from napari_lscut.model.network.prompts import Prompts, thinned
from napari_lscut.model.prepare.grid import Grid

# The share of the nodes along each axis that is spread evenly.
_EVERYWHERE = 0.27
_FEWEST_VOXELS = 3
# A click says nothing of its structure's size. These are two guesses, as shares of the scan's.
_CLICK_REACHES = (0.05, 0.17)
_MOST_COUNTED = 4000

Focus = tuple[np.ndarray, np.ndarray]  # a Gaussian's centre and deviations, in millimetres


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

    @cached_property
    def centres(self) -> list[np.ndarray]:
        """By axis, in millimetres."""
        return [self.voxel_at(axis, np.arange(n)) * self.grid.spacing[axis] for axis, n in enumerate(self.shape)]

    @cached_property
    def points(self) -> np.ndarray:
        """(3, nodes), in millimetres."""
        return _by_node(self.centres)

    @cached_property
    def widths(self) -> np.ndarray:
        """(axes, nodes), in millimetres, for the axes that have more than one voxel."""
        borders = [self.voxel_at(axis, np.arange(n + 1) - 0.5) for axis, n in enumerate(self.shape)]
        widths = _by_node([np.diff(at) * step for at, step in zip(borders, self.grid.spacing, strict=True)])
        return widths[np.array(self.grid.shape) >= min(max(self.grid.shape), 2)]

    @cached_property
    def side(self) -> np.ndarray:
        """Of a cube as large as each node."""
        return np.exp(np.log(self.widths).mean(axis=0))

    @cached_property
    def probes(self) -> np.ndarray:
        """(nodes, probes): voxels spread evenly through each node, which stand for it."""
        across, voxels = 3 if min(self.grid.shape) == 1 else 2, np.zeros((1,) * 6, np.int64)
        for axis, (nodes, length) in enumerate(zip(self.shape, self.grid.shape, strict=True)):
            count = across if nodes < length else 1
            at = np.rint(self.voxel_at(axis, np.arange(nodes)[:, None] + (np.arange(count) + 0.5) / count - 0.5))
            shape = [nodes if n == axis else count if n == axis + 3 else 1 for n in range(6)]
            voxels = voxels * length + at.clip(0, length - 1).astype(np.int64).reshape(shape)
        return voxels.reshape(np.prod(self.shape), -1)

    def voxel_at(self, axis: int, nodes: np.ndarray) -> np.ndarray:
        return np.interp(nodes + 0.5, self.edges[axis], np.arange(len(self.edges[axis])) - 0.5)

    def places_of(self, voxels: np.ndarray) -> list[np.ndarray]:
        return [at[index] for at, index in zip(self.places, np.unravel_index(voxels, self.grid.shape), strict=True)]

    def nodes_of(self, voxels: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index([np.rint(at).astype(int) for at in self.places_of(voxels)], self.shape)


def fit_lattice(prompts: Prompts, layout: Layout, most_nodes: float) -> Lattice:
    grid, densities = prompts.grid, []
    centres, reaches = map(np.array, zip(*_foci(prompts, layout), strict=True))
    for axis, length in enumerate(grid.shape):
        apart = np.arange(length)[:, None] * grid.spacing[axis] - centres[:, axis]
        bells = np.exp(-((apart / np.maximum(reaches[:, axis], _FEWEST_VOXELS * grid.finest)) ** 2) / 2) + 1e-30
        densities.append(_EVERYWHERE / length + (1 - _EVERYWHERE) * (bells / bells.sum(axis=0)).mean(axis=1))
    # So that nodes are about cubes where they are densest.
    extents = grid.spacing / [(density**2).sum() for density in densities]
    return Lattice(grid, tuple(map(_edges, densities, _counts(extents, np.array(grid.shape), most_nodes))))


def _foci(prompts: Prompts, layout: Layout) -> list[Focus]:
    grid, found, bystanders = prompts.grid, [], prompts.bystanders()
    for position, label in enumerate(prompts.labels):
        own = layout.clouds[position]
        if label in bystanders or (
            label == prompts.background and (prompts.newest or not prompts.painted[label].is_brushed)
        ):
            continue
        if region := _region(prompts, label):
            found.append(region.focus(1.1 * region.radius))
            found += [region.focus(2.5 * region.radius)] * (prompts.is_pointed(label) and not prompts.newest)
        elif outlines := prompts.painted[label].outlines:
            found.append(own.focus(1.1 * max(one.radius for one in outlines)))
        elif prompts.is_pointed(label):
            found += [own.focus(share * layout.extent) for share in _CLICK_REACHES]
        else:
            found.append(own.focus(layout.sizes[position]))
    if prompts.newest:
        newest = Cloud(grid, prompts.newest.voxels)
        least = min((reach.mean() for _, reach in found), default=layout.extent / 4) / 3
        found += [newest.focus(max(1.7 * newest.radius + 2 * grid.finest, least))] * max(len(found), 1)
    return found


def _region(prompts: Prompts, label: int) -> Cloud | None:
    """The label in the last result or in its prior, with its gestures."""
    if prompts.last is None and label not in prompts.priors:
        return None
    voxels = np.flatnonzero(prompts.priors[label] > 0 if prompts.last is None else prompts.last == label)
    if not len(voxels):
        return None
    marks = prompts.marks[label]
    return Cloud(prompts.grid, np.concatenate([thinned(voxels, _MOST_COUNTED), thinned(marks, _MOST_COUNTED // 8)]))


def _counts(extents: np.ndarray, lengths: np.ndarray, most: float) -> Sequence[int]:
    per_millimetre = np.geomspace(0.5 / extents.max(), (lengths / extents).max(), 400)[:, None]
    options = np.clip(np.rint(per_millimetre * extents), 1, lengths)
    return options[options.prod(axis=1) <= most][-1].astype(int).tolist()


def _edges(density: np.ndarray, count: int) -> np.ndarray:
    """The densest voxels get one node each, and the others share the rest."""
    ranked = np.sort(density)[::-1]
    scales = (count - np.arange(count)) / np.cumsum(ranked[::-1])[::-1][:count]
    return np.r_[0, np.cumsum(np.minimum(density * scales[np.argmax(scales * ranked[:count] <= 1 + 1e-9)], 1))]


def _by_node(by_axis: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*np.ix_(*by_axis)), dtype=np.float32).reshape(3, -1)
