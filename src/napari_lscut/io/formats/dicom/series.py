"""Sorts the images of a folder into series."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from napari_lscut._support.errors import InputError, SeveralSeriesError
from napari_lscut._support.notices import notice
from napari_lscut.io.formats.dicom import headers
from napari_lscut.io.formats.dicom.frames import CONVERT, Frame, are_parallel, frames_of, image_type
from napari_lscut.io.formats.dicom.headers import File, Role
from napari_lscut.io.label_tables import one_line
from napari_lscut.io.registry import visible_files

_MOST_FILES_BELOW = 20_000
_MOST_FOLDERS_GLANCED_AT = 30
_MOST_FILES_GLANCED_AT = 50


class Series(NamedTuple):
    """Pictures of one series that have one size and are parallel."""

    frames: list[Frame]

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(frame.file.path for frame in self.frames))

    @property
    def identity(self) -> tuple[str, str]:
        file = self.frames[0].file
        return file.series, str(file.header.get("SeriesNumber") or "")

    @property
    def description(self) -> str:
        header, count = self.frames[0].file.header, len(self.frames)
        title = header.get("SeriesDescription") or header.get("ProtocolName") or "no description"
        number = self.identity[1] and f"number {self.identity[1]}"
        size = f"{header.Columns}×{header.Rows}"
        parts = (f"{count} image{'s' * (count > 1)}", title, header.get("Modality"), number, size)
        return one_line(", ".join(str(part) for part in parts if part))

    @property
    def is_incidental(self) -> bool:
        """A localizer, a screenshot or a dose, as come with a scan."""
        first = self.frames[0]
        return (
            first.position is None or "LOCALIZER" in image_type(first) or first.file.header.get("Modality") == "RTDOSE"
        )


def grouped(files: Iterable[File]) -> list[Series]:
    groups: dict[object, list[Series]] = defaultdict(list)
    for file in files:
        if file.role is Role.IMAGE:
            for frame in frames_of(file):
                lone, header = Series([frame]), file.header
                size = (header.Rows, header.Columns, header.get("SamplesPerPixel") or 1)
                alike = groups[file.path.parent, lone.identity, size, lone.is_incidental]
                if stack := next((series for series in alike if are_parallel(series.frames[0], frame)), None):
                    stack.frames.append(frame)
                else:
                    alike.append(lone)
    return [series for alike in groups.values() for series in alike]


def scans_among(found: list[Series]) -> list[Series]:
    """Without what only comes with a scan, such as the one picture in a series that shows where its slices lie."""
    scans = [series for series in found if not series.is_incidental]
    stacks = {series.identity for series in scans if len(series.frames) > 1}

    def stands_alone(series: Series) -> bool:
        screenshot = "Secondary Capture" in headers.kind_name(series.frames[0].file.header)
        return len(series.frames) > 1 or not (series.identity in stacks or screenshot)

    return list(filter(stands_alone, scans)) or scans or found


def files_at(folder: Path) -> list[File]:
    """Those in a folder, or else those in the folders below it."""
    found = headers.files_in(folder)
    if any(file.role is not Role.OTHER for file in found):
        return found
    below, count = [], 0
    for inner in headers.folders_under(folder):
        below.append(inner)
        if (count := count + 1 + len(visible_files(inner))) > _MOST_FILES_BELOW:
            raise InputError(f"There are over {_MOST_FILES_BELOW:,} files below {folder}. Give one patient's folder.")
    return [file for inner in below for file in headers.files_in(inner)]


def listed(folder: Path) -> dict[Path, str]:
    scans = scans_among(grouped(files_at(folder.parent if headers.is_index(folder) else folder)))
    return {series.files[0]: series.description for series in scans}


def labels_at(path: Path) -> File | None:
    """The SEG or RTSTRUCT that `path` is, or the one that it holds."""
    if headers.is_index(path):
        path = path.parent
    found = [file for file in (files_at(path) if path.is_dir() else [headers.opened(path)]) if file.holds_labels]
    if len(found) > 1:
        descriptions = {file.path: one_line(str(file.header.get("SeriesDescription") or "")) for file in found}
        raise _several(f"{path} holds {len(found)} sets of labels. Which one is wanted? Give its file:", descriptions)
    return found[0] if found else None


def series_at(path: Path) -> Series | None:
    """The one scan in a folder, or the series of a file. None if there are only labels."""
    if headers.is_index(path):
        path = path.parent
    if not path.is_dir():
        return _series_of_file(path)
    files = files_at(path)
    found = grouped(files)
    if not found and any(file.holds_labels for file in files):
        return None
    if not found:
        _require_whole(files, "")
        raise InputError(f"{path} holds no DICOM images. Give the folder that holds the slices themselves, or a file.")
    scans = scans_among(found)
    choices = {series.files[0]: series.description for series in scans}
    if len(choices) > 1:
        raise _several(f"{path} holds {len(choices)} series. Which one is wanted? Give one of its files:", choices)
    _require_whole(files, scans[0].identity[0])
    if passed := [series for series in found if all(series is not scan for scan in scans)]:
        more = f", and {len(passed) - 1} more" if len(passed) > 1 else ""
        notice(f"Only the scan in {path} is read, and not {passed[0].files[0].name} ({passed[0].description}){more}.")
    return _one_stack(scans, path)


def _series_of_file(path: Path) -> Series | None:
    file = headers.opened(path)
    if file.holds_labels:
        return None
    _require_whole([file], "")
    if file.role is Role.OTHER:
        kind = headers.kind_name(file.header).removesuffix(" Storage") or "unknown"
        raise InputError(f"{path} is a DICOM object of the kind {kind}, and no image. Give a slice of the scan.")
    own = grouped([file])
    if own[0].frames[0].position is None:
        return own[0]
    beside = [other for other in headers.files_in(path.parent) if other.path.name != path.name]
    kin = [other for other in beside if other.series == file.series]
    if kin:
        _require_whole(beside, file.series)
    found = grouped(sorted([file, *kin], key=lambda other: other.path.name))
    return _one_stack(scans_among([series for series in found if path in series.files]), path)


def _require_whole(files: list[File], series: str) -> None:
    """A damaged file may be the series' last slice, whose loss nothing else would show."""
    for file in files:
        if file.role is Role.BROKEN:
            if not series or series.startswith(file.series):
                raise InputError(f"{file.path} is a DICOM image without pixels. It is truncated: copy it again.")
            notice(f"{file.path} is damaged, and is passed over. It belongs to another series.")


def _one_stack(found: list[Series], path: Path) -> Series:
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} stacks in one file, each in its own direction. {CONVERT}")
    return found[0]


def _several(question: str, choices: dict[Path, str]) -> SeveralSeriesError:
    error = SeveralSeriesError(question + "".join(f"\n  {path}  ({text})" for path, text in choices.items()))
    error.choices = tuple(choices)
    return error


def source_files(path: Path) -> list[Path]:
    series = series_at(path)
    return series.files if series else label_files(path)


def label_files(path: Path) -> list[Path]:
    file = labels_at(path)
    return [file.path] if file else source_files(path)


def is_readable(path: Path) -> bool:
    """From a few headers."""
    if path.is_dir() or headers.is_index(path):
        folder = path if path.is_dir() else path.parent
        return any(map(holds_dicom, chain([folder], islice(headers.folders_under(folder), _MOST_FOLDERS_GLANCED_AT))))
    # A broken file counts, so that the user hears what is wrong with it.
    return headers.is_dicom(path) and headers.opened(path).role is not Role.OTHER


def holds_dicom(folder: Path) -> bool:
    files = [file for file in visible_files(folder) if not headers.is_index(file)]
    # Spread over the folder, since previews may sort first. The stride is odd, since they may also alternate.
    return any(map(is_readable, files[:: (len(files) // _MOST_FILES_GLANCED_AT) | 1]))
