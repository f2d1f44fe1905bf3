"""The structures of a SEG or an RTSTRUCT, and the scan that they were drawn on."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import islice
from pathlib import Path

import pydicom

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError
from napari_lscut.io.formats.dicom import headers
from napari_lscut.io.formats.dicom.image import stacked
from napari_lscut.io.formats.dicom.rtstruct import contoured
from napari_lscut.io.formats.dicom.seg import segmented
from napari_lscut.io.formats.dicom.series import grouped, labels_at, scans_among
from napari_lscut.io.registry import visible_files
from napari_lscut.io.structures import Structures
from napari_lscut.io.volume import Volume

_MOST_NEIGHBOURS = 200


def read_structures(path: Path, like: Volume | None) -> Structures | None:
    file = labels_at(path)
    if file is None:
        return None
    stated, ours = _frames_of_reference(file.header), like and like.traits.frame_of_reference
    if stated and ours and ours not in stated:
        notices.notice(f"{file.path} names another frame of reference than the image. Check that it is this scan's.")
    read = segmented if file.role is headers.Role.SEGMENTATION else contoured
    return read(file, like if like and like.traits.placed else None, cache(lambda: _scan_near(file)))


def _frames_of_reference(header: pydicom.Dataset) -> set[str]:
    holders = [header, *(header.get("ReferencedFrameOfReferenceSequence") or ())]
    return {str(holder.get("FrameOfReferenceUID") or "") for holder in holders} - {""}


def _referenced_series(header: pydicom.Dataset) -> set[str]:
    references = list(header.get("ReferencedSeriesSequence") or ())
    for space in header.get("ReferencedFrameOfReferenceSequence") or ():
        for study in space.get("RTReferencedStudySequence") or ():
            references += study.get("RTReferencedSeriesSequence") or ()
    return {str(reference.get("SeriesInstanceUID") or "") for reference in references} - {""}


def _scan_near(file: headers.File) -> Volume | None:
    """The grid of the scan in the same folder, or of the series that it names in a folder below or beside that."""
    home, named = file.path.absolute().parent, _referenced_series(file.header)
    spaces = _frames_of_reference(file.header)
    with notices.unheard():
        for folder in [home, *islice(_neighbours(home) if named else (), _MOST_NEIGHBOURS)]:
            with suppress(InputError, OSError):
                if folder != home and not _starts_with(folder, named):
                    continue
                scans = scans_among(grouped(headers.files_in(folder)))
                grids = [stacked(series, folder).grid for series in scans if series.identity[0] in named]
                if not grids and len(scans) == 1 and not (named and scans[0].identity[0]):
                    grid = stacked(scans[0], folder).grid
                    grids = [grid] if not spaces or grid.traits.frame_of_reference in {"", *spaces} else []
                if len(grids) == 1 and grids[0].traits.placed:
                    return grids[0]
    return None


def _neighbours(home: Path) -> Iterator[Path]:
    yield from headers.folders_under(home, 1)
    yield home.parent
    yield from headers.folders_under(home.parent, 1)


def _starts_with(folder: Path, named: set[str]) -> bool:
    slices = islice(filter(headers.is_dicom, visible_files(folder)[:20]), 3)
    return any(headers.opened(path).series in named for path in slices)
