"""Scans and labels as users pass them: paths, volumes or arrays."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support.errors import InputError
from napari_lscut._support.files import PathLike
from napari_lscut._support.label_values import real_array, whole_labels
from napari_lscut._support.notices import notice
from napari_lscut.io import label_tables, reading
from napari_lscut.io.structures import Structures, only
from napari_lscut.io.volume import Label, Traits, Volume, labels_like, usable_affine, with_three_axes

Given = PathLike | Volume | ArrayLike
GivenNames = PathLike | Mapping[int, str | tuple[str, str | None]]
_FEWEST_GREYS = 32


def is_path(given: object) -> TypeGuard[PathLike]:
    return isinstance(given, str | os.PathLike)


def has_grid(given: object) -> bool:
    return is_path(given) or isinstance(given, Volume)


def scan_of(given: Given, spacing: Sequence[float] | None = None, grid: Volume | None = None) -> Volume:
    """An array lies on `grid`, or else has the `spacing` and no position."""
    if has_grid(given) and spacing is not None:
        raise InputError("spacing is for arrays alone, since a file or a Volume has its own. Leave it out.")
    if isinstance(given, Volume):
        data = with_three_axes(real_array(given.data, "the volume"), "The volume")
        return replace(given, data=data, affine=usable_affine(given.affine, "the volume"))
    if is_path(given):
        return reading.read_image(given)
    array = real_array(cast(ArrayLike, given), "The image or the labels")
    if grid is None:
        return _with_spacing(array, spacing)
    if grid.shape[2] == 1 and array.ndim == 3 and array.shape[2] > 1:  # a picture's channels
        array = array[:, :, None]
    if (*array.shape, 1)[:3] != grid.shape:
        raise InputError(f"An array has the shape {array.shape}, and its grid is {grid.shape}. Give it in that order.")
    return Volume(with_three_axes(array, "The array"), grid.affine, traits=grid.traits)


def labels_of(
    given: Given,
    scan: Volume | None,
    spacing: Sequence[float] | None,
    names: GivenNames | None,
    structures: Sequence[str] | None,
) -> Volume | Structures:
    """Not placed yet, but an array lies on the `scan`. `names` win over the labels' own."""
    if is_path(given) and spacing is None:
        labels = reading.read_unplaced(Path(given), scan, structures)
    else:
        volume = scan_of(given, spacing, scan)
        if volume.data.ndim > 3:
            raise InputError("The labels have several channels. Were the image and the labels swapped?")
        codes = volume.traits.codes if isinstance(given, Volume) else None
        labels = labels_like(volume, whole_labels(volume.data, "the labels"), _names(volume.names), codes)
        if structures is not None:
            labels = only(labels, structures, called(given))
    named = _names(names or {})
    if isinstance(labels, Structures):
        return labels._replace(members=[one._replace(label=named.get(one.value, one.label)) for one in labels.members])
    if not labels.names and _looks_like_a_scan(labels.data):
        what = given if is_path(given) else "What was given as labels"
        notice(f"{what} looks like a scan, and each of its grey values counts as a label. Were the two swapped?")
    return replace(labels, names=labels.names | named)


def called(labels: Given) -> str:
    return str(labels) if is_path(labels) else "The labels' volume"


def input_files(labels: object, scans: Iterable[object], names: object = None) -> list[Path]:
    """The files that no output may replace."""
    found = reading.files_of(Path(labels), labels=True) if is_path(labels) else []
    for scan in scans:
        found += reading.files_of(Path(scan)) if is_path(scan) else []
        found += scan.traits.dicom_files if isinstance(scan, Volume) else ()
    return found + ([Path(names)] if is_path(names) else [])


def _looks_like_a_scan(data: np.ndarray) -> bool:
    rows = data[:, :: 1 + data.shape[1] // 64, :: 1 + data.shape[2] // 64]
    return not reading.looks_like_labels(rows, named=True) and len(np.unique(rows)) > _FEWEST_GREYS


def _with_spacing(array: np.ndarray, spacing: Sequence[float] | None) -> Volume:
    sizes = np.ones(min(array.ndim, 3)) if spacing is None else real_array(spacing, "spacing").astype(float)
    if array.ndim < 2:
        raise InputError(f"An array must have two or three axes, and this one has the shape {array.shape}.")
    if sizes.shape not in ((2,), (3,)) or array.ndim - len(sizes) > 1 or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(f"spacing must be a positive number for each axis, not {spacing!r}.")
    data = with_three_axes(array[:, :, None] if len(sizes) == 2 else array, "The array")
    return Volume(data, np.diag([*sizes, 1, 1][:4]), traits=Traits(placed=False))


def _names(given: GivenNames) -> dict[int, Label]:
    if is_path(given):
        return reading.names_in(given)
    try:
        assert isinstance(given, Mapping)
        pairs = {value: (name, None) if isinstance(name, str) else name for value, name in given.items()}
        return label_tables.names_from_json(pairs)
    except InputError:
        raise
    except (AssertionError, AttributeError, TypeError, ValueError) as error:
        raise InputError('names must be a file, or a dict from label to "name" or ("name", "#rrggbb").') from error
