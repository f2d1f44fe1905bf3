"""The table of formats. A new format needs a module in `formats`, a row here, and a peer in the contract test."""

import os
import pkgutil
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_lscut.io import payload
from napari_lscut.io.structures import Structures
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
    reader : str, optional
        From a path to a volume, or to None if it holds only structures.
    label_reader : str, optional
        Takes the reader's place where labels are wanted.
    structure_reader : str, optional
        From a path and a scan or None, to structures that may overlap, or to None if it holds none. Where labels are
        wanted, it is tried first.
    sources, label_sources : str, optional
        From a path to all the files that the reader, or the reader of labels, draws on. Without it, that is the one.
    lister : str, optional
        From a folder to one file of each series in it, with a description.
    check : str, optional
        Whether a path of this format holds something that we read. It must be quick.
    writer : str, optional
        Takes a path that has one of `written_endings`, and a volume.
    writes_series : bool
        Whether the writer takes a fourth axis.
    needs_no_ending : bool
        Whether it is also known by its signature alone.
    """

    name: str
    endings: tuple[str, ...] = ()
    signature: bytes | None = None
    reader: str | None = None
    label_reader: str | None = None
    structure_reader: str | None = None
    sources: str | None = None
    label_sources: str | None = None
    lister: str | None = None
    check: str | None = None
    writer: str | None = None
    written_endings: tuple[str, ...] = ()
    writes_series: bool = False
    needs_no_ending: bool = False

    def read(self, path: Path, *, labels: bool) -> Volume | None:
        reader = self.label_reader if labels and self.label_reader else self.reader
        volume = _function(reader)(path) if reader else None
        return volume and replace(volume, traits=replace(volume.traits, read_affine=volume.affine.copy()))

    def structures(self, path: Path, like: Volume | None) -> Structures | None:
        return _function(self.structure_reader)(path, like) if self.structure_reader else None

    def files(self, path: Path, *, labels: bool = False) -> list[Path]:
        sources = self.label_sources if labels and self.label_sources else self.sources
        return _function(sources)(path) if sources else [path]

    def series(self, folder: Path) -> dict[Path, str]:
        return _function(self.lister)(folder) if self.lister else {}

    def write(self, path: Path, volume: Volume) -> None:
        assert self.writer
        _function(self.writer)(path, volume)


DICOM = Format(
    name="DICOM",
    endings=(".dcm",),
    # Without the preamble, a file starts with an early element of group 2 or 8, and then its type or a short length.
    signature=rb".{128}DICM|DICM\x02\0|[\x02\x08]\0[\0-\x20]\0([A-Z]{2}|.\0\0\0)|\0\x08\0[\0-\x20][A-Z]{2}",
    reader="dicom.image:read_dicom",
    structure_reader="dicom.labels:read_structures",
    sources="dicom.series:source_files",
    label_sources="dicom.series:label_files",
    lister="dicom.series:listed",
    check="dicom.series:is_readable",
    needs_no_ending=True,
)
# The first signature that fits wins. The order matters: a DICOM file may start as a TIFF does.
FORMATS = (
    Format(
        name="PNG",
        endings=(".png",),
        signature=rb"\x89PNG",
        reader="microscopy.png:read_png",
        label_reader="microscopy.png:read_png_labels",
    ),
    Format(
        name="NRRD",
        endings=(".nrrd", ".nhdr"),
        signature=rb"NRRD000",
        reader="slicer:read_nrrd",
        structure_reader="slicer:read_segments",
        sources="nrrd:nrrd_files",
        writer="slicer:write_nrrd",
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
    DICOM,
    Format(
        name="TIFF",
        endings=(".tif", ".tiff"),
        signature=rb"II[*+]\0|MM\0[*+]",
        reader="microscopy.tiff:read_tiff",
        sources="microscopy.tiff:tiff_files",
        writer="microscopy.tiff:write_tiff",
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
    Format(name="MGH", endings=(".mgz", ".mgh", ".mgh.gz"), signature=rb"[\0\xff]..\x01", reader="mgh:read_mgh"),
    Format(name="BrainWeb", endings=(".rawb", ".raws", ".rawb.gz", ".raws.gz"), reader="raw:read_raw"),
)
ZARR = Format(
    name="OME-Zarr",
    reader="microscopy.ome_zarr:read_zarr",
    structure_reader="microscopy.ome_zarr:read_own_labels",
    sources="microscopy.ome_zarr:zarr_files",
    label_sources="microscopy.ome_zarr:label_files",
    check="microscopy.ome_zarr:is_image",
)
SLICES = Format(
    name="numbered pictures",
    reader="microscopy.slices:read_slices",
    label_reader="microscopy.slices:read_label_slices",
    sources="microscopy.slices:slice_files",
    check="microscopy.slices:are_one_stack",
)
MASKS = Format(name="masks", structure_reader="masks:read_masks", sources="masks:mask_files", check="masks:holds_masks")
# A folder is of the first format whose test it passes.
_FOLDERS = (
    ("microscopy.ome_zarr:is_zarr", ZARR),
    ("dicom.series:holds_dicom", DICOM),
    ("microscopy.slices:holds_slices", SLICES),
    ("masks:holds_volumes", MASKS),
)


def format_of(path: Path) -> Format | None:
    """By name, or else by the first bytes for a format that needs no ending. DICOM may lie deeper in a folder."""
    if path.is_dir():
        with warnings.catch_warnings(action="ignore"):
            return next((kind for holds, kind in _FOLDERS if _function(holds)(path)), DICOM)
    named = format_named(path)
    if named and named.signature:
        return named
    start = payload.first_bytes(path, SIGNATURE_BYTES) if path.is_file() else b""
    found = format_starting(start)
    # Some scanners end their DICOM files in .img, but plain voxels can start in any way.
    return found if found and found.needs_no_ending and (not named or start[128:132] == b"DICM") else named


def format_named(path: Path) -> Format | None:
    return next((kind for kind in FORMATS if path.name.lower().endswith(kind.endings)), None)


def format_starting(start: bytes) -> Format | None:
    return next((kind for kind in FORMATS if kind.signature and re.match(kind.signature, start, re.DOTALL)), None)


def is_recognised(path: Path) -> bool:
    """Whether a file or a folder is of a kind that we read. It looks at a few files at most, and never raises."""
    try:
        kind = format_of(path) if path.exists() and not path.name.startswith("._") else None
        with warnings.catch_warnings(action="ignore"):
            return kind is not None and (not kind.check or _function(kind.check)(path))
    except Exception:  # libraries raise all sorts on a damaged file
        return False


def visible_files(folder: Path) -> list[Path]:
    """Without hidden files, such as the "._" twin that macOS gives each file on a foreign disk."""
    with os.scandir(folder) as entries:
        names = sorted(entry.name for entry in entries if not entry.name.startswith(".") and entry.is_file())
    return [folder / name for name in names]


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """rib_2 comes before rib_10."""
    return sorted(paths, key=lambda path: re.sub("[0-9]+", lambda digits: digits[0].zfill(20), path.name.casefold()))


def _function(name: str) -> Any:
    return pkgutil.resolve_name(f"{__package__}.formats.{name}")
