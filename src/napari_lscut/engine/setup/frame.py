"""The part of the user's image that takes part, and the way back from it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut.analysis.change import box_around


class Crop:
    """Maps the user's array to a 3D box with its `axes` in another order, and back. A 2D array gains an axis 0."""

    def __init__(self, shape: tuple[int, ...], inside: np.ndarray | None, axes: Sequence[int]) -> None:
        self.shape, self._axes = shape, tuple(axes)
        self._box: tuple[slice, ...] = (slice(0, None),) * 3
        if inside is not None:
            self._box = box_around(self.crop(inside))

    def crop(self, array: np.ndarray) -> np.ndarray:
        """A view of the box. Axes beyond the grid's stay last."""
        volume = array[None] if len(self.shape) == 2 else array
        return volume.transpose(*self._axes, *range(3, volume.ndim))[self._box]

    def ordered(self, by_axis: Sequence[float], missing: float) -> np.ndarray:
        return np.array([missing] * (3 - len(self.shape)) + list(by_axis))[list(self._axes)]

    def ordered_columns(self, directions: np.ndarray) -> np.ndarray:
        """A column for each of the box's axes, from one for each of the user's. A 2D array's third is across it."""
        return (np.roll(directions, 1, axis=1) if len(self.shape) == 2 else directions)[:, list(self._axes)]

    def box_positions(self, positions: Sequence[np.ndarray]) -> np.ndarray:
        """(3, points), which may lie outside the box."""
        padded = [np.zeros_like(positions[0])] * (3 - len(self.shape)) + list(positions)
        return np.stack([padded[axis] - box.start for axis, box in zip(self._axes, self._box, strict=True)])

    def axis_of(self, axis: int) -> int:
        """The box's axis for one of the user's. That across a 2D array is −1."""
        return self._axes.index(axis + 3 - len(self.shape))

    def slices(self, axis: int, start: int, stop: int) -> tuple[slice, ...]:
        """Those of the user's 3D array, as a part of the box. It is empty if they miss that."""
        first = self._box[self._axes.index(axis)].start
        return tuple(
            slice(max(start - first, 0), max(stop - first, 0)) if own == axis else slice(None) for own in self._axes
        )

    def blank(self, dtype: DTypeLike, *, like_box: bool = False) -> np.ndarray:
        """Zeros of the user's shape. If they lie in memory as the box does, it is quicker to fill."""
        if not like_box:
            return np.zeros(self.shape, dtype)
        stored = np.zeros(self.ordered(self.shape, 1), dtype).transpose(np.argsort(self._axes))
        return stored[0] if len(self.shape) == 2 else stored


def directions_of(affine: np.ndarray) -> np.ndarray:
    """Which way each axis runs, as columns at right angles."""
    columns = np.asarray(affine, float)[:3, :3]
    left, _, right = np.linalg.svd(columns / np.linalg.norm(columns, axis=0))
    return left @ right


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
