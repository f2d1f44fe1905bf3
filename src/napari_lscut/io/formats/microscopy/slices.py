"""A folder of numbered TIFF or PNG pictures, as the slices of one volume."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut.io import payload
from napari_lscut.io.opening import explained, read_file
from napari_lscut.io.registry import format_named, visible_files
from napari_lscut.io.volume import Volume

# A hyphen mostly joins words. It is a sign only at the start, or after another mark that joins them.
_NUMBER = re.compile(r"((?:(?<![^_=])-)?[0-9]+)")


def read_slices(folder: Path) -> Volume:
    return _stacked(folder, labels=False)


def read_label_slices(folder: Path) -> Volume:
    return _stacked(folder, labels=True)


def slice_files(folder: Path) -> list[Path]:
    return [path for paths in _runs(folder) for path in paths]


def holds_slices(folder: Path) -> bool:
    """Masks that were split by label are numbered too, but they are volumes or say that they hold labels."""
    runs = _runs(folder)
    try:
        with notices.unheard():
            first = read_file(runs[0][0], labels=False) if runs else None
    except LscutError:
        return True  # so that the user hears what is wrong with it
    return first is not None and ((first.shape[2] == 1 and not first.traits.is_labels) or _is_one_file_set(folder))


def are_one_stack(folder: Path) -> bool:
    try:
        with notices.unheard():
            if _is_one_file_set(folder):
                return True
            paths = _in_order(folder)
            return len({read_file(path, labels=False).shape for path in (paths[0], paths[-1])}) == 1
    except LscutError:
        return False


def _is_one_file_set(folder: Path) -> bool:
    """Whether the first picture draws on all the others, as an OME-TIFF may."""
    paths = slice_files(folder)
    kind = format_named(paths[0])
    with explained(paths[0]):
        return kind is not None and set(map(Path.resolve, paths)) <= set(map(Path.resolve, kind.files(paths[0])))


def _pictures(folder: Path) -> list[Path]:
    return [path for path in visible_files(folder) if path.suffix.lower() in (".tif", ".tiff", ".png")]


def _runs(folder: Path) -> list[list[Path]]:
    """Pictures whose names differ only in their numbers."""
    runs = defaultdict(list)
    for path in _pictures(folder):
        if _NUMBER.search(path.stem):
            runs[*_NUMBER.split(path.stem.lower())[::2], path.suffix.lower()[:4]].append(path)
    return [paths for paths in runs.values() if len(paths) > 1]


def _in_order(folder: Path) -> list[Path]:
    paths, *others = _runs(folder)
    numbers = np.array([[float(part) for part in _NUMBER.findall(path.stem)] for path in paths])
    varying = np.flatnonzero(np.ptp(numbers, axis=0))
    if others or len(varying) != 1 or len(np.unique(numbers[:, varying])) < len(paths):
        raise InputError(
            f"The names in {folder} make more than one run of numbers, as channels or time points do. "
            "Put each stack in a folder of its own."
        )
    order = np.argsort(numbers[:, varying[0]])
    gaps = np.diff(numbers[order, varying[0]])
    if gaps.max() > gaps.min():
        before, after = (paths[order[gaps.argmax() + n]].name for n in (0, 1))
        raise InputError(f"A slice is missing in {folder}, between {before} and {after}. Copy them all again.")
    return [paths[n] for n in order]


def _stacked(folder: Path, *, labels: bool) -> Volume:
    if _is_one_file_set(folder):
        return read_file(slice_files(folder)[0], labels=labels)
    paths = _in_order(folder)
    first = read_file(paths[0], labels=labels)
    payload.require_payload(folder, (*first.data.shape, len(paths)), first.data.itemsize, np.inf)
    with notices.unheard():  # each would say what the first has said
        parts = [first, *(read_file(path, labels=labels) for path in paths[1:])]
    # A colour picture that is all grey is read as one channel.
    planes = [part.data.reshape(*part.shape, -1) for part in parts]
    fullest = max(parts, key=lambda part: part.data.size)
    for path, part in zip(paths, parts, strict=True):
        if part.shape != first.shape or (part.data.shape != fullest.data.shape and part.data.ndim > 3):
            raise InputError(f"{path} has another size than {paths[0].name}, so they cannot be stacked. Move it away.")
    data = np.concatenate(np.broadcast_arrays(*planes), axis=2)
    if others := sorted(set(_pictures(folder)) - set(paths)):
        more = f", and {len(others) - 1} more" if len(others) > 1 else ""
        notices.notice(
            f"Only the pictures that are numbered like {paths[0]} are stacked, and not {others[0].name}{more}. "
            "If that is a slice, give it its number."
        )
    notices.notice(
        f"The pictures in {folder} do not say how far apart they lie. {first.spacing[2]:.4g} mm is used, "
        "so volumes may be wrong."
    )
    return replace(first, data=data if fullest.data.ndim > 3 else data[..., 0], traits=fullest.traits)
