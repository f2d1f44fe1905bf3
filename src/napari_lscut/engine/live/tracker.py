"""Follows one image's strokes from result to result, and keeps what the next can use again."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import notices
from napari_lscut._support.label_values import nonzero, whole_labels
from napari_lscut._support.progress import Progress, part
from napari_lscut.analysis.change import measure_change
from napari_lscut.engine.live.correcting import Corrector
from napari_lscut.engine.live.recutting import Cut, recut
from napari_lscut.engine.live.refitting import Refitter
from napari_lscut.engine.result import Result
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.inputs import Inputs
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.setup.scan import same_grid
from napari_lscut.engine.solve.constraints import constrained, corrected
from napari_lscut.engine.solve.plane import solve_plane
from napari_lscut.engine.solve.solution import Solution
from napari_lscut.model.prepare.strokes import Painted, voxels_of


class Tracker:
    """An interrupted call leaves it able to answer the next one rightly."""

    def __init__(self, inputs: Inputs, shape: tuple[int, ...]) -> None:
        self._problem = Problem(inputs, shape)
        self._refitter = Refitter(self._problem)
        self._painted: Painted = {}
        self._cut: Cut | None = None
        self._cut_under = 0
        self._begin: Callable[[], Corrector] | None = None  # put off, since most first results are never corrected
        self._corrector: Corrector | None = None
        self._last: np.ndarray | None = None
        self._shown: Painted = {}
        self._held = Held()

    def update(self, seeds: np.ndarray | None, progress: Progress) -> Result:
        said = list[str]()
        with notices.collected(said):
            progress("Reading strokes", 0)
            painted = self._read(seeds)
            solution, clipped = self._solve(painted, progress)
        result = self._result(solution, Held(), said, progress, clipped)
        self._start_from(painted, solution)
        return result

    def correct(
        self, seeds: np.ndarray | None, edited: ArrayLike | None, approved: ArrayLike | None, progress: Progress
    ) -> Result:
        shape = self._problem.frame.shape
        edited = None if edited is None else whole_labels(same_grid(edited, "edited", shape), "edited")
        approved = None if approved is None else nonzero(same_grid(approved, "approved", shape))
        if self._last is None and not self.resume_at_start():
            result = self.update(seeds, progress)
            if edited is None and approved is None:
                return result
        assert self._last is not None
        held = self._held if edited is None else self._held.with_edits(self._last, edited, self._seeds_shown())
        held = held if approved is None else held.with_approved(approved, self._last if edited is None else edited)
        return self.mend(seeds, held, progress)

    def mend(self, seeds: np.ndarray | None, held: Held, progress: Progress) -> Result:
        """There must be a result to start from."""
        said = list[str]()
        with notices.collected(said):
            progress("Reading strokes", 0)
            painted, standing = self._read(seeds), held.standing(seeds)
            assert self._begin
            self._corrector = self._corrector or self._begin()
            solution = self._corrector.correct(painted, standing, progress)
        result = self._result(solution, standing, said, progress)
        self._held, self._shown = held, painted
        return result

    def resume(self, seeds: np.ndarray | None, labels: np.ndarray) -> None:
        """Takes `labels` as the result for these strokes, without solving."""
        self._last = labels.copy()
        self._start_from(self._read(seeds), None)

    def resume_at_start(self) -> bool:
        """Takes the start as the last result, if there is one that labels every voxel."""
        if whole := bool(self._problem.start and self._problem.start.is_whole):
            self.resume(None, self._problem.start_as_output())
        return whole

    def preview(self, seeds: np.ndarray | None, axis: int, index: int) -> np.ndarray:
        return solve_plane(self._problem, self._read(seeds), axis, index, self._refitter.sketch)

    def _read(self, seeds: np.ndarray | None) -> Painted:
        self._painted = self._problem.read(seeds, self._painted)
        return self._painted

    def _solve(self, painted: Painted, progress: Progress) -> tuple[Solution, float]:
        """Also returns the share of links that `paper` clipped."""
        problem = self._problem
        fitted = self._refitter.fit(painted, part(progress, 0.05, 0.5))
        pins = problem.pins(painted, fitted.labels)
        if self._cut_under != self._refitter.renewals:
            self._cut, self._cut_under = None, self._refitter.renewals
        self._cut = cut = recut(fitted, problem.grid, pins, self._cut, part(progress, 0.5, 1))
        labels = cut.labels
        if problem.start:
            found = labels.reshape(problem.grid.shape)
            labels = corrected(problem.start.labels, found, fitted.labels, voxels_of(painted)).ravel()
        return Solution(problem, fitted, constrained(problem, fitted, labels, painted), pins[0]), cut.clipped

    def _start_from(self, painted: Painted, solution: Solution | None) -> None:
        assert self._last is not None
        term = self._refitter.term if solution else None
        self._begin = partial(Corrector, self._problem, self._last, painted, solution, term)
        self._corrector, self._held, self._shown = None, Held(), painted

    def _seeds_shown(self) -> np.ndarray:
        """The strokes of the last result. Any others are newer than the edits that come with them."""
        seeds = np.zeros(self._problem.grid.inside.size, np.int32)
        for label, strokes in self._shown.items():
            seeds[strokes.voxels] = label
        return self._problem.frame.paste(seeds)

    def _result(
        self, solution: Solution, held: Held, said: list[str], progress: Progress, clipped: float = 0.0
    ) -> Result:
        problem, fitted = self._problem, solution.fitted
        labels = held.laid_on(problem.output(solution.labels, fitted.labels))
        change = None if self._last is None else measure_change(self._last, labels)
        told, energy = tuple(dict.fromkeys(problem.notices + said)), fitted.energy.of(solution.labels)
        progress("Done", 1)
        self._last = labels.copy()  # since the caller may edit theirs
        return Result(labels, energy, fitted.settings.as_dict(), clipped, told, solution, change)
