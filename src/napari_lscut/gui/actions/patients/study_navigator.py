"""Goes through a study's patients, and saves each one's work on the way."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.settings import Settings
from napari_lscut.gui.actions.patients.patient import Patient, Read, Saved, read_case
from napari_lscut.gui.actions.patients.study_measures import StudyMeasures
from napari_lscut.gui.actions.shape_tools import ShapeTools
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.state.models import OPENING
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.work.cases import Case
from napari_lscut.work.finishing import FinishingStep
from napari_lscut.work.protocol import Protocol, write_protocol
from napari_lscut.work.recovery import last_study, remember_study
from napari_lscut.work.saved_work import Work, read_work
from napari_lscut.work.study import Study
from napari_lscut.work.study_folder import StudyFolder
from napari_lscut.work.versions import Version, versions_in

RESTORING = "Earlier versions of this patient…"


class StudyNavigator:
    def __init__(
        self, state: State, loop: SolveLoop, patient: Patient, shape_tools: ShapeTools, tasks: BackgroundTasks
    ) -> None:
        self._shape_tools = shape_tools
        self._state, self._loop, self._patient, self._tasks = state, loop, patient, tasks
        self._measures = StudyMeasures(tasks, self.refresh)
        self._folder: StudyFolder | None = None  # used in the order of the tasks that write
        self._moving: Future[None] | None = None
        self._waiting: Callable[[], None] | None = None  # for a solve to end
        state.patients.last_study = last_study()
        shape_tools.applied.connect(self._note_steps)

    def open(self, source: Path) -> Future[None]:
        before, save = self._folder, self._last_save()

        def work() -> StudyFolder:
            save()
            if before and before.belongs_to(source):
                before.read(source)
                return before
            return StudyFolder(source)

        def then(folder: StudyFolder) -> None:
            state = self._state
            self._close(release=folder is not self._folder)
            state.patients.protocol = state.patients.protocol if state.patients.protocol_is_chosen else Protocol()
            state.patients.protocol = folder.protocol or replace(
                state.patients.protocol, settings={**state.patients.protocol.settings, **_options(state)}
            )
            self._folder, state.patients.study, state.patients.last_study = folder, folder.study, None
            self._go_to(folder.study.current)

        return self._tasks.write(f"{OPENING} the study", work, then)

    def leave(self) -> None:
        """Its work is saved, and its layers are closed. Any other scan that was in hand stays so."""
        scan, patients, chosen = self._state.scan, self._state.patients, self._state.scan.image

        def then(_: object) -> None:
            other = chosen if scan.image is patients.patient else scan.image
            self._close(release=True)
            self._patient.choose_if_open(other)
            self._tasks.write("", partial(remember_study, None))

        self._write("Saving", self._last_save(), then)

    def release(self) -> None:
        """Lets another window have the study, once nothing more will be written."""
        if self._folder:
            self._folder.close()

    def next(self) -> None:
        """The patient counts as done, if there is a result that answers the strokes and has been on screen."""
        if self._state.patients.study:
            self.go(self._neighbour(1), finished=True)

    def previous(self) -> None:
        if self._state.patients.study:
            self.go(self._neighbour(-1))

    def skip(self) -> None:
        """The work is saved, and the patient is neither done nor left to do."""
        if (study := self._state.patients.study) and not self._is_moving():
            self.review(skipped=True)
            self._state.status.say(
                f"{study.case.name} is {'done already' if study.of(study.case).status == 'done' else 'skipped'}."
            )
            self.go(self._neighbour(1))

    def review(self, **said: Any) -> None:
        """Notes fields of a `Review`, for the patient in hand."""
        if self._folder and (study := self._state.patients.study):
            self._write("", partial(self._folder.note_review, study.case, **said))

    def set_learning(self, on: bool) -> None:
        patients = self._state.patients
        patients.protocol = replace(patients.protocol, learns=on)
        if patients.study:
            self._tasks.write("", partial(write_protocol, patients.study.protocol_path, patients.protocol))

    def go(self, index: int, *, finished: bool = False) -> None:
        """A second click on the way must not pass over a patient."""
        if not self._is_moving():
            self._when_idle(partial(self._go_to, index, finished=finished, seen=self._patient.result_on_screen()))

    def cancel(self) -> None:
        """Of a move that waits for a solve."""
        self._waiting = None

    def versions(self) -> list[Version]:
        study = self._state.patients.study
        return versions_in(study.versions_path(study.case)) if study else []

    def restore(self, version: Version) -> None:
        """The work in hand becomes a version in its turn."""
        folder, study = self._folder, self._state.patients.study
        if not (folder and study) or self._is_moving() or version.path.parent != study.versions_path(study.case):
            raise InputError("That version is of a patient who is no longer in hand. Go back, and choose it again.")
        self._loop.cancel()
        save = self._last_save()

        def first() -> Work:
            restored = read_work(version.path)  # before a newer version can push it out
            save()
            return restored

        def put_back(restored: Work) -> Read:
            folder.save(study.case, restored)
            return read_case(study, study.case, None)

        def show(read: Read) -> None:
            self._show(study.case, read, study.current)
            self._state.status.say(f"Restored the work of {version.saved:%d %B, %H:%M:%S}.")

        def then(restored: Work) -> None:
            self._patient.close()  # or a late save of its layers could follow
            self._state.status.say("Restoring…")
            self._moving = self._write("", partial(put_back, restored), show)  # untitled, so it cannot be cancelled

        self._moving = self._write("Saving", first, then)

    def refresh(self) -> None:
        """Shows how far the files have come. Their measures are taken while the user goes on."""
        folder, patients = self._folder, self._state.patients
        if folder is None or patients.study is None:
            return
        patients.study = replace(folder.study, current=patients.study.current)
        self._measures.take_missing(folder)

    def _neighbour(self, step: int) -> int:
        """In the list. Next passes over those who were skipped."""
        patients, study = self._state.patients, self._state.patients.study
        assert study
        onward = list(patients.listed)[patients.position :: step][1:]
        wanted = (at for at in onward if step < 0 or study.status_of(study.cases[at]) != "skipped")
        return next(wanted, study.current)

    def _note_steps(self, steps: tuple[FinishingStep, ...]) -> None:
        patients = self._state.patients
        if (study := patients.study) and self._state.scan.image is patients.patient:
            had = tuple(dict.fromkeys((*study.review_of(study.case).finishing, *steps)))
            patients.study = study.with_review(study.case, finishing=had)
            self.review(finishing=had)

    def _missing_steps(self, study: Study) -> list[FinishingStep]:
        """A patient who is done keeps the result that was checked, and a step that was undone stays undone."""
        if study.of(study.case).status == "done" or self._state.result.latest is None:
            return []
        return [
            one for one in self._state.patients.protocol.finishing if one not in study.review_of(study.case).finishing
        ]

    def _finish_first(self, steps: list[FinishingStep], go_on: Callable[[], None]) -> None:
        def then(has_changed: bool) -> None:
            if has_changed:
                self._state.status.say("The protocol's steps have changed the result. Check it, then go on.")
            else:
                go_on()

        self._moving = self._shape_tools.apply(steps, then)

    def _last_save(self) -> Callable[[], object]:
        """Before the patient's layers go. If it fails, they must stay."""
        folder, study = self._folder, self._state.patients.study
        save = self._patient.saving(folder, study.case) if folder and study and self._patient.take_in_hand() else None
        return save or (lambda: None)

    def _is_moving(self) -> bool:
        return self._waiting is not None or not (self._moving is None or self._moving.done())

    def _when_idle(self, move: Callable[[], None]) -> None:
        def go_on() -> None:
            if self._waiting is move:
                self._waiting = None
                move()

        self._waiting = move
        self._loop.when_idle(go_on)

    def _write(self, title: str, work: Callable[[], Any], then: Callable[[Any], Any] | None = None) -> Future[Any]:
        """A write that fails or is cancelled may still have changed the files."""

        def finish(value: Any) -> Any:
            self.refresh()
            return then(value) if then else None

        future = self._tasks.write(title, work, finish)
        self._tasks.write("", int, lambda _: self.refresh())
        return future

    def _go_to(
        self, index: int, *, finished: bool = False, seen: np.ndarray | None = None, series: Path | None = None
    ) -> None:
        state, folder, patients = self._state, self._folder, self._state.patients
        if folder is None or (study := patients.study) is None:
            return
        if finished and self._patient.is_on_another_image:
            raise InputError(f"A study keeps only the result on {study.case.name} itself. Choose it under Image again.")
        is_back = state.scan.image is not patients.patient  # from another scan
        case, in_hand = study.cases[index], self._patient.take_in_hand()
        stays, finished = in_hand and index == study.current, finished and in_hand
        if stays and is_back and not finished:
            return
        # The last patient stays on screen anyway.
        if finished and self._patient.reveal_result(seen) and not stays:
            state.status.say("This result is new to you. Check it, then press Next again.")
            return
        if finished and (steps := self._missing_steps(study)):
            self._finish_first(steps, partial(self._go_to, index, finished=True, seen=seen))
            return
        save, revision = self._patient.saving(folder, study.case, finished=finished), self._patient.revision()
        protocol, solves = patients.protocol, finished and state.can_solve

        def work() -> tuple[list[int], Read | None]:
            unsolved = save().unsolved if save else []
            if in_hand:
                write_protocol(study.protocol_path, protocol)
            if unsolved and solves:
                return unsolved, None
            return [], None if stays else read_case(study, case, series)

        def then(found: tuple[list[int], Read | None]) -> None:
            unsolved, read = found
            if self._folder is not folder or patients.study is None:
                return
            again = partial(self._go_to, index, finished=finished, seen=seen)
            if in_hand and self._patient.revision() != revision:  # the user painted on
                self._when_idle(again)
            elif unsolved:
                self._solve_first(unsolved, again if stays else None)
            elif read is None:
                self._tell_of_the_end(folder)
            else:
                self._patient.close()
                patients.study = replace(patients.study, current=index)
                self._write("", partial(folder.go_to, index))
                self._show(case, read, index)

        self._moving = self._write("Saving" if stays else f"{OPENING} {case.name}", work, then)

    def _solve_first(self, frames: list[int], go_on: Callable[[], None] | None) -> None:
        state = self._state
        self._patient.show_one_of(frames)

        def then(_: object) -> None:
            if go_on:
                self._when_idle(go_on)
            else:
                state.status.say("The result now has your last strokes. Check it, then press Next again.")

        self._loop.correct(then)

    def _autosave_to(self, folder: StudyFolder, case: Case) -> None:
        def then(saved: Saved) -> None:
            if saved.set_aside and not self._state.status.message.problem:
                self._state.status.say(f"The earlier strokes of {case.name} are kept, under Study ▸ {RESTORING}")

        if save := self._patient.saving(folder, case):
            self._write("", save, then)

    def _show(self, case: Case, read: Read, index: int) -> None:
        state = self._state
        if isinstance(read, LscutError):
            cure = f" You can also restore its work, under Study ▸ {RESTORING}" * bool(self.versions())
            raise InputError(f"{case.name} cannot be opened. {read}{cure}")
        if isinstance(read, dict):
            state.status.say(
                f"{case.name} has several series. Choose one, or choose the patient again to be asked again."
            )
            self._patient.ask_for_series(read, lambda choice: self._go_to(index, series=choice))
            return
        assert self._folder
        self._patient.show(case, read, partial(self._autosave_to, self._folder, case))

    def _close(self, *, release: bool) -> None:
        """The next study or scan gets nothing of this one's protocol."""
        folder, patients = self._folder, self._state.patients
        self._patient.close()
        if folder and release:
            self._tasks.write("", folder.close)
        if folder:
            patients.protocol, patients.protocol_is_chosen = Protocol(), False
            if self._state.scan.image is None:
                self._state.restore({}, None)
        self._folder = patients.study = None

    def _tell_of_the_end(self, folder: StudyFolder) -> None:
        study = folder.study
        left = [case.name for case in study.left]
        told = f"The table is {study.table_path}."
        if left:
            told = f"Not done yet: {', '.join(left[:5])}{', …' * (len(left) > 5)}. Choose them from the list. {told}"

        def write_table(_: int) -> None:
            if folder is self._folder:
                self._tasks.write("Writing the table", folder.write_table, lambda _: self._state.status.say(told))

        self._tasks.run("", int, write_table)  # after the measures
        self._state.status.say("Measuring…")


def _options(state: State) -> dict[str, Any]:
    """Those that the user set before the study began."""
    return Settings.of(state.options.advanced).changed()
