"""Follows one problem's strokes, and keeps what the next solve can use again."""

import numpy as np

from napari_lscut._support.progress import Progress, part
from napari_lscut.engine.live.recutting import Cut, recut
from napari_lscut.engine.live.refitting import Refitter
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.solve.constraints import constrained
from napari_lscut.engine.solve.plane import solve_plane
from napari_lscut.engine.solve.solution import Solution
from napari_lscut.model.prepare.strokes import Painted


class Tracker:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._refitter = problem, Refitter(problem)
        self._painted: Painted = {}
        self._cut: Cut | None = None
        self._cut_under = 0

    def read(self, seeds: np.ndarray | None) -> None:
        self._painted = self._problem.read(seeds, self._painted)

    def solve(self, progress: Progress) -> tuple[Solution, float]:
        """For the strokes that were last read. Also returns the share of links that `paper` clipped."""
        problem = self._problem
        fitted = self._refitter.fit(self._painted, part(progress, 0.05, 0.5))
        pins = problem.pins(self._painted, fitted.labels)
        if self._cut_under != self._refitter.renewals:
            self._cut, self._cut_under = None, self._refitter.renewals
        self._cut = cut = recut(fitted, problem.grid, pins, self._cut, part(progress, 0.5, 1))
        return Solution(problem, fitted, constrained(problem, fitted, cut.labels, pins[0]), pins[0]), cut.clipped

    def preview(self, axis: int, index: int) -> np.ndarray:
        return solve_plane(self._problem, self._painted, axis, index, self._refitter.sketch)
