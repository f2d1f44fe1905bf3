"""`segment` and `Segmenter`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory, notices
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import lowest_unused, nonzero, real_array, whole_labels
from napari_lscut._support.progress import Progress, silent
from napari_lscut.analysis.change import Change, measure_change
from napari_lscut.engine.history import History
from napari_lscut.engine.result import Result
from napari_lscut.engine.setup.frame import same_grid
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.inputs import Inputs, Placed
from napari_lscut.engine.setup.outlines import Outlines, outline_arrays, with_outlines
from napari_lscut.engine.setup.probabilities import Probabilities
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.engine.setup.seeds import NO_STROKES, SparseSeeds
from napari_lscut.engine.solve.constraints import Labelling
from napari_lscut.engine.solve.correction import Corrector
from napari_lscut.engine.solve.from_strokes import Solver
from napari_lscut.engine.solve.solution import StagedSolution
from napari_lscut.model.pairwise import named_labels
from napari_lscut.model.prepare.strokes import Painted, marked, without
from napari_lscut.model.transfer import Model


@memory.explained()
def segment(
    image: ArrayLike | Placed,
    seeds: ArrayLike | None = None,
    *,
    outlines: Outlines | None = None,
    spacing: Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    start: ArrayLike | None = None,
    model: Model | None = None,
    probabilities: Probabilities | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Result:
    """Gives every voxel one of the labels that are painted in `seeds`.

    Parameters
    ----------
    image : array or Volume
        2D or 3D. With one more axis than the seeds, it has channels. A Volume brings its spacing and orientation.
    seeds : array
        0 or NaN is unpainted, and one voxel is a click. Two or more labels share the whole scan, unless a
        `background` is named, which need not be painted. Around a single label, the rest is 0. Optional with
        `outlines`, `start`, `model` or `probabilities`.
    outlines : array or list of arrays, optional
        Boxes and lassos, filled in, in the seeds' shape. Each area lies in one slice and loosely holds its label's
        structure there. The background's areas are taken away. Outlines that cross or touch need an array each.
    spacing : sequence of float, optional
        The size of a voxel along each axis.
    mask : array, optional
        Only voxels where it is not 0 are segmented.
    channel_axis : int, optional
        The image's axis of channels, if that is not the last.
    start : array, optional
        An existing segmentation. It changes only where strokes correct it, and is filled in where it is 0.
    model : Model, optional
        Learned from other scans, with its settings. It stands in for strokes, and any that there are count too.
    probabilities : array or dict, optional
        Another tool's map for each label: (*grid, k), where channel i is label i + 1, or a dict from label to map.
        Their `−log` is the data term, and strokes only pin.
    progress : callable, optional
        Gets the stage's name and the share of the work that is done.
    **settings
        Any field of `Settings`, such as `method`, `smoothness` or `background`.

    Returns
    -------
    Result
        Its `labels` have the seeds' shape and the seeds' own values.

    Raises
    ------
    LscutError
        If an argument cannot be used, or the work would not fit in memory. The message names the cure.

    References
    ----------
    .. [1] G. Hamarneh, "Multi-Label MRF Optimization via Least Squares s-t Cuts".
    .. [2] Y. Boykov and V. Kolmogorov, "An Experimental Comparison of Min-Cut/Max-Flow Algorithms for Energy
           Minimization in Vision", IEEE TPAMI 26(9), 2004.

    Examples
    --------
    >>> image = np.array([[0, 1, 0, 9, 8, 9]])
    >>> segment(image, [[3, 0, 0, 0, 0, 17]]).labels.tolist()
    [[3, 3, 3, 17, 17, 17]]
    """
    inputs = Inputs.of(image, settings, spacing, mask, channel_axis, start, model, probabilities)
    drawn, progress, said = _Drawn.of(seeds, outlines, inputs.needs_seeds), progress or silent, list[str]()
    scan = Scan(inputs, inputs.grid_shape(drawn.like))
    sparse = drawn.sparse(scan)
    solver = Solver(scan := scan.with_background(_background(scan, sparse.labels)))
    with notices.collected(said):
        progress("Reading strokes", 0)
        solution, values = solver.solve(scan.read(sparse), progress)
    return _result(solution, scan.output(values), None, said, progress)


class _Present(NamedTuple):
    """The history's `step` of that name, on the scan's grid."""

    step: UUID
    values: np.ndarray
    painted: Painted


class Segmenter:
    """Segments one image again and again as its strokes change. It works on copies of the arrays.

    Parameters
    ----------
    image, spacing, mask, channel_axis, start, model, probabilities, **settings
        As for `segment`.

    Attributes
    ----------
    history : object
        The results so far. It is internal, and its form may change.

    Raises
    ------
    LscutError
        If a setting or the image cannot be used. What depends on the seeds is checked when they come.

    Examples
    --------
    >>> live = Segmenter([[0, 1, 0, 9, 8, 9, 20, 21]])
    >>> live.update([[1, 0, 0, 0, 2, 0, 0, 2]]).labels.tolist()
    [[1, 1, 1, 2, 2, 2, 2, 2]]
    >>> live.update([[1, 0, 0, 0, 2, 0, 0, 3]]).labels.tolist()
    [[1, 1, 1, 2, 2, 2, 3, 3]]
    """

    def __init__(
        self,
        image: ArrayLike | Placed,
        *,
        spacing: Sequence[float] | None = None,
        mask: ArrayLike | None = None,
        channel_axis: int | None = None,
        start: ArrayLike | None = None,
        model: Model | None = None,
        probabilities: Probabilities | None = None,
        **settings: Any,
    ) -> None:
        inputs = Inputs.of(image, settings, spacing, mask, channel_axis, start, model, probabilities)
        self._needs_seeds = inputs.needs_seeds
        self.history = History()
        self._work: Inputs | Scan = inputs.detached()
        self._solver: Solver | None = None
        self._first: tuple[StagedSolution, Painted] | None = None
        self._corrector: Corrector | None = None  # made late, since most first results are never corrected
        self._present: _Present | None = None

    @memory.explained()
    def update(
        self, seeds: ArrayLike | None = None, *, outlines: Outlines | None = None, progress: Progress | None = None
    ) -> Result:
        """What `segment` gives for these seeds. Only what they change is worked out again.

        Parameters
        ----------
        seeds, outlines, progress
            As for `segment`.

        Returns
        -------
        Result

        Raises
        ------
        LscutError
            As `segment` does.
        """
        sparse = self._read(_Drawn.of(seeds, outlines, self._needs_seeds))
        return self._update(sparse, sparse, progress or silent)

    @memory.explained()
    def correct(
        self,
        seeds: ArrayLike | None = None,
        *,
        outlines: Outlines | None = None,
        edited: ArrayLike | None = None,
        approved: ArrayLike | None = None,
        progress: Progress | None = None,
    ) -> Result:
        """Corrects the last result where these strokes differ from it, and leaves alone what was right.

        A new stroke corrects the error that it lies in, in the neighbouring slices too, and may find others like it.
        The strokes and approvals of an earlier step give that step's result again, which is how to undo and to redo.
        With no earlier result this acts as `update`, unless a `start` labels every voxel: then that is the earlier
        result. Slices that are drawn in full in `edited`, and `approved`, need no strokes.

        Parameters
        ----------
        seeds : array
            All the strokes, old and new.
        outlines : array or list of arrays, optional
            All the outlines, old and new.
        edited : array, optional
            The last result as the user has changed it. The voxels that differ stay as they are from now on, except
            under a later stroke.
        approved : array, optional
            Where it is not 0, voxels keep their present label and serve as strokes. It holds until another is given.
        progress : callable, optional
            As for `segment`.

        Returns
        -------
        Result
            Its `change` says what changed, and its `notices` warn of a large change, or one far from the stroke.

        Raises
        ------
        LscutError
            As `segment` does. The last result then stands.

        See Also
        --------
        update : Solves afresh, and forgets the steps, the edits and the approvals.

        Examples
        --------
        >>> live = Segmenter([[0, 1, 0, 9, 8, 9, 20, 21]])
        >>> live.correct([[1, 0, 0, 0, 2, 0, 0, 0]]).labels.tolist()
        [[1, 1, 1, 2, 2, 2, 2, 2]]
        >>> live.correct([[1, 0, 0, 0, 2, 0, 1, 1]]).change.gained
        Counter({1: 2})
        >>> live.correct([[1, 0, 0, 0, 2, 0, 0, 0]]).labels.tolist()
        [[1, 1, 1, 2, 2, 2, 2, 2]]
        """
        held, progress = self.history.held, progress or silent
        needed = self._needs_seeds and approved is None and not len(held.approved)
        sparse = self._read(_Drawn.of(seeds, outlines, needed), approved)
        scan, shape = self._scan, sparse.shape
        edited = None if edited is None else whole_labels(same_grid(edited, "edited", shape), "edited")
        approved = None if approved is None else nonzero(same_grid(approved, "approved", shape))
        if not self.history and scan.start is not None and scan.start_is_whole:
            self.history.record(SparseSeeds(shape), Held(), scan.output(scan.start))
            self._first = self._corrector = None
        elif not self.history and edited is not None and approved is not None and self._too_few(sparse):
            # Slices drawn in full are then all that there is, and 0 elsewhere only means not drawn.
            drawn = np.where(edited == 0, scan.settings.background or 0, edited) * approved
            solved = SparseSeeds.of(np.where(drawn, drawn, sparse.dense()))
            first = self._update(sparse, sparse._replace(voxels=solved.voxels, values=solved.values), progress)
            edited = np.where(approved | (edited != 0), edited, first.labels)
        elif not self.history:
            first = self._update(sparse, sparse, progress)
            if edited is None and approved is None and not held:
                return first
        last = self.history.shown()
        if edited is not None:  # they were made under the last result's strokes, and any others are newer
            held = held.with_edits(last, edited, self.history.seeds.dense())
        if approved is not None:
            held = held.with_approved(approved, last if edited is None else edited)
        return self._correct(sparse, held, last, progress)

    @memory.explained()
    def preview(self, seeds: ArrayLike, axis: int, index: int, *, outlines: Outlines | None = None) -> np.ndarray:
        """A quick look at one slice of a 3D image, cut on its own. The next `update` uses this work again.

        Parameters
        ----------
        seeds : array
            All the strokes, in the image's shape.
        axis, index : int
            The slice.
        outlines : array or list of arrays, optional
            All the outlines.

        Returns
        -------
        array
            That slice's labels.

        Raises
        ------
        LscutError
            If there is no such slice, and as `segment` does.
        """
        sparse = self._read(_Drawn.of(seeds, outlines, self._needs_seeds))
        solver = self._solver_for(sparse.labels)
        scan, shape = solver.scan, sparse.shape
        if len(shape) != 3 or not (-3 <= axis < 3 and 0 <= index < shape[axis]):
            raise InputError(f"An image of shape {shape} has no slice {index} along axis {axis}.")
        plane = scan.frame.slices(axis % 3, index, index + 1)
        return scan.output(solver.preview(scan.read(sparse), plane), plane).take(index, axis)

    def _read(self, drawn: "_Drawn", like: ArrayLike | None = None) -> SparseSeeds:
        """The grid is known only now, since the seeds tell whether the image's last axis holds channels."""
        if isinstance(self._work, Inputs):
            self._work = Scan(self._work, self._work.grid_shape(like if drawn.like is None else drawn.like))
        return drawn.sparse(self._work)

    @property
    def _scan(self) -> Scan:
        assert isinstance(self._work, Scan)
        return self._work

    def _solver_for(self, labels: set[int]) -> Solver:
        """What was worked out for another background is of no use."""
        background = _background(self._scan, labels)
        if not self._solver or self._solver.scan.settings.background != background:
            self._solver = Solver(self._scan.with_background(background))
            self._first = self._corrector = self._present = None
        return self._solver

    def _too_few(self, seeds: SparseSeeds) -> bool:
        return self._needs_seeds and len(seeds.labels) < 2

    def _update(self, seeds: SparseSeeds, solved: SparseSeeds, progress: Progress) -> Result:
        """The result of the strokes `solved` begins a new history, as that of the `seeds`."""
        solver = self._solver_for(solved.labels)
        scan, history, said = solver.scan, History(), list[str]()
        with notices.collected(said):
            progress("Reading strokes", 0)
            solution, values = solver.solve(painted := scan.read(solved), progress)
        (labelling := Labelling(scan, values)).keep_clear(seeds.cleared)
        labels = scan.output(values := labelling.values)
        change = measure_change(self.history.shown(), labels) if self.history else None
        result = _result(solution, labels, change, said, progress)
        history.record(seeds, Held(), labels)
        painted = painted if solved is seeds else scan.read(seeds)
        self.history, self._first, self._corrector = history, (solution, painted), None
        self._present = _Present(history.steps[0].name, values, painted)
        return result

    def _correct(self, seeds: SparseSeeds, held: Held, last: np.ndarray, progress: Progress) -> Result:
        history, said = self.history, list[str]()
        solver = self._solver_for(seeds.labels | held.labels)
        scan = solver.scan
        with notices.collected(said):
            progress("Reading strokes", 0)
            earlier, standing = history.find(seeds, held), held.standing(seeds.dense()) if held else held
            index = history.present if earlier is None else earlier
            # Its values are changed in place, so an interruption must not leave it behind.
            present, self._present = self._present, None
            if earlier is None and not (_can_correct(scan, history, seeds) and _is_located(scan, history, seeds)):
                solution, values = solver.solve(drawn := scan.read(_with_held(seeds, held)), progress)
                present, self._first, self._corrector = (
                    _Present(history.steps[index].name, values, scan.read(seeds)),
                    (solution, drawn),
                    None,
                )
            elif not (present and present.step == history.steps[index].name):
                with notices.unheard():
                    before = scan.read(history.seeds if earlier is None else seeds)
                present = _Present(history.steps[index].name, scan.values_of(history.labels_at(index)), before)
            first, first_painted = self._first or (None, present.painted)
            if not solver.scan.prior:
                solver.locate(first_painted, progress)
            self._corrector = self._corrector or Corrector(solver, first, present.values, first_painted)
            labelling, painted = Labelling(scan, present.values), scan.read(seeds)
            solution = self._corrector.correct(labelling, present.painted, painted, standing, progress)
        labelling.keep_clear(seeds.cleared)
        labels = scan.output(labelling.values)
        shown = standing.laid_on(labels.copy(order="K")) if standing else labels
        result = _result(solution, shown, measure_change(last, shown), said, progress)
        history.record(seeds, held, labels)
        self._present = _Present(history.steps[history.present].name, labelling.values, painted)
        return result


def _result(
    solution: StagedSolution, labels: np.ndarray, change: Change | None, said: list[str], progress: Progress
) -> Result:
    told, energy = tuple(dict.fromkeys(solution.scan.notices + said)), solution.energy()
    settings = solution.settings.as_dict() | {"background": solution.scan.named_background}
    progress("Done", 1)
    return Result(labels, energy, settings, solution.clipped, told, solution.for_result(labels), change)


class _Drawn(NamedTuple):
    """The widget's seeds come sparse, with all its gestures."""

    seeds: np.ndarray | SparseSeeds | None
    outlines: list[np.ndarray]

    @classmethod
    def of(cls, seeds: ArrayLike | None, outlines: Outlines | None, needed: bool) -> "_Drawn":
        checked = seeds if seeds is None or isinstance(seeds, SparseSeeds) else real_array(seeds, "seeds")
        drawn = cls(checked, outline_arrays(outlines))
        if drawn.like is None and needed:
            raise InputError(NO_STROKES)
        return drawn

    @property
    def like(self) -> np.ndarray | None:
        """An array that has the grid's shape."""
        if isinstance(self.seeds, SparseSeeds):
            return np.broadcast_to(0, self.seeds.shape)
        return next(iter(self.outlines), None) if self.seeds is None else self.seeds

    def sparse(self, scan: Scan) -> SparseSeeds:
        if isinstance(self.seeds, SparseSeeds):
            return self.seeds
        shape = scan.frame.shape
        seeds = SparseSeeds(shape) if self.seeds is None else SparseSeeds.of(same_grid(self.seeds, "the seeds", shape))
        drawn = [SparseSeeds.of(same_grid(one, "the outlines", shape), "the outlines") for one in self.outlines]
        return with_outlines(seeds, drawn, scan.named_background)


def _background(scan: Scan, labels: set[int]) -> int | None:
    """The named one. A single label that nothing else competes with gets an unused one."""
    has_rivals = len(labels) != 1 or scan.start is not None or scan.model or scan.locks
    if scan.named_background or has_rivals or not scan.term.reads_gestures:
        return scan.named_background
    return lowest_unused(labels | named_labels(replace(scan.settings, background=None)))


def _can_correct(scan: Scan, history: History, seeds: SparseSeeds) -> bool:
    """Not if the rest means something else, as when a single label gains a second, or if every gesture is gone."""
    before, approved = history.seeds, history.held.labels
    if _background(scan, before.labels | approved) != scan.settings.background:
        return False
    has_other_source = scan.start is not None or scan.model or scan.maps or scan.locks or approved
    return bool(has_other_source or not before.labels or seeds.shares_gesture_with(before))


def _is_located(scan: Scan, history: History, seeds: SparseSeeds) -> bool:
    """Not if the first gestures show that a model has found its structures in the wrong place."""
    background = scan.settings.background
    if not (scan.prior and scan.ensemble and scan.ensemble.single.any()) or history.seeds.labels - {background}:
        return True
    telling = {*np.array(scan.prior.labels)[scan.ensemble.single].tolist(), background}
    with notices.unheard():
        new = marked(without(scan.read(seeds), scan.read(history.seeds)))
    return not any(scan.prior.is_refuted(label, one.voxels) for label, one in new.items() if label in telling)


def _with_held(seeds: SparseSeeds, held: Held) -> SparseSeeds:
    """As strokes, for labels that are only drawn by hand."""
    drawn = SparseSeeds.of(held.laid_on(seeds.dense())) if held else seeds
    return seeds._replace(voxels=drawn.voxels, values=drawn.values)
