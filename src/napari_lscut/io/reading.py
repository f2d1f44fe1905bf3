"""Reads a scan, labels or a mask from any format."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_lscut._support import files
from napari_lscut._support.errors import InputError, LscutError, TooLargeError
from napari_lscut._support.label_values import nonzero, whole_labels
from napari_lscut._support.notices import notice
from napari_lscut.io import label_tables, payload
from napari_lscut.io.geometry import place_image, place_labels
from napari_lscut.io.registry import FORMATS, SIGNATURE_BYTES, Format, format_of, format_starting
from napari_lscut.io.volume import Label, Volume, labels_like

_LABEL_WORDS = re.compile(r"(?<![a-z])(d?seg|aseg|segmentation|labels?|mask|seeds?|strokes|truth|crisp)(?![a-z])")


def read_image(path: files.PathLike, like: Volume | None = None) -> Volume:
    """Reads a scan, with its place in the world.

    Parameters
    ----------
    path : str or path
        A NIfTI, Analyze, MGH, MINC, NRRD, MetaImage, TIFF, PNG or BrainWeb file. For DICOM, a folder of one series,
        or any one file of the series.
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
    volume = _read(Path(path), labels=False)
    return volume if like is None else place_image(volume, like, str(path))


def read_labels(path: files.PathLike, like: Volume | None = None, *, strokes: bool = False) -> Volume:
    """Reads seeds or a segmentation as whole numbers.

    Parameters
    ----------
    path : str or path
        In any format that `read_image` takes. Values within 0.02 of a whole number are rounded, and NaN is 0.
    like : Volume, optional
        The labels are put on this volume's grid, by their position in the world. Where the voxels do not coincide,
        each takes the nearest label.
    strokes : bool
        Strokes that are thinner than the voxels of `like` are thickened rather than lost.

    Returns
    -------
    Volume
        Its data has the smallest integer type that holds it. Its names come from the file, or from a BIDS table
        beside it.

    Raises
    ------
    LscutError
        As `read_image` does, and if the file has several channels, fractional or negative values, or segments that
        overlap.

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
    volume = _as_labels(_read(Path(path), labels=True), Path(path))
    return volume if like is None else place_labels(volume, like, str(path), strokes=strokes)


def read_mask(path: Path, like: Volume) -> np.ndarray:
    volume = _one_channel(_read(path, labels=True), path)
    data = volume.data
    if data.dtype.kind == "f" and ((data > 0.02) & (data < 0.98)).any():
        notice(f"The mask {path} has values between 0 and 1. Every voxel that is not 0 counts as inside.")
    elif data.dtype.kind == "f":  # a scaled 0 may read 0.00001
        data = np.rint(data)
    return place_labels(replace(volume, data=nonzero(data).view(np.uint8)), like, str(path)).data != 0


def read_either(path: Path) -> Volume:
    """For a viewer, which must tell scans from labels by itself."""
    volume = _read(path, labels=True)
    named = bool(_LABEL_WORDS.search(path.name.lower()))
    if volume.traits.is_labels or (volume.data.ndim == 3 and _looks_like_labels(volume.data, named)):
        return _as_labels(volume, path)
    return volume


def files_of(path: Path) -> list[Path]:
    """Every file that reading `path` draws its voxels from."""
    with _explained(path):
        _require_content(path)
        kind = format_of(path)
        return kind.files(path) if kind else [path]


def _read(path: Path, *, labels: bool) -> Volume:
    with _explained(path):
        _require_content(path)
        kind = format_of(path)
        if kind is None:
            known = ", ".join(sorted(ending for other in FORMATS for ending in other.endings))
            raise InputError(f"The format of {path} is not known. Give a DICOM folder, or a file that ends in {known}.")
        if kind.signature and path.is_file():
            _require_right_name(path, kind)
        return kind.read(path, labels=labels)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Libraries raise all sorts on a damaged file, and some log or warn as well."""
    loggers = [logging.getLogger(name) for name in ("tifffile", "nibabel.global", "pydicom")]
    before = [logger.disabled for logger in loggers]
    try:
        for logger in loggers:
            logger.disabled = True
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except LscutError:
        raise
    except MemoryError as error:
        raise TooLargeError(
            f"{path} does not fit in memory, or its header is damaged. Crop or export it again."
        ) from error
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error
        cause = (str(error).strip().splitlines() or [type(error).__name__])[-1][:200]
        raise InputError(f"{path} is truncated or damaged ({cause}). Copy or export it again.") from error
    finally:
        for logger, disabled in zip(loggers, before, strict=True):
            logger.disabled = disabled


def _require_content(path: Path) -> None:
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if not path.is_dir() and not path.stat().st_size:
        raise InputError(f"{path} is empty. Copy or export it again.")


def _require_right_name(path: Path, kind: Format) -> None:
    packed = payload.first_bytes(path, 2) == payload.GZIP
    content = format_starting(payload.first_bytes(path, SIGNATURE_BYTES, unpack=packed))
    if content is None:
        raise InputError(
            f"{path} does not start as a {kind.name} file does. It is misnamed or truncated: export it again."
        )
    if content != kind or packed != path.name.lower().endswith((".gz", ".mgz")):
        ending = ("", ".gz")[packed]
        right = next((name for name in content.endings if name.endswith("z") == packed), content.endings[0] + ending)
        raise InputError(f"{path} is misnamed: it holds {'gzipped ' * packed}{content.name}. End its name in {right}.")


def _one_channel(volume: Volume, path: Path) -> Volume:
    if volume.data.ndim > 3:
        raise InputError(
            f"{path} has {volume.data.shape[3]} channels or frames, and labels have one. "
            "Were the image and the seeds swapped? Save coloured strokes as indexed or grey values."
        )
    return volume


def _as_labels(volume: Volume, path: Path) -> Volume:
    data = whole_labels(_one_channel(volume, path).data, str(path))
    return labels_like(volume, data, volume.names or label_tables.names_beside(path))


def _looks_like_labels(data: np.ndarray, named: bool) -> bool:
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
