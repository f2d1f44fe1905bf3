"""Reads a scan, labels or a mask from any format."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from napari_lscut._support import files
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import nonzero, whole_labels
from napari_lscut._support.notices import notice, unheard
from napari_lscut.io import label_tables
from napari_lscut.io.geometry import place_image, place_labels
from napari_lscut.io.names_nearby import names_for
from napari_lscut.io.opening import checked_format, explained, read_file, require_content
from napari_lscut.io.registry import MASKS, format_of
from napari_lscut.io.structures import Structures, only, picked, segments_of
from napari_lscut.io.volume import Label, Volume, labels_like, require_scan

_LABEL_WORDS = re.compile(r"(?<![a-z])(d?seg|aseg|segmentation|labels?|mask|seeds?|strokes|truth|crisp)(?![a-z])")


def read_image(path: files.PathLike, like: Volume | None = None) -> Volume:
    """Reads a scan, with its place in the world.

    Parameters
    ----------
    path : str or path
        A NIfTI, Analyze, MGH, MINC, NRRD, MetaImage, TIFF, PNG or BrainWeb file, an OME-Zarr, or a folder of
        numbered pictures. For DICOM, a folder of one series, or any one file of the series.
    like : Volume, optional
        The scan is put on this volume's grid, by its position in the world. Where the voxels do not coincide it is
        interpolated linearly, and is NaN where it does not reach.

    Returns
    -------
    Volume
        Without `like`, its voxels are in the file's own order. The file's slope and intercept are applied.

    Raises
    ------
    LscutError
        If the file is missing, misnamed, damaged or too large for memory, or lies elsewhere in space than `like`.

    Examples
    --------
    >>> import nibabel as nib
    >>> import numpy as np
    >>> import napari_lscut as lscut
    >>> nib.save(nib.Nifti1Image(np.ones((4, 5, 6), np.int16), np.diag([1, 1, 2.5, 1])), "scan.nii.gz")
    >>> scan = lscut.read_image("scan.nii.gz")
    >>> scan.shape, scan.spacing
    ((4, 5, 6), (1.0, 1.0, 2.5))
    """
    if like is not None:
        require_scan(like)
    with explained(Path(path)):
        kind = checked_format(Path(path))
        if kind is MASKS:
            raise InputError(f"{path} holds no DICOM images or numbered slices. Give the scan's own file.")
        volume = kind.read(Path(path), labels=False)
    if volume is None:
        return read_labels(path, like)
    return volume if like is None else place_image(volume, like, str(path))


def read_labels(
    path: files.PathLike,
    like: Volume | None = None,
    *,
    strokes: bool = False,
    structures: Sequence[str] | None = None,
) -> Volume:
    """Reads seeds or a segmentation as whole numbers.

    Parameters
    ----------
    path : str or path
        In any format that `read_image` takes, a DICOM Segmentation or RT Structure Set, or a folder of one mask for
        each structure. Values within 0.02 of a whole number are rounded, and NaN is 0.
    like : Volume, optional
        The labels are put on this volume's grid, by their position in the world. Where the voxels do not coincide,
        each takes the nearest label.
    strokes : bool
        Strokes that are thinner than the voxels of `like` are thickened rather than lost.
    structures : sequence of str, optional
        The names of the structures to read, in either case. Each keeps its label, and the others are left out.
        Where those that are read overlap, the smaller one wins, with a notice.

    Returns
    -------
    Volume
        Its data has the smallest integer type that holds it. Its names come from the file, or from BIDS's or
        FreeSurfer's table for it.

    Raises
    ------
    LscutError
        As `read_image` does, and if the file has several channels, has fractional or negative values, or lacks one
        of `structures`.

    Examples
    --------
    Seeds that were saved with their first axis reversed come back in the scan's order:

    >>> import numpy as np
    >>> import napari_lscut as lscut
    >>> scan = lscut.Volume(np.zeros((3, 1, 1)), np.eye(4))
    >>> flipped = lscut.Volume(scan.data, np.array([[-1.0, 0, 0, 2], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]))
    >>> lscut.write_labels("seeds.nii", [[[7]], [[0]], [[3]]], flipped)
    >>> lscut.read_labels("seeds.nii", like=scan).data.ravel().tolist()
    [3, 0, 7]
    """
    if like is not None:
        require_scan(like)
    found = read_unplaced(Path(path), like, structures)
    if isinstance(found, Structures):
        return segments_of(found, like, str(path), strokes=strokes).merged()
    return found if like is None else place_labels(found, like, str(path), strokes=strokes)


def read_unplaced(path: Path, scan: Volume | None, wanted: Sequence[str] | None) -> Volume | Structures:
    """Labels as the file has them. The scan, if there is one, lends contours a grid."""
    if found := _structures(path, scan, wanted):
        return found
    volume = _as_labels(read_file(path, labels=True), path)
    return volume if wanted is None else only(volume, wanted, path)


def read_mask(path: Path, like: Volume, structures: Sequence[str] | None = None) -> np.ndarray:
    if found := _structures(path, like, structures):
        return np.logical_or.reduce(segments_of(found, like, str(path)).layers())
    volume = _one_channel(read_file(path, labels=True), path)
    volume = volume if structures is None else only(_as_labels(volume, path), structures, path)
    data = volume.data
    if data.dtype.kind == "f" and ((data > 0.02) & (data < 0.98)).any():
        notice(f"The mask {path} has values between 0 and 1. Every voxel that is not 0 counts as inside.")
    elif data.dtype.kind == "f":  # a scaled 0 may read 0.00001
        data = np.rint(data)
    return (
        place_labels(labels_like(volume, nonzero(data).view(np.uint8), {1: Label("the mask")}), like, str(path)).data
        != 0
    )


def read_either(path: Path, like: Volume | None = None, *, scan_expected: bool = False) -> Volume:
    """For a viewer, which must tell scans from labels by itself. Contours are filled on the grid of `like`.

    Where a scan is expected, flat patches make labels only of a file whose name says so too.
    """
    with explained(path):
        volume = checked_format(path).read(path, labels=not scan_expected)
    if volume is None:
        return segments_of(read_unplaced(path, like, None), None, str(path)).merged()
    named = bool(_LABEL_WORDS.search(path.name.lower()))
    may_be_labels = volume.data.ndim == 3 and (named or not scan_expected)
    if volume.traits.is_labels or (may_be_labels and looks_like_labels(volume.data, named)):
        return _as_labels(volume, path)
    return volume


def files_of(path: Path, *, labels: bool = False) -> list[Path]:
    """Every file that reading `path` draws its voxels from. A DICOM folder may hold both a scan and its labels."""
    with explained(path), unheard():
        require_content(path)
        kind = format_of(path)
        return kind.files(path, labels=labels) if kind else [path]


def series_in(folder: Path) -> dict[Path, str]:
    """One file of each image series in a DICOM folder, with a line that describes it. Reads only headers."""
    with explained(folder), unheard():
        kind = checked_format(folder)
        return kind.series(folder) if folder.is_dir() else {}


def _structures(path: Path, scan: Volume | None, wanted: Sequence[str] | None) -> Structures | None:
    with explained(path):
        if (found := checked_format(path).structures(path, scan)) is None:
            return None
        found = picked(found, wanted, path)
        for member in found.members:
            member.region()  # now, while damage is still explained
    return found


def _one_channel(volume: Volume, path: Path) -> Volume:
    if volume.data.ndim > 3:
        raise InputError(
            f"{path} has {volume.data.shape[3]} channels or frames, and labels have one. "
            "Were the image and the seeds swapped? Save coloured strokes as indexed or grey values."
        )
    return volume


def _as_labels(volume: Volume, path: Path) -> Volume:
    data = whole_labels(_one_channel(volume, path).data, str(path))
    return labels_like(volume, data, volume.names or names_for(path, data))


def looks_like_labels(data: np.ndarray, named: bool) -> bool:
    """Whole values that lie in flat patches. A telling name lowers the bar."""
    rows = data[:, :: 1 + data.shape[1] // 128, :: 1 + data.shape[2] // 128]
    try:
        whole_labels(rows, "")
        rows = whole_labels(data, "")[:, :: 1 + data.shape[1] // 128]
    except InputError:
        return False
    both = (rows[1:] != 0) & (rows[:-1] != 0)
    flat = (rows[1:] == rows[:-1])[both].mean() if both.any() else 1
    return bool(flat > 0.5 if named else flat > 0.7 and len(np.unique(rows[::3])) <= 128)


def names_in(path: files.PathLike) -> dict[int, Label]:
    """Label names from a preset, a table, or a segmentation that has them."""
    if str(path) in label_tables.PRESETS:
        return label_tables.PRESETS[str(path)]
    return read_labels(path).names if format_of(Path(path)) else label_tables.read_names(Path(path))
