"""Follows one image's strokes from result to result."""

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory, notices
from napari_lscut._support.compiled import copy_of
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import nonzero, whole_labels
from napari_lscut._support.progress import Progress
from napari_lscut.analysis.change import measure_change
from napari_lscut.engine.large.scan import large_scan
from napari_lscut.engine.live.in_full import InFull
from napari_lscut.engine.live.in_stages import InStages
from napari_lscut.engine.live.outcome import Begin, Mender, Outcome
from napari_lscut.engine.result import Result
from napari_lscut.engine.setup.frame import same_grid
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.inputs import Inputs
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.setup.seeds import Marks, no_marks, read_marks


class Tracker:
    """An interrupted call leaves it able to answer the next one rightly."""

    @memory.explained()
    def __init__(self, inputs: Inputs, shape: tuple[int, ...]) -> None:
        self._shape = shape
        large = large_scan(inputs, shape)
        self._solver = InStages(large, inputs) if large else InFull(Problem(inputs, shape))
        self._begin: Begin | None = None
        self._mender: Mender | None = None
        self._last: np.ndarray | None = None
        self._shown = no_marks(shape)
        self._held = Held()

    @memory.explained()
    def update(self, seeds: np.ndarray | None, progress: Progress) -> Result:
        said = list[str]()
        with notices.collected(said):
            progress("Reading strokes", 0)
            marks = self._read(seeds)
            outcome, begin = self._solver.solve(marks, progress)
        result = self._result(outcome, Held(), said, progress)
        self._start_from(marks, begin)
        return result

    @memory.explained()
    def correct(
        self, seeds: np.ndarray | None, edited: ArrayLike | None, approved: ArrayLike | None, progress: Progress
    ) -> Result:
        edited = None if edited is None else whole_labels(same_grid(edited, "edited", self._shape), "edited")
        approved = None if approved is None else nonzero(same_grid(approved, "approved", self._shape))
        if self._last is None and not self.resume_at_start():
            result = self.update(seeds, progress)
            if edited is None and approved is None:
                return result
        assert self._last is not None
        # The edits were made under the last result's strokes. Any others are newer.
        held = self._held if edited is None else self._held.with_edits(self._last, edited, self._shown.as_seeds())
        held = held if approved is None else held.with_approved(approved, self._last if edited is None else edited)
        return self.mend(seeds, held, progress)

    @memory.explained()
    def mend(self, seeds: np.ndarray | None, held: Held, progress: Progress) -> Result:
        """There must be a result to start from."""
        said = list[str]()
        with notices.collected(said):
            progress("Reading strokes", 0)
            marks, standing = self._read(seeds), held.standing(seeds)
            assert self._begin
            self._mender = self._mender or self._begin()
            outcome = self._mender(marks, standing, progress)
        result = self._result(outcome, standing, said, progress)
        self._held, self._shown = held, marks
        return result

    @memory.explained()
    def resume(self, seeds: np.ndarray | None, labels: np.ndarray) -> None:
        """Takes `labels` as the result for these strokes, without solving."""
        marks = self._read(seeds)
        self._start_from(marks, self._solver.resume(marks, labels))
        self._last = copy_of(labels)

    def resume_at_start(self) -> bool:
        """Takes the start as the last result, if there is one that labels every voxel."""
        start = self._solver.whole_start() if isinstance(self._solver, InFull) else None
        if start is not None:
            self.resume(None, start)
        return start is not None

    @memory.explained()
    def preview(self, seeds: np.ndarray | None, axis: int, index: int) -> np.ndarray:
        if len(self._shape) != 3 or not (-3 <= axis < 3 and 0 <= index < self._shape[axis]):
            raise InputError(f"An image of shape {self._shape} has no slice {index} along axis {axis}.")
        return self._solver.preview(self._read(seeds), axis, index)

    def _read(self, seeds: np.ndarray | None) -> Marks:
        return no_marks(self._shape) if seeds is None else read_marks(same_grid(seeds, "the seeds", self._shape))

    def _start_from(self, marks: Marks, begin: Begin) -> None:
        self._begin, self._mender, self._held, self._shown = begin, None, Held(), marks

    def _result(self, outcome: Outcome, held: Held, said: list[str], progress: Progress) -> Result:
        labels, last = held.laid_on(outcome.labels), self._last
        change = None if last is None else measure_change(last, labels)
        told, energy = tuple(dict.fromkeys(outcome.notices + said)), outcome.findings.energy()
        progress("Done", 1)
        # A copy, since the caller may edit theirs.
        if change and last is not None and last.dtype == labels.dtype:
            last[change.box] = labels[change.box]
        else:
            self._last = copy_of(labels)
        return Result(labels, energy, outcome.settings.as_dict(), outcome.clipped, told, outcome.findings, change)
