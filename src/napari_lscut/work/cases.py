"""The patients of a study, from a folder or a cohort table."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from napari_lscut._support.errors import InputError
from napari_lscut.io import reading, registry
from napari_lscut.io.label_tables import table_beside
from napari_lscut.io.volume import Volume, stack_channels
from napari_lscut.work.cohort import LAYERS, read_cohort
from napari_lscut.work.protocol import relative_text

STUDY_FOLDER = "lscut-study"
_NO_SCAN = re.compile(r"(?<![a-z])(d?segs?|aseg|segmentations?|labels?|masks?|seeds?|strokes|truth|gt)(?![a-z])")
_SECOND_OF_PAIR = (".img", ".img.gz")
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


def read_scan(case: Case) -> Volume:
    """With its further channels."""
    scan = reading.read_image(case.image)
    channels = [scan.data, *(reading.read_image(path, scan).data for path in case.channels)]
    return replace(scan, data=stack_channels(channels, scan.shape)) if case.channels else scan


def cases_in_folder(folder: Path, known: Mapping[str, str]) -> list[Case]:
    """`known` has the names that scans were given before, by their paths from the folder."""
    scans = sorted(_scans(folder), key=lambda path: _in_counting_order(str(path)))
    if not scans:
        raise InputError(f"{folder} holds no scans. Choose a folder with a file or a DICOM folder for each patient.")
    return _named([Case("", scan) for scan in scans], folder, known)


def cases_in_table(path: Path, known: Mapping[str, str]) -> list[Case]:
    cases, lines = [], dict[str, int]()
    for row in read_cohort(path, for_batch=False):
        image, *channels = row.images.values()
        if image is None:
            raise InputError(f"{path}, line {row.line} names no image. Fill it in, or delete the row.")
        case = Case(row.cells.get("id", ""), image, tuple(filter(None, channels)), *map(row.path, LAYERS))
        if (first := lines.setdefault(case.stem.casefold() if case.name else str(image), row.line)) != row.line:
            raise InputError(f"{path}: lines {first} and {row.line} would share their files. Give each its own id.")
        cases.append(case)
    return _named(cases, path.parent, known)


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
