"""A job for each row of a cohort table."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from napari_lscut._support import files
from napari_lscut.runs.job_files import Job
from napari_lscut.work.cohort import LAYERS, PROBABILITIES, CohortRow, read_cohort


@dataclass(frozen=True)
class Entry:
    """One row: a job, or why it is none. `prefixes` start the columns of each image's intensities."""

    line: int
    name: str
    job: Job | None
    problem: str = ""
    prefixes: tuple[str, ...] = ("",)


def read_jobs(
    path: Path, settings: dict[str, Any], names: str | None, structures: tuple[str, ...] = (), model: Path | None = None
) -> list[Entry]:
    """The `model` is for the rows that name none, and have neither a start nor probabilities."""
    shared = Job((), Path(), model=model, names=names, settings=settings, structures=structures)
    rows = read_cohort(path, for_batch=True, has_model=model is not None)
    return _without_clashes([_entry(row, shared) for row in rows], path)


def _entry(row: CohortRow, shared: Job) -> Entry:
    entry = partial(Entry, row.line, row.cells.get("id") or row.cells["image"] or f"line {row.line}")
    channels, output, (seeds, mask, start, model) = row.images, row.path("output"), map(row.path, LAYERS)
    if channels["image"] is None or output is None:
        return entry(None, "The row needs both an image and an output. Fill them in.")
    numbers = {
        one: int(found[1] or 1) for one in row.cells if (found := PROBABILITIES.fullmatch(one)) and row.path(one)
    }
    maps = tuple(filter(None, map(row.path, sorted(numbers, key=numbers.__getitem__))))
    if sorted(numbers.values()) != list(range(1, len(maps) + 1)):
        return entry(None, "Its probabilities must be numbered 1, 2, … as labels are, with no gap.")
    try:
        for path in filter(None, (*channels.values(), output, seeds, mask, start, model, *maps)):
            os.fsencode(path)
    except UnicodeError:
        return entry(None, "A path has letters that this locale cannot spell. Set LANG=C.UTF-8.")
    images = {f"{column}_" * (len(channels) > 1): path for column, path in channels.items() if path}
    job = replace(shared, images=tuple(images.values()), output=output, probabilities=maps)
    model = model or (None if start or maps else shared.model)
    return entry(replace(job, seeds=seeds, mask=mask, start=start, model=model), prefixes=tuple(images))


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
