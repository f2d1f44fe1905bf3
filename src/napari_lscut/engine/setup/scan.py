"""The user's image as the model sees it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import Settings
from napari_lscut.engine.setup.frame import Cropped, channels_last, kernel_type
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.tensors import log_tensors
from napari_lscut.solver.links import forward_offsets

_BYTES_PER_VOXEL = 24


class Scan(Cropped):
    """Its `image` is a copy of the box, whose first axis is the one to slice along."""

    def __init__(
        self,
        image: np.ndarray,
        shape: tuple[int, ...],
        spacing: Sequence[float] | None,
        mask: ArrayLike | None,
        channel_axis: int | None,
        settings: Settings,
        excluded: np.ndarray | None = None,
    ) -> None:
        image, first = channels_last(image, shape, channel_axis), settings.slice_axis or 0
        if settings.slice_axis is not None and len(shape) == 2:
            raise InputError("slice_axis is for 3D images, and this one is 2D. Leave it out.")
        super().__init__(image, spacing, mask, (first, *(axis for axis in range(3) if axis != first)), excluded)
        box, count = self.box, self.grid.inside.size
        offsets = neighbour_offsets(box.shape[:3], settings)
        needed = count * (_BYTES_PER_VOXEL + 4 * len(offsets) + (8 + box.itemsize) * box.shape[3])
        memory.require(needed + 2 * np.prod(shape, dtype=float), f"An image of {count:,} voxels")

        self.box = np.array(box, kernel_type(box.dtype), order="C")
        self.grid = grid = Grid(np.require(self.grid.inside, requirements=["C", "W"]), self.grid.spacing)
        pixels, spots = self.box.reshape(count, -1), self.spots
        if settings.tensor:
            pixels, spots = log_tensors(pixels, grid.sample), np.empty((0, 6))
        spots = np.concatenate([spots, pixels[grid.sample]], dtype=float)
        self.image = Image(pixels, np.quantile(spots[np.isfinite(spots).all(axis=1)], 0.001, axis=0), grid, offsets)


def neighbour_offsets(shape: tuple[int, ...], settings: Settings) -> np.ndarray:
    """A plane takes 6, 18 or 26 neighbours to mean those that lie in it."""
    neighbours = settings.neighbours
    if settings.slice_axis is None and min(shape) > 1:
        return forward_offsets(3, neighbours)
    offsets = forward_offsets(3, 6 if neighbours in (None, 4, 6) else 18)
    flat_axis = 0 if settings.slice_axis is not None else shape.index(1)
    return offsets[offsets[:, flat_axis] == 0]
