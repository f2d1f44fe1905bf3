"""The one writer of a study's files.

It writes in an order that leaves them in agreement wherever it is interrupted: a patient stops being done before the
work or the labels change, and is done only after both are written.
"""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from napari_lscut._support import files
from napari_lscut._support.errors import InputError, OutputError
from napari_lscut._support.notices import notice
from napari_lscut.analysis.tables import volume_rows
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Volume
from napari_lscut.io.writing import write_volume
from napari_lscut.work.cases import Case
from napari_lscut.work.protocol import Protocol, read_protocol
from napari_lscut.work.recovery import remember_study
from napari_lscut.work.saved_work import Work, read_work, write_work
from napari_lscut.work.study import PatientProgress, Study, read_study, source_and_folder, write_progress, write_table
from napari_lscut.work.versions import Summary, keep_version


class StudyFolder:
    """One thread at a time calls it, and any may read `study`. The lock ends with the process, however that ends."""

    study: Study
    protocol: Protocol | None  # as it was when the study was read

    def __init__(self, source: Path) -> None:
        self._path = source_and_folder(source)[1]
        self._lock = FileLock(self._path / ".lock", timeout=0, thread_local=False)
        self._last_saved: tuple[Case, Summary] | None = None
        try:
            self.read(source)
        except BaseException:
            self.close()
            raise

    def belongs_to(self, source: Path) -> bool:
        return source_and_folder(source)[1].resolve() == self._path.resolve()

    def read(self, source: Path) -> None:
        if self._path.is_dir():  # a wrong choice must leave no folder behind
            self._take_lock()
        study, self._last_saved = read_study(source), None
        self._take_lock()
        self.protocol = read_protocol(study.protocol_path) if study.protocol_path.exists() else None
        files.remove_scratch(self._path)
        checked = {case.name: _checked(study, case) for case in study.cases if study.of(case).status == "done"}
        if changed := [name for name, progress in checked.items() if progress.status != "done"]:
            notice(f"No longer done, since their files have changed or lack strokes: {', '.join(changed)}.")
        self._record(replace(study, progress={**study.progress, **checked}))

    def close(self) -> None:
        self._lock.release(force=True)

    def go_to(self, index: int) -> None:
        self._record(replace(self.study, current=index))

    def note_review(self, case: Case, **said: Any) -> None:
        self._record(self.study.with_review(case, **said))

    def save(self, case: Case, work: Work, *, is_solved: bool = False) -> int:
        """`is_solved` says that the result answers these strokes. Returns how many voxels only a version now has."""
        study, path, was = self.study, self.study.work_path(case), self.study.of(case)
        before, now = self._saved(case), Summary.of(work)
        stays_done = (
            was.status == "done"
            and before is not None
            and was.labels == now.result
            and before.placement in (None, now.placement)
            and (is_solved or before.has_gestures_of(now))
        )
        lost, ends_done = before.voxels_missing_from(now) if before else 0, was.status == "done" and not stays_done
        if path.exists() and (before is None or ends_done or not before.is_continued_by(now)):
            painted = len(before.strokes) if before else 0
            keep_version(path, study.versions_path(case), painted=painted, lost=lost, done=was.status == "done")
        if was.status != "started" and not stays_done:
            self._record(study.with_work(case, None))
        write_work(path, work)
        self._last_saved = case, now
        return lost

    def finish(self, case: Case, checksum: str | None, labels: Volume) -> None:
        """With the labels of the work that was last saved, whose result has this checksum."""
        path, was = self.study.labels_path(case), self.study.of(case)
        is_ours = path.exists() and was.file == files.sha256(path)
        if was.status == "done" and is_ours:
            return
        self._record(self.study.with_work(case, None), with_table=True)
        if path.exists() and not is_ours:  # another program may have edited it
            kept = files.make_folder(self.study.versions_path(case)) / f"{datetime.now():%Y%m%d-%H%M%S}_{path.name}"
            with files.replacing(kept) as scratch:
                scratch.write_bytes(path.read_bytes())
        write_volume(path, labels)
        progress = PatientProgress("done", checksum, _volume_rows(labels), file=files.sha256(path))
        self._record(self.study.with_progress(case, progress).with_review(case, skipped=False), with_table=True)

    def note_measures(self, case: Case, measured: PatientProgress, rows: list[dict[str, Any]]) -> None:
        if self._lock.is_locked and self.study.of(case) == measured:
            self._record(self.study.with_progress(case, measured._replace(rows=rows, measured=True)))

    def write_table(self) -> None:
        write_table(self.study)

    def _take_lock(self) -> None:
        files.make_folder(self._path)
        try:
            self._lock.acquire()
        except Timeout:
            raise InputError(
                "This study is open in another window, and only one may write to it. "
                "Close it there, under Study, and open it here again."
            ) from None
        except (OSError, NotImplementedError) as error:
            raise OutputError(
                f"Cannot lock {self._path} against other windows: {error}. List the scans in a table on another disk."
            ) from error

    def _saved(self, case: Case) -> Summary | None:
        """None if the file is absent or damaged."""
        if self._last_saved and self._last_saved[0] == case:
            return self._last_saved[1]
        with suppress(InputError):
            return Summary.of(read_work(self.study.work_path(case)))
        return None

    def _record(self, study: Study, *, with_table: bool = False) -> None:
        """A table that a spreadsheet holds open must not keep strokes from being saved, unless it is needed now."""
        write_progress(study)
        self.study = study
        remember_study(study.source if study.left else None)
        with suppress(*() if with_table else (OutputError,)):
            self.write_table()


def _checked(study: Study, case: Case) -> PatientProgress:
    """Of a patient who was done: whether the files still say so."""
    progress, path = study.of(case), study.labels_path(case)
    with suppress(InputError):
        if progress.file is None and _is_finished(read_work(study.work_path(case)), progress):
            return progress._replace(file=files.sha256(path), measured=False)
        if progress.file == files.sha256(path) and study.work_path(case).exists():
            return progress
    return PatientProgress("started", file=progress.file)


def _is_finished(work: Work, progress: PatientProgress) -> bool:
    """Version 1 could count a patient as done with strokes that were never solved. Frames may borrow strokes."""
    solved = work.seeds if work.solved is None else work.solved
    differing = (work.seeds != solved) & ((work.seeds != 0) | (work.seeds.ndim <= 3))
    return work.checksum == progress.labels and not differing.any()


def _volume_rows(labels: Volume) -> list[dict[str, Any]]:
    frames, rows = np.moveaxis(labels.data.reshape(*labels.shape, -1), 3, 0), []
    for number, frame in enumerate(frames):
        counts = count_labels(frame)
        for row in volume_rows(counts, completed(labels.names, counts), labels.affine):
            rows.append(({"frame": number} if len(frames) > 1 else {}) | row._asdict())
    return rows
