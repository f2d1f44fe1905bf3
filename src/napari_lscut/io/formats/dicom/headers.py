"""Finds DICOM files by their content, and tells images from labels and from other objects."""

import os
import re
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import pydicom
from pydicom import uid
from pydicom.dataset import FileMetaDataset

from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.registry import DICOM, SIGNATURE_BYTES, visible_files

# A disc or an archive keeps its files under patient, study and series, and sometimes one level more.
_DEEPEST = 4


class Role(Enum):
    IMAGE = "image"
    SEGMENTATION = "segmentation"
    CONTOURS = "contours"
    OTHER = "other"
    BROKEN = "broken"


class File(NamedTuple):
    path: Path
    header: pydicom.Dataset
    role: Role

    @property
    def series(self) -> str:
        return str(self.header.get("SeriesInstanceUID") or "")

    @property
    def holds_labels(self) -> bool:
        return self.role in (Role.SEGMENTATION, Role.CONTOURS)


def is_dicom(path: Path) -> bool:
    assert DICOM.signature
    return path.is_file() and bool(re.match(DICOM.signature, payload.first_bytes(path, SIGNATURE_BYTES), re.DOTALL))


def is_index(path: Path) -> bool:
    return path.name.upper() == "DICOMDIR" and path.is_file()


def dataset(path: Path, *, pixels: bool) -> pydicom.Dataset:
    """Old files lack the preamble, and with it any word of how they are encoded."""
    with path.open("rb") as file:
        file.seek(4 if file.read(6) == b"DICM\x02\0" else 0)
        # pydicom goes back to the start of a file that has no preamble.
        source = file if file.tell() == 0 else pydicom.filebase.DicomBytesIO(file.read())
        found = pydicom.dcmread(source, stop_before_pixels=not pixels, force=True)
    if not found.file_meta.get("TransferSyntaxUID"):
        implicit, little = found.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little else uid.ExplicitVRBigEndian
        found.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return found


def kind_name(header: pydicom.Dataset) -> str:
    """Such as "CT Image Storage". It is a bare number for a maker's own kind, and empty if the file does not say."""
    return uid.UID(str(header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID") or "")).name


def opened(path: Path) -> File:
    marked = b"DICM" in payload.first_bytes(path, 132)
    try:
        header = dataset(path, pixels=False)
        return File(path, header, _role(header, marked))
    except OSError as error:
        if error.errno:
            raise
    except Exception:  # pydicom raises all sorts on a damaged header
        pass
    # A file without the mark may have begun as DICOM does by chance.
    return File(path, pydicom.FileDataset(path, {}, file_meta=FileMetaDataset()), Role.BROKEN if marked else Role.OTHER)


def _role(header: pydicom.Dataset, marked: bool) -> Role:
    kind = kind_name(header)
    if kind == "RT Structure Set Storage" or "ROIContourSequence" in header:
        return Role.CONTOURS
    if all(header.get(name) for name in ("Rows", "Columns", "BitsAllocated")) and "Spectroscopy" not in kind:
        return Role.SEGMENTATION if "SegmentSequence" in header else Role.IMAGE
    cut_short = not kind or (kind.replace(".", "").isdecimal() and "SeriesInstanceUID" not in header)
    pictured = "Image Storage" in kind or kind == "Segmentation Storage"
    return Role.BROKEN if pictured or (marked and cut_short) else Role.OTHER


def files_in(folder: Path) -> list[File]:
    found = []
    for path in visible_files(folder):
        if is_index(path):
            continue
        if is_dicom(path):
            found.append(opened(path))
        elif path.suffix.lower() in (".dcm", ".ima") or not path.stat().st_size:
            notice(f"{path} holds no DICOM image, and is passed over. If it should be a slice, copy it again.")
    return found


def folders_under(top: Path, deepest: int = _DEEPEST) -> Iterator[Path]:
    for folder, below, _ in os.walk(top):
        depth = len(Path(folder).relative_to(top).parts)
        below[:] = sorted(name for name in below if depth < deepest and not name.startswith((".", "__MACOSX")))
        if depth:
            yield Path(folder)
