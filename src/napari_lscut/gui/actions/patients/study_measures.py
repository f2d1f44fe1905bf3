"""Measures a study's finished patients for its table, while the user goes on."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut.gui.worker import subprocess_tasks
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.work.cases import Case
from napari_lscut.work.study import PatientProgress, Study
from napari_lscut.work.study_folder import StudyFolder


class StudyMeasures:
    """`noted` is called once the table has a patient's measures."""

    def __init__(self, tasks: BackgroundTasks, noted: Callable[[], None]) -> None:
        self._tasks, self._noted = tasks, noted
        self._running: set[Case] = set()

    def take_missing(self, folder: StudyFolder) -> None:
        study = folder.study
        for case in study.cases:
            if study.of(case).status == "done" and not study.of(case).measured and case not in self._running:
                self._running.add(case)
                measure = partial(self._measure, study, case)
                self._tasks.run("", measure, partial(self._note_rows, folder, case, study.of(case)))

    def _measure(self, study: Study, case: Case) -> list[dict[str, Any]] | None:
        """None if it was interrupted."""
        with suppress(LscutError):
            try:
                images = [study.as_worked_on(case).image, *case.channels]
                named = {f"image{at + 1}" if at else "image": path for at, path in enumerate(images)}
                return self._tasks.in_subprocess(subprocess_tasks.measures, study.labels_path(case), named)
            except InputError as error:
                return [row | {"problem": str(error)} for row in study.of(case).rows or [{}]]
        return None

    def _note_rows(
        self, folder: StudyFolder, case: Case, progress: PatientProgress, rows: list[dict[str, Any]] | None
    ) -> None:
        if rows is None:
            self._running.discard(case)
            return

        def then(_: None) -> None:
            self._running.discard(case)
            self._noted()

        self._tasks.write("", partial(folder.note_measures, case, progress, rows), then)
