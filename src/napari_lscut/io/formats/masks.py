"""A folder with one mask for each structure, as TotalSegmentator writes."""

from functools import partial
from pathlib import Path

import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.label_values import whole_labels
from napari_lscut.io.geometry import place_labels
from napari_lscut.io.label_tables import stem_of
from napari_lscut.io.opening import read_file
from napari_lscut.io.registry import DICOM, format_named, in_natural_order, visible_files
from napari_lscut.io.structures import Region, Structure, Structures, region_of
from napari_lscut.io.volume import Label, Volume

_MOST_GLANCED_AT = 3


def read_masks(folder: Path, like: Volume | None) -> Structures:
    """Numbered in the order of the files' names, unless each mask has a value of its own."""
    grid, found, others = None, [], []
    for path in _volumes_in(folder):
        mask = _mask(path)
        if mask is None:
            others.append(path.name)
            continue
        # Masks may each be cropped to their structure, and then only the scan's grid holds them all.
        if grid is None:
            grid = like or mask
        elif like is None and not (mask.shape == grid.shape and np.allclose(mask.affine, grid.affine, atol=1e-3)):
            raise InputError(f"The masks in {folder} lie on different grids, such as {path.name}. Give their scan too.")
        value = int(mask.data.max())
        region = region_of(place_labels(mask, grid, str(path)).data != 0)
        own = mask.names.get(value, Label(""))
        found.append(Structure(value, Label(own.name or stem_of(path), own.colour), partial(Region, *region)))
    if grid is None:
        raise InputError(f"{folder} holds neither DICOM images nor masks of one structure each. Give one of its files.")
    if others:
        notices.notice(f"These files in {folder} are no masks of one structure, and are passed over: {others}.")
    values = [structure.value for structure in found]
    if len(set(values)) < len(values) or {0, 255} & set(values):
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
