"""The scan that a SEG or an RTSTRUCT was drawn on: what the file says of it, and whether it lies nearby."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError
from napari_lscut.io.formats.dicom import headers
from napari_lscut.io.formats.dicom.image import stacked
from napari_lscut.io.formats.dicom.series import Series, grouped, scans_among
from napari_lscut.io.registry import visible_files
from napari_lscut.io.volume import Volume

_MOST_NEIGHBOURS = 200


class References:
    """`series` and `frames` are UIDs. `image_count` is how many images an RTSTRUCT lists for its series."""

    def __init__(self, file: headers.File) -> None:
        self._file, header = file, file.header
        spaces = header.get("ReferencedFrameOfReferenceSequence") or ()
        series = list(header.get("ReferencedSeriesSequence") or ())
        for space in spaces:
            for study in space.get("RTReferencedStudySequence") or ():
                series += study.get("RTReferencedSeriesSequence") or ()
        self.series = frozenset(str(one.get("SeriesInstanceUID") or "") for one in series) - {""}
        self.frames = frozenset(str(one.get("FrameOfReferenceUID") or "") for one in (header, *spaces)) - {""}
        self.image_count = sum(len(one.get("ContourImageSequence") or ()) for one in series)

    @cached_property
    def scan(self) -> Volume | None:
        """Its grid, if it is nearby and has one."""
        with notices.unheard(), suppress(InputError, OSError):
            return stacked(self._nearby, self._file.path).grid if self._nearby else None
        return None

    @property
    def positions(self) -> np.ndarray:
        """Of its slices in LPS, also where they are too uneven for a grid. There are none unless it is nearby."""
        return np.array([frame.position for frame in (self._nearby.frames if self._nearby else ())]).reshape(-1, 3)

    @cached_property
    def _nearby(self) -> Series | None:
        """The scan in the same folder, or the series that is named in a folder below or beside that."""
        home, named = self._file.path.absolute().parent, self.series
        with notices.unheard():
            for folder in [home, *islice(_neighbours(home) if named else (), _MOST_NEIGHBOURS)]:
                with suppress(InputError, OSError):
                    if folder != home and not _starts_with(folder, named):
                        continue
                    scans = scans_among(grouped(headers.files_in(folder)))
                    found = [series for series in scans if series.identity[0] in named]
                    if not found and len(scans) == 1 and not (named and scans[0].identity[0]):
                        frame = scans[0].frames[0].file.header.get("FrameOfReferenceUID")
                        found = scans if not (self.frames and frame) or frame in self.frames else []
                    if len(found) == 1 and found[0].frames[0].position is not None:
                        return found[0]
        return None


def _neighbours(home: Path) -> Iterator[Path]:
    yield from headers.folders_under(home, 1)
    yield home.parent
    yield from headers.folders_under(home.parent, 1)


def _starts_with(folder: Path, named: frozenset[str]) -> bool:
    slices = islice(filter(headers.is_dicom, visible_files(folder)[:20]), 3)
    return any(headers.opened(path).series in named for path in slices)
