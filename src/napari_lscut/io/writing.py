"""Writes a volume in the format that its name asks for."""

from collections.abc import Mapping
from pathlib import Path

from numpy.typing import ArrayLike

from napari_lscut._support import files
from napari_lscut._support.errors import InputError, OutputError
from napari_lscut._support.label_values import real_array, whole_labels
from napari_lscut.io import label_tables
from napari_lscut.io.registry import FORMATS
from napari_lscut.io.volume import Volume, labels_like, require_scan

_WRITERS = {ending: kind for kind in FORMATS for ending in kind.written_endings}


def write_labels(
    path: files.PathLike,
    labels: ArrayLike,
    like: Volume,
    names: Mapping[int, str | tuple[str, str | None]] | None = None,
) -> None:
    """Writes labels with the geometry of a scan, so that other programs lay them exactly on it.

    The file appears whole or not at all. Its values are unscaled integers of the smallest type that holds them.

    Parameters
    ----------
    path : str or path
        Its ending picks the format: .nii, .nii.gz, .nrrd, .seg.nrrd, .tif or .tiff.
    labels : array of shape like.shape
        Whole numbers, 0 or more. Those of a picture may leave out the third axis.
    like : Volume
        The scan. From NIfTI to NIfTI, its sform, qform, codes and units are copied.
    names : dict, optional
        From a label to its name, or to (name, colour) with "#rrggbb" or None. They are kept inside the file.

    Raises
    ------
    LscutError
        If the labels are not whole or have another shape, if the ending is none of these, or if the file cannot be
        written.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_lscut as lscut
    >>> scan = lscut.Volume(np.arange(24).reshape(2, 3, 4), np.eye(4))
    >>> lscut.write_labels("bright.seg.nrrd", scan.data > 11, scan, {1: ("Bright", "#ff8000")})
    >>> lscut.read_labels("bright.seg.nrrd").names
    {1: Label(name='Bright', colour='#ff8000')}
    """
    require_scan(like)
    data = whole_labels(real_array(labels, "labels"), "the labels")
    if (*data.shape, 1)[:3] != like.shape or data.ndim > 3:
        raise InputError(f"The labels have the shape {data.shape}, and the image's grid is {like.shape}.")
    pairs = {value: (name, None) if isinstance(name, str) else name for value, name in (names or {}).items()}
    named = label_tables.names_from_json(pairs)
    write_volume(path, labels_like(like, data.reshape(like.shape), named))


def write_volume(path: files.PathLike, volume: Volume) -> None:
    ending = writable_ending(Path(path))
    if volume.data.ndim > 3 and not _WRITERS[ending].writes_series:
        raise OutputError(f"A series of volumes can be written only as NIfTI. Name {path} .nii.gz.")
    with files.replacing(path, ending) as scratch:
        _WRITERS[ending].write(scratch, volume)


def writable_ending(path: Path) -> str:
    ending = next((ending for ending in _WRITERS if path.name.lower().endswith(ending)), None)
    if ending is None:
        raise OutputError(
            f"Cannot write {path}: end its name in one of {', '.join(sorted(_WRITERS))} or .seg.nrrd. "
            "From such a file, lscut export makes DICOM, surfaces and figures."
        )
    return ending
