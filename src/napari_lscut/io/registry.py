"""The table of formats. A new format needs a module in `formats`, a row here, and a peer in the contract test."""

import pkgutil
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_lscut.io import payload
from napari_lscut.io.volume import Volume

# Every signature lies within this many bytes.
SIGNATURE_BYTES = 600


@dataclass(frozen=True, kw_only=True)
class Format:
    """Functions are named as "module:function" within `formats`, so that a library loads only when a file needs it.

    Attributes
    ----------
    endings : tuple of str
        In lower case. The first is the usual one.
    signature : bytes, optional
        A pattern for the start of a file, once it is unzipped.
    reader : str
        From a path to a volume.
    label_reader : str, optional
        Takes the reader's place where labels are wanted.
    sources : str, optional
        From a path to all the files that the reader draws on. Without it, that is the one file.
    writer : str, optional
        Takes a path that has one of `written_endings`, and a volume.
    writes_series : bool
        Whether the writer takes a fourth axis.
    needs_no_ending : bool
        Whether it is also known by its signature alone, and as a folder of such files.
    """

    name: str
    endings: tuple[str, ...]
    signature: bytes | None = None
    reader: str
    label_reader: str | None = None
    sources: str | None = None
    writer: str | None = None
    written_endings: tuple[str, ...] = ()
    writes_series: bool = False
    needs_no_ending: bool = False

    def read(self, path: Path, *, labels: bool) -> Volume:
        return _function(self.label_reader if labels and self.label_reader else self.reader)(path)

    def files(self, path: Path) -> list[Path]:
        return _function(self.sources)(path) if self.sources else [path]

    def write(self, path: Path, volume: Volume) -> None:
        assert self.writer
        _function(self.writer)(path, volume)


# The first signature that fits wins. The order matters: a DICOM file may start as a TIFF does.
FORMATS = (
    Format(
        name="PNG",
        endings=(".png",),
        signature=rb"\x89PNG",
        reader="png:read_png",
        label_reader="png:read_png_labels",
    ),
    Format(
        name="NRRD",
        endings=(".nrrd", ".nhdr"),
        signature=rb"NRRD000",
        reader="nrrd:read_nrrd",
        sources="nrrd:nrrd_files",
        writer="nrrd:write_nrrd",
        written_endings=(".nrrd",),
    ),
    Format(
        name="NIfTI",
        endings=(".nii", ".nii.gz"),
        signature=rb".{344}n\+1\0|.{4}n\+2\0",
        reader="nifti:read_nifti",
        writer="nifti:write_nifti",
        written_endings=(".nii", ".nii.gz"),
        writes_series=True,
    ),
    Format(
        name="Analyze or NIfTI pair",
        endings=(".hdr", ".img", ".hdr.gz", ".img.gz"),
        reader="analyze:read_pair",
        sources="analyze:pair_files",
    ),
    Format(
        name="DICOM",
        endings=(".dcm",),
        signature=rb".{128}DICM",
        reader="dicom:read_dicom",
        sources="dicom:series_files",
        needs_no_ending=True,
    ),
    Format(
        name="TIFF",
        endings=(".tif", ".tiff"),
        signature=rb"II[*+]\0|MM\0[*+]",
        reader="tiff:read_tiff",
        writer="tiff:write_tiff",
        written_endings=(".tif", ".tiff"),
    ),
    Format(name="MINC", endings=(".mnc", ".mnc.gz"), signature=rb"CDF[\x01\x02]|\x89HDF", reader="minc:read_minc"),
    Format(
        name="MetaImage",
        endings=(".mha", ".mhd"),
        signature=rb"[^\0]{0,400}?NDims *=",
        reader="metaimage:read_metaimage",
        sources="metaimage:metaimage_files",
    ),
    Format(name="MGH", endings=(".mgz", ".mgh", ".mgh.gz"), signature=rb"\0\0\0\x01", reader="mgh:read_mgh"),
    Format(name="BrainWeb", endings=(".rawb", ".raws", ".rawb.gz", ".raws.gz"), reader="raw:read_raw"),
)


def format_of(path: Path) -> Format | None:
    """By name, or else by the first bytes for a format that needs no ending."""
    if path.is_dir():
        return next(kind for kind in FORMATS if kind.needs_no_ending)
    if named := next((kind for kind in FORMATS if path.name.lower().endswith(kind.endings)), None):
        return named
    found = format_starting(payload.first_bytes(path, SIGNATURE_BYTES)) if path.is_file() else None
    return found if found and found.needs_no_ending else None


def format_starting(start: bytes) -> Format | None:
    return next((kind for kind in FORMATS if kind.signature and re.match(kind.signature, start, re.DOTALL)), None)


def is_recognised(path: Path) -> bool:
    """A cheap guess at whether we can read a file or a folder."""
    if not path.is_dir():
        return format_of(path) is not None
    kinds = (format_of(file) for file in sorted(path.iterdir())[:20] if file.is_file())
    return any(kind and kind.needs_no_ending for kind in kinds)


def _function(name: str) -> Any:
    return pkgutil.resolve_name(f"{__package__}.formats.{name}")
