"""Runs a cohort, on local processes or on a Dask cluster, and resumes where it stopped."""

import hashlib
import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari_lscut import __version__
from napari_lscut._support import files, limits, memory, notices, processes
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.progress import Progress, silent
from napari_lscut.io import reading
from napari_lscut.runs import record, report
from napari_lscut.runs.cohort_table import Entry
from napari_lscut.runs.job import Job, run_job
from napari_lscut.runs.report import Row

_INTERPRETER_BYTES = 400 * 2**20
_BYTES_PER_VALUE = 80
_DIED = "The worker process died, most likely for lack of memory. Run the batch again with --workers 1."


def run_batch(
    entries: list[Entry],
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> list[Row]:
    """Writes each row's output, and a record of each, the volumes and the contact sheet in `folder`."""
    records = files.make_folder(folder / "records").absolute()
    files.require_writable(folder / report.VOLUMES)
    files.require_writable(folder / report.SHEET)
    rows = {entry.line: Row(entry.line, entry.name, "failed", entry.problem) for entry in entries if not entry.job}
    todo = []
    for number, entry in enumerate(entries):
        progress("Checking", number / len(entries))
        if entry.job and (kept := _finished(entry.job, records)):
            rows[entry.line] = Row(entry.line, entry.name, "kept", record=kept)
        elif entry.job:
            todo.append(entry)
    progress("Segmenting", len(rows) / len(entries))
    for row in _on_cluster(todo, records, scheduler) if scheduler else _on_processes(todo, records, workers):
        rows[row.line] = row
        progress("Segmenting", len(rows) / len(entries))
    ordered = [rows[entry.line] for entry in entries]
    report.write_report(folder, ordered)
    return ordered


def run_entry(entry: Entry, records: Path) -> Row:
    """Never raises, so that one bad row cannot stop the rest."""
    job = entry.job
    assert job
    try:
        with notices.sent_to(lambda message: None):  # they go into the record
            described = record.describe_job(job, records)
            files.make_folder(job.output.parent)
            outcome = run_job(job)
        made = record.make_record(described, job, outcome) | report.illustration(outcome)
        record.write_record(_record_path(job, records), made)
    except LscutError as error:
        return Row(entry.line, entry.name, "failed", str(error))
    except Exception as error:
        return Row(entry.line, entry.name, "failed", f"Unexpected {error!r}. Please report it.")
    return Row(entry.line, entry.name, "done", record=made)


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
            and kept["output_sha256"] == record.sha256(job.output)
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


def _on_processes(entries: list[Entry], records: Path, workers: int | None) -> Iterator[Row]:
    count = max(1, min(len(entries), workers or affordable_workers(entries)))
    tasks = [(entry, (entry, records)) for entry in entries]
    threads = {"LSCUT_THREADS": str(max(1, limits.cores() // count))}
    for entry, future in processes.in_parallel(run_entry, tasks, count, threads):
        try:
            yield future.result()
        except processes.WorkerDiedError:
            yield Row(entry.line, entry.name, "failed", _DIED)


def _on_cluster(entries: list[Entry], records: Path, scheduler: str) -> Iterator[Row]:
    """The scheduler hands the rows of a lost worker to another."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install napari-lscut with its dask extra.") from error
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Start one, or leave out --scheduler.") from error
    with client:
        if not client.nthreads():
            notices.notice(f"The scheduler at {scheduler} has no workers yet. The batch waits for them.")
        futures = {client.submit(run_entry, entry, records, pure=False): entry for entry in entries}
        for future in as_completed(futures):
            try:
                yield future.result()
            except Exception as error:
                entry = futures[future]
                yield Row(entry.line, entry.name, "failed", f"The cluster could not run this row: {error!r}.")
