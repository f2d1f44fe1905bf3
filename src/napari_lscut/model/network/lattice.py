"""The voxels at which the network looks at the image, for one label.

These probes cover the whole grid, but crowd around the label, so a small structure in a large scan gets as many as a
large one. Each cell of the network's first level holds two probes along each axis.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_lscut.model.network.prompts import NO_VOXELS, Prompts
from napari_lscut.model.prepare.grid import Grid, trimmed_box

# The network halves each side four times.
_STEP = 16
_FEWEST = {3: (16, 32, 32), 2: (1, 64, 64)}
_EVERYWHERE = 0.12
_NEWEST = 0.25
_SMALLEST = 8
# A few stray voxels must not widen a region's box.
_STRAYS = 0.004


@dataclass(frozen=True)
class Lattice:
    """Its axes are the grid's `axes`. Along each it probes the `voxels`, and is then padded to its `shape`.

    The axes' order and direction follow from the prompts, so that a flipped or transposed scan gives the same result.
    """

    grid: Grid
    axes: tuple[int, ...]
    voxels: tuple[np.ndarray, ...]
    shape: tuple[int, ...]

    @property
    def is_flat(self) -> bool:
        return self.shape[0] == 1

    @cached_property
    def cell_shape(self) -> tuple[int, ...]:
        return tuple((length + 1) // 2 for length in self.shape)

    @cached_property
    def padded(self) -> tuple[np.ndarray, ...]:
        """`voxels`, with the last repeated."""
        return tuple(at[np.minimum(np.arange(n), len(at) - 1)] for at, n in zip(self.voxels, self.shape, strict=True))

    @cached_property
    def probes(self) -> np.ndarray:
        return self.flat_indices(self.padded)

    @cached_property
    def inside(self) -> np.ndarray:
        inside, real = np.zeros(self.shape, bool), tuple(slice(len(at)) for at in self.voxels)
        inside[real] = self.grid.count == self.grid.inside.size or self.grid.inside.ravel().take(self.probes[real])
        return inside

    @cached_property
    def places(self) -> tuple[np.ndarray, ...]:
        """For each voxel along each of its axes, a fractional index of probes."""
        return tuple(
            np.interp(np.arange(self.grid.shape[axis]), np.sort(at), np.argsort(at))
            for axis, at in zip(self.axes, self.voxels, strict=True)
        )

    @cached_property
    def strides(self) -> tuple[np.ndarray, ...]:
        """For each cell along each axis, the voxels from probe to probe."""
        steps = [np.abs(np.gradient(at)) if len(at) > 1 else np.ones(1) for at in self.padded]
        return tuple(np.maximum(_by_cell(one), 1) for one in steps)

    @cached_property
    def centres(self) -> tuple[np.ndarray, ...]:
        """Of the cells, in millimetres."""
        return tuple(_by_cell(at * self.grid.spacing[axis]) for axis, at in zip(self.axes, self.padded, strict=True))

    @cached_property
    def sides(self) -> tuple[np.ndarray, ...]:
        """Of the cells, in millimetres."""
        return tuple(2 * one * self.grid.spacing[axis] for axis, one in zip(self.axes, self.strides, strict=True))

    @cached_property
    def finest_side(self) -> float:
        return float(min(side.min() for side in self.sides[self.is_flat :]))

    def flat_indices(self, voxels: Sequence[np.ndarray]) -> np.ndarray:
        """Into the grid, for every combination of these `voxels` along its axes."""
        _, height, width = self.grid.shape
        z, y, x = (at * (height * width, width, 1)[axis] for axis, at in zip(self.axes, voxels, strict=True))
        return (z[:, None] + y)[..., None] + x

    def nearest(self, voxels: np.ndarray) -> tuple[np.ndarray, ...]:
        """The probe for each voxel, as an index."""
        positions = np.unravel_index(voxels, self.grid.shape)
        return tuple((at[positions[axis]] + 0.5).astype(int) for axis, at in zip(self.axes, self.places, strict=True))


def fit_lattice(prompts: Prompts, label: int, size: int | tuple[int, ...]) -> Lattice:
    """`size` is the most probes that it may have, or else its shape."""
    grid = prompts.views.grid
    densities, lengths = _densities(prompts, label), np.array(grid.shape)
    # So that probes are about as far apart along each axis, where they are densest.
    extents = np.array([step / density.max() for step, density in zip(grid.spacing, densities, strict=True)])
    wanted = _wanted_counts(extents, lengths, int(np.prod(size)))
    leanings = _leanings(prompts, label, densities)
    axes = tuple(np.lexsort((np.round(np.abs(leanings), 9), np.round(extents, 6), np.round(wanted, 6))).tolist())
    shape = size if isinstance(size, tuple) else _shape(wanted[list(axes)], lengths[list(axes)], size)
    voxels = [
        lengths[axis] - 1 - _spread(densities[axis][::-1], count)
        if leanings[axis] > 0
        else _spread(densities[axis], count)
        for axis, count in zip(axes, shape, strict=True)
    ]
    return Lattice(grid, axes, tuple(voxels), shape)


def _leanings(prompts: Prompts, label: int, densities: list[np.ndarray]) -> np.ndarray:
    """By axis, to which side the label lies. The gestures decide where its box is in the middle."""
    grid = prompts.views.grid
    leanings = np.array([density @ np.linspace(-1, 1, len(density)) for density in densities])
    for other, voxels in prompts.marks.items():
        middle = grid.positions(voxels).mean(axis=0)
        leanings += (1 if other == label else 0.01) * (2 * middle + 1 - grid.shape) / grid.shape
    return leanings * (np.array(grid.shape) > 1)


class _Box(NamedTuple):
    """Its first and last voxel, in millimetres."""

    low: np.ndarray
    high: np.ndarray

    @property
    def size(self) -> float:
        return float((self.high - self.low).max())

    def joined(self, other: "_Box | None") -> "_Box":
        return _Box(np.minimum(self.low, other.low), np.maximum(self.high, other.high)) if other else self

    def densities(self, grid: Grid, least_side: float, falloff: float) -> list[np.ndarray]:
        """Even within the box, and with heavy tails, since a structure may reach much farther than it seems."""
        halves = np.maximum(self.high - self.low, least_side) / 2
        found = []
        for length, step, middle, half in zip(
            grid.shape, grid.spacing, (self.low + self.high) / 2, halves, strict=True
        ):
            density = (1 + np.maximum(np.abs(np.arange(length) * step - middle) - half, 0) / falloff) ** -2.0
            found.append(density / density.sum())
        return found


def _densities(prompts: Prompts, label: int) -> list[np.ndarray]:
    grid = prompts.views.grid
    extent = np.subtract(grid.shape, 1) * grid.spacing
    outlined = [outline.voxels for outline in prompts.outlines.get(label, ())]
    drawn = _box_around(grid, np.concatenate([prompts.marks.get(label, NO_VOXELS), *outlined]))
    region, is_surround = _region_box(prompts, label)
    if region:
        box = region if is_surround else region.joined(drawn)
        size = max(box.size, _SMALLEST * grid.finest)
        densities = box.densities(grid, 0.3 * size, 0.3 * size)
    else:
        box = drawn or _Box(np.zeros(3), extent)
        size = (
            max(box.size, _SMALLEST * grid.finest) if outlined else max(1.4 * box.size, extent.max() / 6, grid.finest)
        )
        densities = box.densities(grid, 0.8 * size, 0.5 * size)
    if prompts.newest and (newest := _box_around(grid, prompts.newest.voxels)):
        reach = max(1.5 * newest.size, size / 3)
        near = newest.densities(grid, reach, reach / 2)
        densities = [(1 - _NEWEST) * one + _NEWEST * other for one, other in zip(densities, near, strict=True)]
    return [(1 - _EVERYWHERE) * density + _EVERYWHERE / len(density) for density in densities]


def _box_around(grid: Grid, voxels: np.ndarray) -> _Box | None:
    if not len(voxels):
        return None
    positions = np.array([(at.min(), at.max()) for at in np.unravel_index(voxels, grid.shape)])
    return _Box(*(positions.T * grid.spacing))


def _region_box(prompts: Prompts, label: int) -> tuple[_Box | None, bool]:
    """Around the label in the last result or its prior; or, if it fills most of the scan, around what it surrounds."""
    grid = prompts.views.grid
    if prompts.last is None and label not in prompts.priors:
        return None, False
    region = (prompts.priors[label] > 0 if prompts.last is None else prompts.last == label).reshape(grid.shape)
    if is_surround := bool(np.count_nonzero(region) > grid.count / 2):
        region = grid.inside & ~region
    if not region.any():
        return None, False
    return _Box(*(trimmed_box(region, _STRAYS) * grid.spacing)), is_surround


def _wanted_counts(extents: np.ndarray, lengths: np.ndarray, most: int) -> np.ndarray:
    per_millimetre = np.geomspace(0.5 / extents.max(), (lengths / extents).max() * 1.01, 200)[:, None]
    options = np.clip(per_millimetre * extents, 1, lengths)
    return options[options.prod(axis=1) <= most][-1]


def _shape(wanted: np.ndarray, lengths: np.ndarray, most: int) -> tuple[int, ...]:
    fewest = np.array(_FEWEST[2 if lengths[0] == 1 else 3])
    shape = np.where(fewest > 1, np.maximum(np.ceil(wanted / _STEP) * _STEP, fewest), 1)
    while shape.prod() > 1.15 * most and (shape > fewest).any():
        shape[np.where(shape > fewest, shape / wanted, 0).argmax()] -= _STEP
    return tuple(shape.astype(int).tolist())


def _spread(density: np.ndarray, count: int) -> np.ndarray:
    """`count` voxels, or all of them, and none twice."""
    if count >= len(density):
        return np.arange(len(density))
    ranked = np.sort(density)[::-1]
    # The densest voxels get one probe each, and the others share the rest.
    scales = (count - np.arange(count)) / np.cumsum(ranked[::-1])[::-1][:count]
    shares = np.minimum(density * scales[np.argmax(scales * ranked[:count] <= 1)], 1)
    found = np.searchsorted(np.cumsum(shares), np.arange(count) + 0.5 - 1e-6)
    return np.unique(found)


def _by_cell(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, min(len(values), 2)).mean(axis=1)
