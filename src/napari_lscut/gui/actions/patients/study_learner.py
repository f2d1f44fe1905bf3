"""Learns from a study's finished patients, and looks at those ahead, while the user works."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

from qtpy.QtCore import QObject

from napari_lscut._support.errors import LscutError
from napari_lscut.gui.actions.patients.scan_setup import ScanSetup
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.state.models import StatusModel
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.model.transfer import Model
from napari_lscut.work import review
from napari_lscut.work.cases import Case
from napari_lscut.work.review import FirstResult
from napari_lscut.work.study import Glance, Study


class StudyLearner:
    """It does one thing at a time, in a process of its own, so that no export or solve waits for it.

    The model lives only in memory, and is learned again when the study is next opened.
    """

    def __init__(self, state: State, setup: ScanSetup, owner: QObject) -> None:
        self._state, self._setup = state, setup
        self.tasks = BackgroundTasks(StatusModel(), owner)
        self._job: object = None
        self._surveyed: Callable[[], None] | None = None
        self._is_suspended = False
        self._forget()
        for name in ("study", "patient", "protocol", "order"):
            state.signal(name).connect(self._plan, priority=-1)

    def survey(self, then: Callable[[], None] | None = None) -> None:
        """Takes a glance at every patient whose result has changed since the last."""
        patients = self._state.patients
        if study := patients.study:
            self._surveyed = then or self._surveyed
            cases = [study.cases[at] for at in patients.listed]
            patients.unglanced = tuple(one for one in cases if self._glanced.get(one) != self._sources(study, one))
            self._plan()

    def sort_by_uncertainty(self, on: bool) -> None:
        """The patient in hand comes first and those who are done last, so that Next misses nobody."""
        patients = self._state.patients

        def sort() -> None:
            study = patients.study
            assert study

            def rank(at: int) -> tuple[bool, bool, float]:
                glance = patients.glances.get(study.cases[at].name)
                doubt = glance.uncertainty if glance and glance.uncertainty is not None else 1
                return at != study.current, study.cases[at] not in left, -doubt

            left = set(study.left)
            patients.order = tuple(sorted(range(len(study.cases)), key=rank))
            self._state.status.say("The list now runs from this patient to the most uncertain one, and on down.")

        patients.order, self._surveyed = (), None
        if on:
            self._state.status.say("Looking at every result. The list will be sorted after that.")
            self.survey(sort)

    def suspend(self) -> None:
        self._is_suspended, self._job = True, None
        self.tasks.suspend()

    def resume(self) -> None:
        self._is_suspended = False
        self.tasks.resume()
        self._plan()

    def _forget(self) -> None:
        self._study: Study | None = None
        self._model: Model | None = None
        self._taught_by: tuple[Hashable, ...] = ()
        self._ahead: dict[Case, tuple[Model, FirstResult | LscutError]] = {}
        self._offered: Any = None  # the last image that got a first result
        self._glanced: dict[Case, Hashable] = {}
        self._surveyed = None
        patients = self._state.patients
        patients.glances, patients.unglanced, patients.order, patients.is_learning = {}, (), (), False

    def _plan(self) -> None:
        patients, before = self._state.patients, self._study
        study = patients.study
        if before and (study is None or study.cases != before.cases):
            self._job = None
            self.tasks.suspend()
            self.tasks.resume()
            self._forget()
        self._study = study
        if study is None or self._is_suspended:
            return
        teachers = tuple((case, study.of(case).labels) for case in study.teachers) if self._learns else ()
        if set(self._taught_by) - set(teachers):  # one of them has been taken back
            self._model, self._taught_by, self._ahead = None, (), {}
        self._offer(study)
        if self._job:
            return
        following = [study.cases[at] for at in patients.listed[patients.position + 1 :][:1]]
        self._ahead = {case: self._ahead[case] for case in (study.case, *following) if case in self._ahead}
        following = [case for case in following if study.of(case).status == "new" and not (case.start or case.model)]
        if self._model and self._is_waiting(study) and study.case not in self._ahead:
            self._segment(study.case, self._model)
        elif teachers != self._taught_by:
            self._learn(study, teachers)
        elif self._model and following and self._ahead.get(following[0], [None])[0] is not self._model:
            self._segment(following[0], self._model)
        elif patients.unglanced:
            self._glance(study, patients.unglanced[0])
        elif surveyed := self._surveyed:
            self._surveyed = None
            surveyed()

    @property
    def _learns(self) -> bool:
        """A model that the user has chosen comes first."""
        protocol = self._state.patients.protocol
        return protocol.learns and not protocol.model

    def _is_waiting(self, study: Study) -> bool:
        """Whether the patient in hand has nothing that a first result would replace."""
        state, scan = self._state, self._state.scan
        if scan.image is None or scan.image is not state.patients.patient or scan.image is self._offered:
            return False
        has_work = scan.start is not None or state.result.latest is not None or state.result.held
        is_painted = state.labels.painted and not (study.case.seeds and study.of(study.case).status == "new")
        return not (has_work or is_painted or study.case.model or scan.seeds is None or scan.has_frames)

    def _offer(self, study: Study) -> None:
        if study.case not in self._ahead or not self._is_waiting(study):
            return
        state, (model, first) = self._state, self._ahead[study.case]
        self._offered, view = state.scan.image, View.of(state.scan.image)
        if isinstance(first, LscutError):
            state.status.say(f"{study.case.name} gets no first result. {first}")
        elif (grid := view.known_grid) and grid.volume.shape == first.labels.shape:
            labels = grid.layer_data(first.labels).reshape(view.shape).copy()
            state.status.attempt(partial(self._setup.show_first_result, labels, model, first.notices))

    def _learn(self, study: Study, teachers: tuple[Hashable, ...]) -> None:
        patients = self._state.patients

        def then(model: Model | LscutError) -> None:
            self._model, self._taught_by = None if isinstance(model, LscutError) else model, teachers
            if isinstance(model, LscutError):
                self._state.status.say(f"Nothing could be learned from the finished patients. {model}")

        self._start(then, review.learn_study, study, patients.protocol)
        patients.is_learning = True

    def _segment(self, case: Case, model: Model) -> None:
        def then(first: FirstResult | LscutError) -> None:
            self._ahead[case] = model, first

        self._start(then, review.first_result, case, model, self._state.patients.protocol.mask)

    def _glance(self, study: Study, case: Case) -> None:
        patients, sources = self._state.patients, self._sources(study, case)

        def then(glance: Glance | LscutError) -> None:
            self._glanced[case] = sources
            glance = Glance(problem=str(glance)) if isinstance(glance, LscutError) else glance
            patients.glances = {**patients.glances, case.name: glance}
            patients.unglanced = tuple(one for one in patients.unglanced if one != case)

        self._start(then, review.glance_at, study, case, patients.protocol, self._model)

    def _sources(self, study: Study, case: Case) -> Hashable:
        """What a glance was taken of."""
        if (work := study.work_path(case)).exists():
            return work.stat().st_mtime_ns, study.of(case).file
        return self._model, self._state.patients.protocol.model

    def _start(self, then: Callable[[Any], None], function: Callable[..., Any], *arguments: Any) -> None:
        job = self._job = object()

        def work() -> Any:
            try:
                return self.tasks.in_subprocess(function, *arguments) if job is self._job else None
            except Exception as error:  # what the user never asked for must not stop the study
                return (
                    error if isinstance(error, LscutError) else LscutError(f"Unexpected {error!r}. Please report it.")
                )

        def go_on(outcome: Any) -> None:
            if job is self._job:
                self._job, self._state.patients.is_learning = None, False
                then(outcome)
                self._plan()

        self.tasks.run("", work, go_on)
