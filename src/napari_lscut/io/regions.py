"""A part of a grid, kept as a box and the voxels in it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut.analysis.change import box_around
from napari_lscut.io.volume import Volume


class Region(NamedTuple):
    """The box starts at the voxel `corner`, and may reach beyond the grid. `inside` is a mask, or labels.

    `grid` is given only where it is not that of the other structures.
    """

    corner: tuple[int, ...]
    inside: np.ndarray
    grid: Volume | None = None

    @property
    def box(self) -> tuple[slice, ...]:
        return tuple(slice(at, at + size) for at, size in zip(self.corner, self.inside.shape, strict=True))

    def within(self, corner: Sequence[int], shape: Sequence[int]) -> np.ndarray:
        """Cropped and padded to another box."""
        found, start = np.zeros(shape, self.inside.dtype), np.subtract(self.corner, corner)
        low, high = np.clip(start, 0, shape), np.clip(start + self.inside.shape, 0, shape)
        if (high > low).all():
            found[tuple(map(slice, low, high))] = self.inside[tuple(map(slice, low - start, high - start))]
        return found


def region_of(inside: np.ndarray, corner: Sequence[int] = (0, 0, 0)) -> Region:
    """In the smallest box."""
    if not inside.any():
        return Region((0, 0, 0), np.zeros((0, 0, 0), inside.dtype))
    box = box_around(inside.T)[::-1] if inside.flags.f_contiguous else box_around(inside)
    return Region(
        tuple(int(at + side.start) for at, side in zip(corner, box, strict=True)), inside[box].copy(order="K")
    )


def bounds(regions: Iterable[Region]) -> tuple[np.ndarray, np.ndarray]:
    """The corner and the shape of the box around them all."""
    ends = np.array([(region.corner, np.add(region.corner, region.inside.shape)) for region in regions])
    return ends[:, 0].min(axis=0), ends[:, 1].max(axis=0) - ends[:, 0].min(axis=0)
