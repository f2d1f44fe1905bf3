"""Mends a result stroke by stroke. Whichever term gave that result, the learned networks do the mending."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from napari_lscut._support.label_values import label_type
from napari_lscut._support.progress import Progress, silent
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.live.history import History
from napari_lscut.engine.live.settled import Settled, settle
from napari_lscut.engine.live.surprises import tell_of_surprises
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.setup.start import Start
from napari_lscut.engine.solve.constraints import constrained
from napari_lscut.engine.solve.mending import follow_strokes, positions_in, release
from napari_lscut.engine.solve.solution import Solution
from napari_lscut.model.prepare.strokes import Painted, Strokes, joined, voxels_of, without
from napari_lscut.model.terms import learned
from napari_lscut.model.terms.protocol import DataTerm, Fitted
from napari_lscut.solver.energy import FREE, OUTSIDE

_STAND_INS = 200


class Corrector:
    """Starts from the user's `labels` for the strokes `painted`. If we solved for those, that is `first`, by `term`.

    The term is never made anew, so a result depends on the strokes and their order alone.
    """

    def __init__(
        self, problem: Problem, labels: np.ndarray, painted: Painted, first: Solution | None, term: DataTerm | None
    ) -> None:
        self._problem, self._first, self._first_labels = problem, first, labels
        self._settings = first.fitted.settings if first else problem.settings
        self._first_painted = {0, *painted}
        self._term = term if isinstance(term, learned.Term) else None
        self._history = History(problem.values_on_grid(labels), painted)

    def correct(self, painted: Painted, held: Held, progress: Progress) -> Solution:
        problem, history = self._problem, self._history
        history.return_to(painted)
        added, erased = without(painted, history.painted), without(history.painted, painted)
        if self._first and history.at_start and not (added or erased or held):
            return self._first

        progress("Learning from the stroke", 0.1)
        settled = settle(problem.scan, problem.settings, held, painted, added)
        fitted = self._fit(joined(settled.strokes, settled.approved), painted)
        fixed = np.concatenate([settled.voxels, problem.pins(settled.strokes, fitted.labels)[0]])
        solution = Solution(problem, fitted, self._positions(fitted, settled), fixed)
        news = settled.news(added, history.values, problem.settings)
        if news or added or erased or solution.labels.min() == FREE:
            progress("Mending", 0.5)
            changed, values = self._mend(solution, news, erased, settled)
            touched = voxels_of(news, added, erased)
            tell_of_surprises(problem.scan, problem.settings, history.values, changed, values, touched)
            history.add(painted, changed, values)
            solution = replace(solution, labels=self._positions(fitted, settled))
        if self._first or problem.likeliest:  # so that they give this result again
            fitted = replace(fitted, settings=self._settings)
        return Solution(problem, fitted, np.maximum(solution.labels, OUTSIDE), fixed)

    def _mend(self, shown: Solution, news: Painted, erased: Painted, settled: Settled) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that change, and their new values."""
        problem, fitted, known, labels = self._problem, shown.fitted, self._history.values, shown.labels.copy()
        new_voxels = voxels_of(news)
        labels[new_voxels] = positions_in(fitted.labels, known[new_voxels])
        release(fitted, problem.grid, labels, np.setdiff1d(voxels_of(erased), new_voxels), shown.pinned)
        assert self._term
        follow_strokes(self._term, fitted, labels, news, shown.pinned)
        labels = constrained(problem, fitted, labels, settled.strokes)
        # Edits stay out of the history, since they outlast an undo.
        labels[settled.voxels] = shown.labels[settled.voxels]
        moved = np.union1d(np.flatnonzero(labels != shown.labels), new_voxels)
        values = np.array([*fitted.labels, 0], label_type(max(fitted.labels)))[labels[moved]]
        return moved[values != known[moved]], values[values != known[moved]]

    def _fit(self, strokes: Painted, painted: Painted) -> Fitted:
        problem = self._problem
        # A label whose strokes all lie under held voxels is still a label, and its region must speak for it.
        for label in painted.keys() - strokes.keys():
            region = np.flatnonzero(self._history.values == label)
            some = Strokes(problem.grid, region[:: 1 + len(region) // _STAND_INS]) if len(region) else painted[label]
            strokes = joined(strokes, {label: some})
        lessons = problem.checked(self._examples.with_examples(strokes) if self._examples else strokes)
        if self._term is None:
            settings = replace(self._settings, locality=None, shares=None)
            self._term = learned.Term(problem.image, lessons, settings, silent)
        return self._term.glance(lessons)

    @cached_property
    def _examples(self) -> Start | None:
        """Where the first result came from more than strokes, it must speak for the labels that have few."""
        problem = self._problem
        if problem.start and (problem.start.labels.any() or self._first):
            return problem.start
        values = problem.values_on_grid(self._first_labels)
        from_strokes = not (problem.model or problem.likeliest) and (
            self._first or count_labels(values).keys() <= self._first_painted
        )
        return None if from_strokes else Start(problem.frame.paste(values), problem.scan)

    def _positions(self, fitted: Fitted, settled: Settled) -> np.ndarray:
        """The present labels as the user sees them. The voxels of a label that has gone are FREE."""
        labels = positions_in(fitted.labels, self._history.values)
        labels[settled.voxels] = np.maximum(positions_in(fitted.labels, settled.values), OUTSIDE)
        return labels
