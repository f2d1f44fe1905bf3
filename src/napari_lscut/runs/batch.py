"""Runs a cohort, on local processes or on a Dask cluster, and resumes where it stopped."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_lscut import __version__
from napari_lscut._support import files, limits, memory, notices, processes
from napari_lscut._support.errors import LscutError
from napari_lscut._support.progress import Progress, silent
from napari_lscut.io import reading
from napari_lscut.io.exports.measuring import measure_rows
from napari_lscut.io.volume import Label, Volume, units_of
from napari_lscut.runs import record, report
from napari_lscut.runs.cluster import SchedulerLostError, on_cluster
from napari_lscut.runs.cohort_jobs import Entry
from napari_lscut.runs.job import run_job
from napari_lscut.runs.job_files import Job
from napari_lscut.runs.report import ReportRow

_INTERPRETER_BYTES = 400 * 2**20
_BYTES_PER_VALUE = 80
UNFINISHED = "The Dask scheduler was lost before this row was done. Run the batch again."
_DIED = "The worker process died, most likely for lack of memory. Run the batch again with --workers 1."


def run_batch(
    entries: list[Entry],
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> list[ReportRow]:
    """Writes each row's output, and a record of each, the volumes and the contact sheet in `folder`."""
    records = files.make_folder(folder / "records").absolute()
    files.require_writable(folder / report.VOLUMES)
    files.require_writable(folder / report.SHEET)
    rows = {
        entry.line: ReportRow(entry.line, entry.name, "failed", entry.problem) for entry in entries if not entry.job
    }
    todo = []
    for number, entry in enumerate(entries):
        progress("Checking", number / len(entries))
        if entry.job and (kept := _kept(entry, records)):
            rows[entry.line] = ReportRow(entry.line, entry.name, "kept", record=kept)
        elif entry.job:
            todo.append(entry)
    progress("Segmenting", len(rows) / len(entries))
    for row in _on_cluster(todo, records, scheduler) if scheduler else _on_processes(todo, records, workers):
        rows[row.line] = row
        progress("Segmenting", len(rows) / len(entries))
    ordered = [rows[entry.line] for entry in entries]
    report.write_report(folder, ordered)
    return ordered


def run_entry(entry: Entry, records: Path) -> ReportRow:
    """Never raises, so that one bad row cannot stop the rest."""
    job = entry.job
    assert job
    try:
        with notices.sent_to(lambda message: None):  # they go into the record
            described = record.describe_job(job, records)
            files.make_folder(job.output.parent)
            outcome = run_job(job)
        made = record.make_record(described, job, outcome) | _summary(entry, outcome.labels, outcome.image)
        record.write_record(_record_path(job, records), made)
    except LscutError as error:
        return ReportRow(entry.line, entry.name, "failed", str(error))
    except Exception as error:
        return ReportRow(entry.line, entry.name, "failed", f"Unexpected {error!r}. Please report it.")
    return ReportRow(entry.line, entry.name, "done", record=made)


def _summary(entry: Entry, labels: Volume, image: Volume) -> dict[str, Any]:
    """What the report needs, kept in the row's record so that a resumed batch reads no scan again."""
    assert entry.job
    with notices.unheard():
        scans = [image, *map(reading.read_image, entry.job.images[1:])]
        measures = measure_rows(labels, zip(entry.prefixes, scans, strict=True), labels.names)
    no_suv = [f"There is no SUV, since {reason}." for scan in scans if (reason := units_of(scan).no_suv)]
    return {"measures": measures, "measured": list(entry.prefixes), "no_suv": no_suv} | report.illustration(
        labels, image
    )


def _kept(entry: Entry, records: Path) -> dict[str, Any] | None:
    """A finished row whose record lacks today's measures gets them from its output, and is not segmented again."""
    assert entry.job
    kept = _finished(entry.job, records)
    if kept is None or (kept.get("measured") == list(entry.prefixes) and "no_suv" in kept):
        return kept
    with suppress(LscutError, KeyError, TypeError, ValueError), notices.unheard():
        image = reading.read_image(entry.job.images[0])
        rows = zip(kept["volumes"], kept["colours"], strict=True)
        names = {row["label"]: Label(row["name"], colour) for row, colour in rows}
        kept |= _summary(entry, replace(reading.read_labels(entry.job.output, image), names=names), image)
        record.write_record(_record_path(entry.job, records), kept)
        return kept
    return None


def _record_path(job: Job, records: Path) -> Path:
    place = record.relative(job.output, records) or ""
    return records / f"{job.output.name.split('.')[0][:40]}-{hashlib.sha256(os.fsencode(place)).hexdigest()[:10]}.json"


def _finished(job: Job, records: Path) -> dict[str, Any] | None:
    """The record of an earlier run with the same inputs, settings and release, whose output is still as written."""
    with suppress(LscutError, KeyError, TypeError), notices.sent_to(lambda message: None):
        kept = record.read_record(_record_path(job, records))
        same = all(kept[name] == value for name, value in record.describe_job(job, records).items())
        if (
            same
            and kept["versions"]["napari-lscut"] == __version__
            and kept["output_sha256"] == files.sha256(job.output)
        ):
            return kept
    return None


def affordable_workers(entries: list[Entry]) -> int:
    """One for each core, or as many as memory has room for if each had the largest scan."""
    sizes = {}
    with notices.sent_to(lambda message: None):
        for job in (entry.job for entry in entries if entry.job):
            with suppress(LscutError):
                sizes[job.images] = sum(file.stat().st_size for image in job.images for file in reading.files_of(image))
        for images in sorted(sizes, key=sizes.__getitem__, reverse=True):
            with suppress(LscutError):
                needed = _INTERPRETER_BYTES + _BYTES_PER_VALUE * reading.read_image(images[0]).data.size * len(images)
                return max(1, min(limits.cores(), memory.free_bytes() // needed))
    return 1


def _on_processes(entries: list[Entry], records: Path, workers: int | None) -> Iterator[ReportRow]:
    count = max(1, min(len(entries), workers or affordable_workers(entries)))
    tasks = [(entry, (entry, records)) for entry in entries]
    threads = {"LSCUT_THREADS": str(max(1, limits.cores() // count))}
    for entry, future in processes.in_parallel(run_entry, tasks, count, threads):
        try:
            yield future.result()
        except processes.WorkerDiedError:
            yield ReportRow(entry.line, entry.name, "failed", _DIED)


def _on_cluster(entries: list[Entry], records: Path, scheduler: str) -> Iterator[ReportRow]:
    left = {entry.line: entry for entry in entries}
    try:
        for line, answer in on_cluster(run_entry, [(entry.line, (entry, records)) for entry in entries], scheduler):
            name, problem = left.pop(line).name, "The cluster could not run this row"
            yield (
                answer if isinstance(answer, ReportRow) else ReportRow(line, name, "failed", f"{problem}: {answer!r}.")
            )
    except SchedulerLostError as error:
        notices.notice(str(error))
        for line, entry in left.items():
            made = _kept(entry, records)  # a worker may have finished it unheard
            yield (
                ReportRow(line, entry.name, "done", record=made)
                if made
                else ReportRow(line, entry.name, "failed", UNFINISHED)
            )
