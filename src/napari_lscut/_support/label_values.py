"""Whole, non-negative label values from whatever type they were stored in."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import LARGEST_LABEL

# Storing labels with a slope and an intercept leaves errors of about this size.
_ROUNDING = 0.02


def real_array(values: ArrayLike, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array of real numbers, with rows of equal length.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be an array of real numbers, not of {array.dtype}.")
    return array


def label_type(largest: int) -> type[np.integer]:
    return np.uint8 if largest < 2**8 else np.uint16 if largest < 2**16 else np.int32


def whole_labels(values: np.ndarray, name: str) -> np.ndarray:
    """The same values in the smallest integer type, with NaN as 0."""
    cure = (
        "Labels are whole numbers, with 0 for none. Were the image and the labels swapped, or the labels interpolated?"
    )
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), 0, values)
        rounded = np.rint(values)
        with np.errstate(invalid="ignore"):
            fractional = ~(np.abs(values - rounded) <= _ROUNDING)
        if fractional.any():
            raise InputError(f"There are fractional values in {name}, such as {values[fractional][0]:g}. {cure}")
        values = rounded
    least, most = int(values.min(initial=0)), int(values.max(initial=0))
    if least < 0:
        raise InputError(f"There are negative values in {name}, such as {least}. {cure}")
    if most > LARGEST_LABEL:
        raise InputError(f"There is a value of {most} in {name}. Labels go up to {LARGEST_LABEL}: renumber them.")
    return values.astype(label_type(most), copy=False)


def nonzero(values: np.ndarray) -> np.ndarray:
    """Where a mask or a stroke is. NaN is nowhere."""
    return (values != 0) & ~np.isnan(values) if values.dtype.kind == "f" else values != 0


def lowest_unused(labels: Collection[int]) -> int:
    return min(set(range(1, len(labels) + 2)).difference(labels))
