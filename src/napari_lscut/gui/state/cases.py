"""The patients of a study, from a folder or a cohort table."""

import difflib
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.gui.state.protocol import relative_text
from napari_lscut.io import registry
from napari_lscut.io.label_tables import table_beside
from napari_lscut.io.sheets import read_sheet

STUDY_FOLDER = "lscut-study"
_NO_SCAN = re.compile(r"(?<![a-z])(d?segs?|aseg|segmentations?|labels?|masks?|seeds?|strokes|truth|gt)(?![a-z])")
_SECOND_OF_PAIR = (".img", ".img.gz")
_LAYERS = ("seeds", "mask", "start", "model")
_CHANNEL = re.compile(r"image[ _]?\d+")
_LONGEST_NAME = 100


@dataclass(frozen=True)
class Case:
    """`name` is the id in the study's table, and `stem` starts its files' names."""

    name: str
    image: Path
    channels: tuple[Path, ...] = ()
    seeds: Path | None = None
    mask: Path | None = None
    start: Path | None = None
    model: Path | None = None

    @property
    def stem(self) -> str:
        return re.sub(r"[^\w-]+", "_", self.name).strip("_")[-_LONGEST_NAME:] or "scan"

    @property
    def inputs(self) -> list[Path]:
        return [path for path in (self.image, *self.channels, self.seeds, self.mask, self.start, self.model) if path]


def cases_in_folder(folder: Path, known: Mapping[str, str]) -> list[Case]:
    """`known` has the names that scans were given before, by their paths from the folder."""
    scans = sorted(_scans(folder), key=lambda path: _in_counting_order(str(path)))
    if not scans:
        raise InputError(f"{folder} holds no scans. Choose a folder with a file or a DICOM folder for each patient.")
    return _named([Case("", scan) for scan in scans], folder, known)


def cases_in_table(path: Path, known: Mapping[str, str]) -> list[Case]:
    header, rows = read_sheet(
        path, lambda cells: "image" in cells, "a column named image, with the path of each patient's scan"
    )
    ours = ("image", "id", *_LAYERS)
    others = [column for column in header if column and column not in ours and not _CHANNEL.fullmatch(column)]
    for column in others:
        absent = [name for name in _LAYERS if name not in header]
        if meant := difflib.get_close_matches(column, absent, 1, 0.8):
            raise InputError(f"{path} has a column {column!r}. Did you mean {meant[0]!r}? Rename it.")
    if others:
        notice(f"These columns of {path.name} are ignored: {', '.join(others)}.")
    cases, lines = [], dict[str, int]()
    for line, cells in rows:
        row = dict(zip(header, cells, strict=True))
        if (image := _place(path, row["image"])) is None:
            raise InputError(f"{path}, line {line} names no image. Fill it in, or delete the row.")
        channels = tuple(filter(None, (_place(path, row[column]) for column in row if _CHANNEL.fullmatch(column))))
        case = Case(row.get("id", ""), image, channels, *(_place(path, row.get(column, "")) for column in _LAYERS))
        if (first := lines.setdefault(case.stem.casefold() if case.name else str(image), line)) != line:
            raise InputError(f"{path}: lines {first} and {line} would share their files. Give each an id of its own.")
        cases.append(case)
    if not cases:
        raise InputError(f"{path} lists no scans. Add a row for each.")
    return _named(cases, path.parent, known)


def _place(table: Path, cell: str) -> Path | None:
    if cell.lower() in ("", "na", "n/a", "none", "null", "nan", "-"):
        return None
    # A table from Windows has backslashes.
    return (table.parent / os.path.expanduser(cell.replace("\\", "/"))).absolute()  # noqa: PTH111  (which never raises)


def _scans(folder: Path) -> Iterator[Path]:
    """A folder of DICOM files is one scan, and so is a subfolder of numbered slices."""
    for here, folders, names in os.walk(folder, followlinks=True):
        place = Path(here)
        folders[:] = [
            name
            for name in folders
            if _may_be_scan(name) and not place.resolve().is_relative_to((place / name).resolve())
        ]
        paths = [place / name for name in sorted(names) if _may_be_scan(name) and name.upper() != "DICOMDIR"]
        if place.suffix == ".zarr":
            folders.clear()
            yield place
        elif any(map(_is_dicom_scan, paths[:20])) or (place != folder and _are_slices(paths)):
            yield place
        else:
            files = [path for path in paths if registry.format_of(path) not in (None, registry.DICOM)]
            yield from (path for path in files if not path.name.lower().endswith(_SECOND_OF_PAIR))


def _are_slices(paths: list[Path]) -> bool:
    pictures = [path for path in paths if path.suffix.lower() in (".png", ".tif", ".tiff")]
    return len(pictures) > 1 and registry.is_recognised(pictures[0].parent)


def _may_be_scan(name: str) -> bool:
    return not (name.startswith(".") or name.endswith(STUDY_FOLDER) or _NO_SCAN.search(name.lower()))


def _is_dicom_scan(path: Path) -> bool:
    """An archive keeps a patient's SEG or RTSTRUCT in a folder of its own, which is no further patient."""
    from napari_lscut.io.formats.dicom import headers  # which loads pydicom

    return registry.format_of(path) is registry.DICOM and not headers.opened(path).holds_labels


def _in_counting_order(text: str) -> list[str | int]:
    return [int(part) if number % 2 else part for number, part in enumerate(re.split(r"(\d+)", text.casefold()))]


def _named(cases: list[Case], folder: Path, known: Mapping[str, str]) -> list[Case]:
    """Those without a name go by their path. No two share a stem, and a scan that is added renames none."""
    taken = {Case(name, folder).stem.casefold() for name in [*known.values(), *(case.name for case in cases)] if name}
    named = []
    for case in cases:
        place = relative_text(case.image, folder)
        name = case.name or known.get(place)
        if not name:
            short = Path(place).with_name(table_beside(case.image).stem) if case.image.is_file() else Path(place)
            name = plain = "/".join(part for part in short.parts if part != "..") or case.image.name
            number = 1
            while Case(name, folder).stem.casefold() in taken:
                name = f"{plain}_{(number := number + 1)}"
            taken.add(Case(name, folder).stem.casefold())
        named.append(replace(case, name=name))
    return named
