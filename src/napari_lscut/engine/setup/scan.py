"""The user's image and mask, checked, and cropped to the box that the model works in."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import nonzero, real_array
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import Settings
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.tensors import log_tensors
from napari_lscut.solver.links import checked_spacing, forward_offsets

_DARK_SAMPLE = 50_000
_BYTES_PER_VOXEL = 24


class Frame:
    """Maps the user's array to a 3D box, whose first axis is the one to slice along, and back."""

    def __init__(self, shape: tuple[int, ...], inside: np.ndarray | None, slice_axis: int | None) -> None:
        self.shape = shape
        self._axes = (0, 1, 2) if slice_axis is None else (slice_axis, *(a for a in range(3) if a != slice_axis))
        self._box: tuple[slice, ...] = (slice(0, None),) * 3
        if inside is not None:
            volume = self.crop(inside)
            plane = np.asarray(volume.any(axis=0))
            used = [np.flatnonzero(line) for line in (volume.any(axis=(1, 2)), plane.any(axis=1), plane.any(axis=0))]
            self._box = tuple(slice(int(at[0]), int(at[-1]) + 1) for at in used)

    def crop(self, array: np.ndarray) -> np.ndarray:
        """A view of the box. Axes beyond the grid's stay last."""
        volume = array[None] if len(self.shape) == 2 else array
        return volume.transpose(*self._axes, *range(3, volume.ndim))[self._box]

    def ordered(self, by_axis: Sequence[float], missing: float) -> np.ndarray:
        return np.array([missing] * (3 - len(self.shape)) + list(by_axis))[list(self._axes)]

    def box_positions(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        """(3, points), which may lie outside the box."""
        padded = [np.zeros_like(positions[0])] * (3 - len(self.shape)) + list(positions)
        return np.stack([padded[axis] - box.start for axis, box in zip(self._axes, self._box, strict=True)])

    def box_plane(self, axis: int, index: int) -> tuple[int, int]:
        moved = self._axes.index(axis + 3 - len(self.shape))
        return moved, index - self._box[moved].start

    def paste(self, flat: np.ndarray) -> np.ndarray:
        """An array of the user's shape, with 0 outside the box."""
        whole = np.zeros(self.shape, flat.dtype)
        box = self.crop(whole)
        box[...] = flat.reshape(box.shape)
        return whole

    def user_position(self, position: np.ndarray) -> tuple[int, ...]:
        moved = position + [box.start for box in self._box]
        return tuple(moved[np.argsort(self._axes)][3 - len(self.shape) :].tolist())


class Scan:
    """The `image` as the model sees it, and the `frame` that leads back to the user's array."""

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
        image = channels_last(image, shape, channel_axis)
        sizes = checked_spacing(spacing, len(shape))
        if settings.slice_axis is not None and len(shape) == 2:
            raise InputError("slice_axis is for 3D images, and this one is 2D. Leave it out.")
        inside = None if mask is None else nonzero(same_grid(mask, "the mask", shape))
        if inside is not None and not inside.any():
            raise InputError("The mask is empty. Give one that covers the structures, or none.")
        self.frame = frame = Frame(shape, inside, settings.slice_axis)
        box = frame.crop(image)
        offsets = _offsets(box.shape[:3], settings)
        count = box[..., 0].size
        needed = count * (_BYTES_PER_VOXEL + 4 * len(offsets) + (8 + box.itemsize) * box.shape[3])
        memory.require(needed + 2 * np.prod(shape, dtype=float), f"An image of {count:,} voxels")

        # A copy, so that a Segmenter is safe from later changes to the user's array.
        pixels = np.array(box, np.uint8 if box.dtype == bool else box.dtype.newbyteorder("="), order="C")
        pixels = pixels.reshape(count, -1)
        if pixels.dtype.kind == "f" and pixels.itemsize not in (4, 8):
            pixels = pixels.astype(float)
        inside = np.ones(box.shape[:3], bool) if inside is None else np.ascontiguousarray(frame.crop(inside))
        if pixels.dtype.kind == "f":
            broken = ~np.isfinite(pixels).all(axis=1) & inside.ravel()
            if broken.any():
                notice(f"{np.count_nonzero(broken):,} voxels of the image are NaN or infinite, and are left out.")
                inside &= ~broken.reshape(inside.shape)
        if excluded is not None:
            inside &= ~frame.crop(excluded)
        if not inside.any():
            raise InputError("No voxel is left to segment: all are NaN, infinite, locked or outside the mask.")
        grid = Grid(inside, frame.ordered(sizes.tolist(), sizes.min()))

        stride = max(1, round((np.prod(shape, dtype=float) / _DARK_SAMPLE) ** (1 / len(shape))))
        spots = image[(slice(None, None, stride),) * len(shape)].reshape(-1, image.shape[-1])
        if settings.tensor:
            pixels, spots = log_tensors(pixels, grid.sample), np.empty((0, 6))
        spots = np.concatenate([spots, pixels[grid.sample]], dtype=float)
        self.image = Image(pixels, np.quantile(spots[np.isfinite(spots).all(axis=1)], 0.001, axis=0), grid, offsets)

    def locate(self, positions: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The grid's voxels at these positions of the user's array, and which of them take part."""
        grid, moved = self.image.grid, self.frame.box_positions(positions)
        voxels = np.ravel_multi_index(tuple(moved), grid.shape, mode="clip")
        return voxels, ((moved >= 0) & (grid.shape > moved.T).T).all(axis=0) & grid.inside.ravel()[voxels]


def channels_last(image: np.ndarray, shape: tuple[int, ...], channel_axis: int | None) -> np.ndarray:
    """`image` as (*shape, channels)."""
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"The seeds must be a 2D or 3D array, not of shape {shape}.")
    if channel_axis is None:
        moved = image[..., None] if image.ndim == len(shape) else image
    elif isinstance(channel_axis, int | np.integer) and -image.ndim <= channel_axis < image.ndim:
        moved = np.moveaxis(image, channel_axis, -1)
    else:
        raise InputError(f"channel_axis is {channel_axis!r}, but the image has {image.ndim} axes.")
    if moved.shape[:-1] != shape or not moved.size:
        raise InputError(
            f"The image has the shape {image.shape} and the seeds {shape}. Paint the seeds on the image's grid. "
            "If the image has channels, put them last or give channel_axis."
        )
    return moved


def same_grid(values: ArrayLike, name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = real_array(values, name)
    if array.shape != shape:
        raise InputError(f"The shape of {name} is {array.shape}, but the image's grid is {shape}. They must be equal.")
    return array


def _offsets(shape: tuple[int, ...], settings: Settings) -> np.ndarray:
    """A plane takes 6, 18 or 26 neighbours to mean those that lie in it."""
    neighbours = settings.neighbours
    if settings.slice_axis is None and min(shape) > 1:
        return forward_offsets(3, neighbours)
    offsets = forward_offsets(3, 6 if neighbours in (None, 4, 6) else 18)
    flat_axis = 0 if settings.slice_axis is not None else shape.index(1)
    return offsets[offsets[:, flat_axis] == 0]
