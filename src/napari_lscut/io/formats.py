"""Reads and writes any format by its name."""

import logging
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import files
from napari_lscut._support.errors import InputError, LscutError, OutputError, TooLargeError
from napari_lscut._support.label_values import nonzero, real_array, whole_labels
from napari_lscut._support.notices import notice
from napari_lscut.io import label_tables, payload
from napari_lscut.io.geometry import place_image, place_labels
from napari_lscut.io.volume import Label, Volume

ENDINGS = {
    "NIfTI": (".nii", ".nii.gz"),
    "Analyze or NIfTI pair": (".hdr", ".img", ".hdr.gz", ".img.gz"),
    "MGH": (".mgz", ".mgh", ".mgh.gz"),
    "MINC": (".mnc", ".mnc.gz"),
    "NRRD": (".nrrd", ".nhdr"),
    "MetaImage": (".mha", ".mhd"),
    "TIFF": (".tif", ".tiff"),
    "PNG": (".png",),
    "BrainWeb": (".rawb", ".raws", ".rawb.gz", ".raws.gz"),
    "DICOM": (".dcm",),
}
WRITABLE = (".nii", ".nii.gz", ".nrrd", ".tif", ".tiff")
_SIGNATURES = {
    "PNG": rb"\x89PNG",
    "NRRD": rb"NRRD000",
    "NIfTI": rb".{344}n\+1\0|.{4}n\+2\0",
    "DICOM": rb".{128}DICM",
    "TIFF": rb"II[*+]\0|MM\0[*+]",
    "MINC": rb"CDF[\x01\x02]|\x89HDF",
    "MetaImage": rb"[^\0]{0,400}?NDims *=",
    "MGH": rb"\0\0\0\x01",
}
_LABEL_WORDS = re.compile(r"(?<![a-z])(d?seg|aseg|segmentation|labels?|mask|seeds?|strokes|truth|crisp)(?![a-z])")


def read_image(path: files.PathLike, like: Volume | None = None) -> Volume:
    """Reads a scan in any format that we know. With `like`, it is put on that volume's grid."""
    volume = _read(Path(path), labels=False)
    return volume if like is None else place_image(volume, like, str(path))


def read_labels(path: files.PathLike, like: Volume | None = None, *, strokes: bool = False) -> Volume:
    """Reads seeds or a segmentation as whole numbers. With `like`, they are put on that volume's grid.

    With `strokes`, those that are thinner than that grid's voxels are thickened rather than lost.
    """
    volume = _as_labels(_read(Path(path), labels=True), Path(path))
    return volume if like is None else place_labels(volume, like, str(path), strokes=strokes)


def write_labels(
    path: files.PathLike, labels: ArrayLike, like: Volume, names: Mapping[int, tuple[str, str | None]] | None = None
) -> None:
    """Writes NIfTI, NRRD or TIFF with the geometry of `like`. `names` maps a label to (name, "#rrggbb" or None)."""
    data = whole_labels(real_array(labels, "labels"), "the labels")
    if (*data.shape, 1)[:3] != like.shape or data.ndim > 3:
        raise InputError(f"The labels have the shape {data.shape}, and the image's grid is {like.shape}.")
    named = label_tables.names_from_json(names or {})
    write_volume(path, replace(like, data=data.reshape(like.shape), names=named, _is_labels=True))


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
    if volume._is_labels or (volume.data.ndim == 3 and _looks_like_labels(volume.data, named)):
        return _as_labels(volume, path)
    return volume


def write_volume(path: files.PathLike, volume: Volume) -> None:
    ending = writable_ending(Path(path))
    if volume.data.ndim > 3 and not ending.startswith(".nii"):
        raise OutputError(f"A series of volumes can be written only as NIfTI. Name {path} .nii.gz.")
    with files.replacing(path, ending) as scratch:
        if ending.startswith(".nii"):
            from napari_lscut.io.nifti import write_nifti as write
        elif ending == ".nrrd":
            from napari_lscut.io.itk import write_nrrd as write
        else:
            from napari_lscut.io.pictures import write_tiff as write
        write(scratch, volume)


def writable_ending(path: Path) -> str:
    ending = next((ending for ending in WRITABLE if path.name.lower().endswith(ending)), None)
    if ending is None:
        raise OutputError(f"Cannot write {path}: end its name in one of {', '.join(WRITABLE)} or .seg.nrrd.")
    return ending


def format_of(path: Path) -> str | None:
    """By name, or for DICOM, which often has no ending, by its first bytes."""
    if path.is_dir():
        return "DICOM"
    named = next((kind for kind, endings in ENDINGS.items() if path.name.lower().endswith(endings)), None)
    return named or ("DICOM" if path.is_file() and _content(payload.first_bytes(path, 132)) == "DICOM" else None)


def files_of(path: Path) -> list[Path]:
    """Every file that reading `path` draws its voxels from."""
    with _explained(path):
        _require_content(path)
        match format_of(path):
            case "DICOM":
                from napari_lscut.io.dicom import series_files

                return series_files(path)
            case "Analyze or NIfTI pair":
                from napari_lscut.io.nifti import pair_of

                pair = pair_of(path)
                return [*pair, *filter(Path.exists, [pair[0].with_suffix(".mat")])]
            case "NRRD" | "MetaImage":
                from napari_lscut.io.itk import detached_data

                return [path, *detached_data(path)]
    return [path]


def _read(path: Path, *, labels: bool) -> Volume:
    """Each format's library is loaded only when a file needs it."""
    from napari_lscut.io import nifti, pictures, raw

    with _explained(path):
        _require_content(path)
        kind = format_of(path)
        if kind is None:
            known = ", ".join(ending for endings in ENDINGS.values() for ending in endings)
            raise InputError(f"The format of {path} is not known. Give a DICOM folder, or a file that ends in {known}.")
        if kind in _SIGNATURES and path.is_file():
            _require_right_name(path, kind)
        if kind == "DICOM":
            from napari_lscut.io.dicom import read_dicom

            return read_dicom(path)
        if kind in ("NRRD", "MetaImage"):
            from napari_lscut.io import itk

            return itk.read_nrrd(path) if kind == "NRRD" else itk.read_metaimage(path)
        if kind == "PNG":
            return pictures.read_png(path, indexed=labels)
        readers = {"NIfTI": nifti.read_nifti, "MGH": nifti.read_mgh, "MINC": nifti.read_minc}
        return (readers | {"TIFF": pictures.read_tiff, "BrainWeb": raw.read_raw}).get(kind, nifti.read_pair)(path)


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


def _content(start: bytes) -> str | None:
    return next((kind for kind, signature in _SIGNATURES.items() if re.match(signature, start, re.DOTALL)), None)


def _require_right_name(path: Path, kind: str) -> None:
    packed = payload.first_bytes(path, 2) == payload.GZIP
    content = _content(payload.first_bytes(path, 600, unpack=packed))
    if content is None:
        raise InputError(f"{path} does not start as a {kind} file does. It is misnamed or truncated: export it again.")
    if content != kind or packed != path.name.lower().endswith((".gz", ".mgz")):
        ending = ("", ".gz")[packed]
        right = next((name for name in ENDINGS[content] if name.endswith("z") == packed), ENDINGS[content][0] + ending)
        raise InputError(f"{path} is misnamed: it holds {'gzipped ' * packed}{content}. End its name in {right}.")


def _one_channel(volume: Volume, path: Path) -> Volume:
    if volume.data.ndim > 3:
        raise InputError(
            f"{path} has {volume.data.shape[3]} channels or frames, and labels have one. "
            "Were the image and the seeds swapped? Save coloured strokes as indexed or grey values."
        )
    return volume


def _as_labels(volume: Volume, path: Path) -> Volume:
    data = whole_labels(_one_channel(volume, path).data, str(path))
    return replace(volume, data=data, names=volume.names or label_tables.names_beside(path), _is_labels=True)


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
