"""A folder with one mask for each structure, as TotalSegmentator writes."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.label_values import whole_labels
from napari_lscut.io.label_tables import stem_of
from napari_lscut.io.opening import read_file
from napari_lscut.io.registry import DICOM, format_named, in_natural_order, visible_files
from napari_lscut.io.structures import NoCommonGridError, Structure, Structures
from napari_lscut.io.volume import Label, SparseRegion, Volume, hollow, region_of

_MOST_GLANCED_AT = 3


class _Mask(NamedTuple):
    """`grid` has no data."""

    path: Path
    grid: Volume
    value: int
    region: SparseRegion


def read_masks(folder: Path, like: Volume | None) -> Structures:
    """Numbered in the order of the files' names, unless each mask has a value of its own."""
    masks, others = [], []
    for path in _volumes_in(folder):
        if (mask := _mask(path)) is None:
            others.append(path.name)
        else:
            masks.append(
                _Mask(path, replace(mask, data=hollow(mask.shape)), int(mask.data.max()), region_of(mask.data != 0))
            )
    if not masks:
        raise InputError(f"{folder} holds neither DICOM images nor masks of one structure each. Give one of its files.")
    grid = masks[0].grid
    if odd := next((mask for mask in masks if not _are_alike(mask.grid, grid)), None):
        # Masks may each be cropped to their structure, and then only the scan's grid holds them all.
        if like is None:
            raise NoCommonGridError(
                f"The masks in {folder} lie on different grids, as {odd.path.name} does. Give their scan."
            )
        grid, masks = like, [mask._replace(region=mask.region._replace(grid=mask.grid)) for mask in masks]
    found = []
    for path, own, value, region in masks:
        name, colour = own.names.get(value, Label(""))
        found.append(Structure(value, Label(name or stem_of(path), colour), partial(SparseRegion, *region)))
    if others:
        notices.notice(f"These files in {folder} are no masks of one structure, and are passed over: {others}.")
    values = [structure.value for structure in found]
    # 255 is only white, unless the name says that it is the label, as ours do.
    white = any(mask.value == 255 and not stem_of(mask.path).endswith("_255") for mask in masks)
    if len(set(values)) < len(values) or 0 in values or white:
        found = [structure._replace(value=value) for value, structure in enumerate(found, 1)]
    return Structures(grid, sorted(found, key=lambda structure: structure.value))


def mask_files(folder: Path) -> list[Path]:
    return [file for path in _volumes_in(folder) if (kind := format_named(path)) for file in kind.files(path)]


def holds_volumes(folder: Path) -> bool:
    return bool(_volumes_in(folder))


def holds_masks(folder: Path) -> bool:
    """From the smallest files, which masks are, since they pack so well."""
    smallest = sorted(_volumes_in(folder), key=lambda path: path.stat().st_size)[:_MOST_GLANCED_AT]
    try:
        with notices.unheard():
            return any(_mask(path) is not None for path in smallest)
    except LscutError:
        return False


def _are_alike(one: Volume, other: Volume) -> bool:
    return one.shape == other.shape and np.allclose(one.affine, other.affine, atol=1e-3 * min(one.spacing))


def _volumes_in(folder: Path) -> list[Path]:
    paths = [path for path in visible_files(folder) if format_named(path) not in (None, DICOM)]
    return in_natural_order(path for path in paths if not path.name.lower().endswith((".img", ".img.gz")))


def _mask(path: Path) -> Volume | None:
    """None unless the file has one channel, and one value besides 0."""
    volume = read_file(path, labels=True)
    try:
        data = whole_labels(volume.data, "")
    except InputError:
        return None
    top = data.max()
    if data.ndim > 3 or (top > 1 and np.count_nonzero(data) != np.count_nonzero(data == top)):
        return None
    return Volume(data, volume.affine, volume.names, traits=volume.traits)
