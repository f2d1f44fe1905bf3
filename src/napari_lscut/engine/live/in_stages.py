"""Solves a large scan coarsely and then in close-ups, or in full if its structures are too fine for that."""

from functools import cached_property

import numpy as np

from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.engine.large.drawing import draw_stages
from napari_lscut.engine.large.planning import plan_stages
from napari_lscut.engine.large.scan import LargeScan
from napari_lscut.engine.large.stages import Stage, Stages
from napari_lscut.engine.live.correcting_large import LargeCorrector
from napari_lscut.engine.live.in_full import InFull
from napari_lscut.engine.live.outcome import Begin, Mender, Outcome
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.inputs import Inputs
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.setup.seeds import Marks, check_labels, read_strokes
from napari_lscut.model.prepare.strokes import Painted, much_the_same, voxels_of


class InStages:
    def __init__(self, scan: LargeScan, inputs: Inputs) -> None:
        self._scan, self._inputs = scan, inputs
        self._painted: Painted = {}
        self._planned_for: Painted = {}
        self._stages: list[Stage] = []
        self._drawn: np.ndarray | None = None

    def solve(self, marks: Marks, progress: Progress) -> tuple[Outcome, Begin]:
        painted = self._read(marks)
        if not (stages := self._plan(painted, progress)):
            return self._in_full.solve(marks, progress)
        values, self._drawn = self._draw(part(progress, 0.8, 1)), None
        outcome = self._outcome(values, Stages(self._scan, stages, voxels_of(painted)))
        return outcome, lambda: self._mender(values, painted, stages)

    def resume(self, marks: Marks, labels: np.ndarray) -> Begin:
        painted = self._read(marks)
        if not (stages := len(painted) > 1 and self._plan(painted, silent)):
            return self._in_full.resume(marks, labels)
        values = self._scan.values_of(labels)
        if np.count_nonzero(values) < self._scan.count or not self._scan.holds_only(values, painted):
            return self._in_full.resume(marks, labels)
        return lambda: self._mender(values, painted, stages)

    def preview(self, marks: Marks, axis: int, index: int) -> np.ndarray:
        if not self._plan(self._read(marks), silent):
            return self._in_full.preview(marks, axis, index)
        return self._scan.output(self._draw(silent)).take(index, axis)

    @cached_property
    def _in_full(self) -> InFull:
        return InFull(Problem(self._inputs, self._scan.frame.shape))

    def _read(self, marks: Marks) -> Painted:
        self._painted = read_strokes(marks, self._scan, self._painted)
        return self._painted

    def _plan(self, painted: Painted, progress: Progress) -> list[Stage]:
        """None at all, if every voxel needs the full work. That verdict outlasts small edits."""
        check_labels(painted, self._scan.settings)
        if painted != self._planned_for and (self._stages or not much_the_same(self._planned_for, painted)):
            stages, fine_enough = plan_stages(self._scan, painted, part(progress, 0.05, 0.8))
            self._stages, self._planned_for, self._drawn = stages if fine_enough else [], painted, None
        return self._stages

    def _draw(self, progress: Progress) -> np.ndarray:
        if self._drawn is None:
            self._drawn = draw_stages(self._scan, self._stages, self._planned_for, progress)
        return self._drawn

    def _mender(self, values: np.ndarray, painted: Painted, stages: list[Stage]) -> Mender:
        corrector = LargeCorrector(self._scan, values, painted, stages)

        def mend(marks: Marks, held: Held, progress: Progress) -> Outcome:
            return self._outcome(*corrector.correct(self._read(marks), held, progress))

        return mend

    def _outcome(self, values: np.ndarray, stages: Stages) -> Outcome:
        return Outcome(self._scan.output(values), stages, stages.settings, self._scan.notices)
