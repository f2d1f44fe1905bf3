"""The CSV that lists a cohort."""

import difflib
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_lscut._support import files
from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io.registry import format_named
from napari_lscut.io.sheets import read_sheet
from napari_lscut.runs.job_files import Job

_COLUMNS = ("image", "seeds", "model", "mask", "start", "output", "id")
_MOST_COLUMNS, _MOST_LISTED = 1000, 20
_CHANNEL = re.compile(r"image[ _]?\d+")
_MAP = re.compile(r"probabilities(?:[ _]?(\d{1,3}))?")


@dataclass(frozen=True)
class Entry:
    """One row: a job, or why it is none. `prefixes` start the columns of each image's intensities."""

    line: int
    name: str
    job: Job | None
    problem: str = ""
    prefixes: tuple[str, ...] = ("",)


def read_cohort(
    path: Path, settings: dict[str, Any], names: str | None, structures: tuple[str, ...] = ()
) -> list[Entry]:
    header, rows = read_sheet(
        path, lambda cells: "image" in cells and len(cells) > 1, "the columns image, seeds or model, and output"
    )
    if len(header) > _MOST_COLUMNS:
        raise InputError(
            f"{path} has {len(header):,} columns, and the most is {_MOST_COLUMNS:,}. Give a row for each scan."
        )
    rows = [row for row in rows if not row.cells[0].startswith("```")]  # as pasted from Markdown
    ours = {*_COLUMNS, *filter(_CHANNEL.fullmatch, header), *filter(_MAP.fullmatch, header)}
    others = [column for column in header if column and column not in ours]
    for column in others:
        # A misnamed column of ours would change every result. A date or a number may be called start or probability.
        names_files = bool(rows) and format_named(Path(rows[0].cells[header.index(column)])) is not None
        wanted = ("seeds", "model", "mask", "output", *(("start", "probabilities") if names_files else ()))
        if meant := next((name for name in wanted if name not in header and _resembles(column, name)), None):
            raise InputError(f"{path} has a column {column!r}. Did you mean {meant!r}? Rename it.")
    if others:
        notice(f"These columns of {path} are ignored: {_listed(others)}.")
    if "output" not in header or not ({"seeds", "model", "start"} & set(header) or any(map(_MAP.fullmatch, header))):
        raise InputError(
            f"{path} has the columns {_listed(header)}. It needs image, output, and seeds, model or probabilities."
        )
    if not rows:
        raise InputError(f"{path} lists no scans. Add a row for each.")
    shared = Job((), Path(), names=names, settings=settings, structures=structures)
    entries = [_entry(line, dict(zip(header, cells, strict=True)), path.parent, shared) for line, cells in rows]
    return _without_clashes(entries, path)


def _listed(columns: list[str]) -> str:
    return ", ".join(columns[:_MOST_LISTED]) + ", …" * (len(columns) > _MOST_LISTED)


def _resembles(column: str, name: str) -> bool:
    return (
        name in re.split(r"[\W_]+", column)
        or sorted(column) == sorted(name)
        or bool(difflib.get_close_matches(column, [name], 1, 0.8))
        or (name == "probabilities" and column.startswith("prob"))
    )


def _entry(line: int, row: dict[str, str], folder: Path, shared: Job) -> Entry:
    def place(column: str) -> Path | None:
        cell = row.get(column, "")
        if cell.lower() in ("", "na", "n/a", "none", "null", "nan", "-"):
            return None
        os.fsencode(cell)
        # A table from Windows has backslashes.
        return (folder / Path(cell.replace("\\", "/")).expanduser()).absolute()

    name = row.get("id") or row["image"] or f"line {line}"
    try:
        image, output = place("image"), place("output")
        if image is None or output is None:
            return Entry(line, name, None, "The row needs both an image and an output. Fill them in.")
        channels = {"image": image} | {column: place(column) for column in row if _CHANNEL.fullmatch(column)}
        seeds, mask, start, model = map(place, ("seeds", "mask", "start", "model"))
        numbers = {column: int(found[1] or 1) for column in row if (found := _MAP.fullmatch(column)) and place(column)}
        maps = tuple(filter(None, map(place, sorted(numbers, key=numbers.__getitem__))))
        if sorted(numbers.values()) != list(range(1, len(maps) + 1)):
            return Entry(line, name, None, "Its probabilities must be numbered 1, 2, … as labels are, with no gap.")
    except UnicodeError:
        return Entry(line, name, None, "A path has letters that this locale cannot spell. Set LANG=C.UTF-8.")
    except RuntimeError as error:
        return Entry(line, name, None, f"A path starts with ~. {error}")
    images = {f"{column}_" * (len(channels) > 1): path for column, path in channels.items() if path}
    job = replace(shared, images=tuple(images.values()), output=output, probabilities=maps)
    return Entry(line, name, replace(job, seeds=seeds, mask=mask, start=start, model=model), prefixes=tuple(images))


def _without_clashes(entries: list[Entry], table: Path) -> list[Entry]:
    """No row may overwrite what any row reads, or what an earlier one writes."""
    taken = {table.resolve(): "the table itself"}
    for entry in entries:
        if job := entry.job:
            inputs = filter(None, (*job.images, *job.probabilities, job.seeds, job.mask, job.start, job.model))
            taken |= {path.resolve(): f"an input of line {entry.line}" for path in inputs}
    checked, written = [], dict[str, str]()
    # An input that exists under another case is found by the file itself, and only where the disk ignores case.
    same_files = {_file_id(path): owner for path, owner in taken.items() if _file_id(path)}
    for entry in entries:
        if job := entry.job:
            output, key = job.output, files.identity(job.output)
            if owner := taken.get(output.resolve()) or same_files.get(_file_id(output)) or written.get(key):
                entry = Entry(entry.line, entry.name, None, f"The output {output} is {owner}. Choose another.")
            else:
                written[key] = f"the output of line {entry.line}"
        checked.append(entry)
    return checked


def _file_id(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return (found.st_dev, found.st_ino) if found.st_ino else None
