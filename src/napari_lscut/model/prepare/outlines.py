"""Boxes and lassos: areas on one slice that loosely hold a structure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_lscut.model.prepare.grid import Grid

# The share of an area's depth from which it can be taken for the structure.
_CORE = 0.6
_SURROUND = 2
_STRAYING = 0.25


@dataclass(frozen=True, eq=False)
class Outline:
    """All that one label has outlined on one slice across `axis`. `voxels` are flat indices into `grid`.

    `cavity` are those of them that another structure holds, around which this one is a wall.
    """

    grid: Grid
    axis: int
    voxels: np.ndarray
    cavity: np.ndarray | None = None

    @cached_property
    def index(self) -> int:
        return int(self.grid.positions(self.voxels[:1])[0, self.axis])

    @cached_property
    def key(self) -> tuple[int, bytes]:
        """Equal outlines have equal keys."""
        return self.axis, self.voxels.tobytes()

    @cached_property
    def radius(self) -> float:
        """Of a disc with the same area, in millimetres."""
        return float(np.sqrt(len(self.voxels) * np.delete(self.grid.spacing, self.axis).prod() / np.pi))

    @cached_property
    def area(self) -> np.ndarray:
        """The slice, as a volume that is one voxel thick."""
        area = np.zeros([1 if axis == self.axis else length for axis, length in enumerate(self.grid.shape)], bool)
        area[tuple((self.grid.positions(self.voxels) * (np.arange(3) != self.axis)).T)] = True
        return area

    @cached_property
    def beyond(self) -> np.ndarray:
        """The rest of the slice, where the label may not be."""
        positions = list(np.nonzero(~self.area))
        positions[self.axis] += self.index
        return np.ravel_multi_index(tuple(positions), self.grid.shape)

    @cached_property
    def core(self) -> np.ndarray:
        """The voxels well inside, or those just around the cavity."""
        spacing = np.delete(self.grid.spacing, self.axis)
        depth = ndimage.distance_transform_edt(self._padded[0], spacing)
        depth[self._voxels < 0] = 0
        if self.cavity is not None:
            gaps = ndimage.distance_transform_edt(~np.isin(self._voxels, self.cavity), spacing)
            wall = np.percentile(depth[gaps == 0], 1)  # at most, since the outline is loose
            in_wall = (gaps > 0) & (depth > 0) & (np.abs(gaps - wall / 3) <= max(wall / 8, spacing.min()))
            if len(found := self._flat(in_wall)):
                return found
        return self._flat((depth >= _CORE * depth.max()) & (depth > 0))

    def host(self, values: np.ndarray) -> tuple[int, bool]:
        """The one of the `values` that fills most of the middle, and whether it keeps to the outline on this slice."""
        found, counts = np.unique(values[self.core], return_counts=True)
        value = found[counts.argmax()]
        return int(value), (values[self.beyond] == value).sum() <= _STRAYING * (values[self.voxels] == value).sum()

    @cached_property
    def surround(self) -> np.ndarray:
        """The voxels just outside."""
        area = self._padded[0]
        return self._flat(ndimage.binary_dilation(area, iterations=_SURROUND) & ~area)

    @cached_property
    def _padded(self) -> tuple[np.ndarray, np.ndarray]:
        """The area's own box with a margin, and that box's corner."""
        area = self.area.squeeze(self.axis)
        (box,) = ndimage.find_objects(area.view(np.uint8))
        return np.pad(area[box], _SURROUND), np.array([side.start - _SURROUND for side in box])

    @cached_property
    def _voxels(self) -> np.ndarray:
        """For each pixel of the padded box, its voxel, or −1 outside the grid or its mask."""
        area, corner = self._padded
        offsets = np.insert(np.argwhere(np.ones_like(area)) + corner, self.axis, self.index, axis=1)
        return self.grid.shifted(np.zeros(1, np.int64), offsets).reshape(area.shape)

    def _flat(self, pixels: np.ndarray) -> np.ndarray:
        return self._voxels[pixels & (self._voxels >= 0)]
