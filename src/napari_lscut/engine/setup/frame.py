"""The part of the user's image that takes part, and the way back from it."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import nonzero, real_array
from napari_lscut._support.notices import notice
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.solver.links import checked_spacing

_SPOTS = 50_000
_MOST_VALUES = 2**21


class Frame:
    """Maps the user's array to a 3D box with its `axes` in another order, and back. A 2D array gains an axis 0."""

    def __init__(self, shape: tuple[int, ...], inside: np.ndarray | None, axes: Sequence[int]) -> None:
        self.shape, self._axes = shape, tuple(axes)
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

    def blank(self, dtype: np.dtype) -> np.ndarray:
        """Zeros of the user's shape, which lie in memory as the box does."""
        stored = np.zeros(self.ordered(self.shape, 1), dtype).transpose(np.argsort(self._axes))
        return stored[0] if len(self.shape) == 2 else stored

    def user_position(self, position: np.ndarray) -> tuple[int, ...]:
        moved = position + [box.start for box in self._box]
        return tuple(moved[np.argsort(self._axes)][3 - len(self.shape) :].tolist())


class Cropped:
    """The image and mask, checked. `box` is a view of the user's `image`, and both have their channels last."""

    def __init__(
        self,
        image: np.ndarray,
        spacing: Sequence[float] | None,
        mask: ArrayLike | None,
        axes: Sequence[int],
        excluded: np.ndarray | None = None,
    ) -> None:
        shape = image.shape[:-1]
        sizes = checked_spacing(spacing, len(shape))
        memory.require(2 * math.prod(shape), f"An image of {math.prod(shape):,} voxels")
        inside = None if mask is None else nonzero(same_grid(mask, "the mask", shape))
        if inside is not None and not inside.any():
            raise InputError("The mask is empty. Give one that covers the structures, or none.")
        self.frame = frame = Frame(shape, inside, axes)
        self.box = frame.crop(image)
        inside = None if inside is None else np.ascontiguousarray(frame.crop(inside))
        for left_out in (_broken(self.box, inside), None if excluded is None else frame.crop(excluded)):
            if left_out is not None:
                inside = np.logical_not(left_out, order="C") if inside is None else inside & ~left_out
        if inside is not None and not inside.any():
            raise InputError("No voxel is left to segment: all are NaN, infinite, locked or outside the mask.")
        self.has_gaps = inside is not None
        everywhere = np.broadcast_to(True, self.box.shape[:3])
        self.grid = Grid(everywhere if inside is None else inside, frame.ordered(sizes.tolist(), sizes.min()))
        spots = min(_SPOTS, 1 + _MOST_VALUES // image.shape[-1])
        stride = max(1, round((math.prod(shape) / spots) ** (1 / len(shape))))
        self.spots = np.array(image[(slice(None, None, stride),) * len(shape)]).reshape(-1, image.shape[-1])

    def locate(self, positions: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The grid's voxels at these positions of the user's array, and which of them take part."""
        grid, moved = self.grid, self.frame.box_positions(positions)
        nearest = moved.T.clip(0, np.subtract(grid.shape, 1)).T
        usable = (nearest == moved).all(axis=0) & grid.inside[tuple(nearest)]
        return np.ravel_multi_index(tuple(nearest), grid.shape), usable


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


def kernel_type(dtype: np.dtype) -> np.dtype:
    """The nearest type that compiled code can read."""
    if dtype.kind == "f" and dtype.itemsize not in (4, 8):
        return np.dtype(float)
    return np.dtype(np.uint8) if dtype.kind == "b" else dtype.newbyteorder("=")


def _broken(box: np.ndarray, inside: np.ndarray | None) -> np.ndarray | None:
    """The NaN and infinite voxels, if there are any."""
    with np.errstate(all="ignore"):
        if box.dtype.kind != "f" or np.isfinite(box.sum()):
            return None
    broken = np.stack([~np.isfinite(layer).all(axis=-1) for layer in box])
    if not (count := np.count_nonzero(broken if inside is None else broken & inside)):
        return None
    notice(f"{count:,} voxels of the image are NaN or infinite, and are left out.")
    return broken
