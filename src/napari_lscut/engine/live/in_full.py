"""Solves for every voxel, and keeps what the next strokes can use again."""

from collections.abc import Callable
from functools import partial

import numpy as np

from napari_lscut._support.progress import Progress, part
from napari_lscut.engine.live.correcting import Corrector
from napari_lscut.engine.live.outcome import Begin, Mender, Outcome
from napari_lscut.engine.live.recutting import Cut, recut
from napari_lscut.engine.live.refitting import Refitter
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.setup.seeds import Marks
from napari_lscut.engine.solve.constraints import constrained, corrected
from napari_lscut.engine.solve.plane import solve_plane
from napari_lscut.engine.solve.solution import Solution
from napari_lscut.model.prepare.strokes import Painted, voxels_of
from napari_lscut.model.terms.protocol import DataTerm


class InFull:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._refitter = Refitter(problem)
        self._painted: Painted = {}
        self._cut: Cut | None = None
        self._cut_under = 0

    def solve(self, marks: Marks, progress: Progress) -> tuple[Outcome, Begin]:
        problem, painted = self._problem, self._read(marks)
        fitted = self._refitter.fit(painted, part(progress, 0.05, 0.5))
        pins = problem.pins(painted, fitted.labels)
        if self._cut_under != self._refitter.renewals:
            self._cut, self._cut_under = None, self._refitter.renewals
        self._cut = cut = recut(fitted, problem.grid, pins, self._cut, part(progress, 0.5, 1))
        labels = cut.labels
        if problem.start:
            found = labels.reshape(problem.grid.shape)
            labels = corrected(problem.start.labels, found, fitted.labels, voxels_of(painted)).ravel()
        solution = Solution(problem, fitted, constrained(problem, fitted, labels, painted), pins[0])
        begin = partial(self._mender, solution.output, painted, solution, self._refitter.term)
        return self._outcome(solution, cut.clipped), begin

    def resume(self, marks: Marks, labels: np.ndarray) -> Begin:
        kept = labels.copy()
        return partial(self._mender, lambda: kept, self._read(marks), None, None)

    def whole_start(self) -> np.ndarray | None:
        """The start, if there is one that labels every voxel."""
        start = self._problem.start
        return self._problem.start_as_output() if start and start.is_whole else None

    def preview(self, marks: Marks, axis: int, index: int) -> np.ndarray:
        return solve_plane(self._problem, self._read(marks), axis, index, self._refitter.sketch)

    def _read(self, marks: Marks) -> Painted:
        self._painted = self._problem.read(marks, self._painted)
        return self._painted

    def _mender(
        self, labels: Callable[[], np.ndarray], painted: Painted, first: Solution | None, term: DataTerm | None
    ) -> Mender:
        corrector = Corrector(self._problem, labels(), painted, first, term)
        return lambda marks, held, progress: self._outcome(corrector.correct(self._read(marks), held, progress))

    def _outcome(self, solution: Solution, clipped: float = 0.0) -> Outcome:
        return Outcome(solution.output(), solution, solution.fitted.settings, self._problem.notices, clipped)
