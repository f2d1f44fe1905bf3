"""Mends a result stroke by stroke. Whichever term gave that result, the learned networks do the mending."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import looked_up
from napari_lscut._support.label_values import label_type
from napari_lscut._support.notices import notice
from napari_lscut._support.progress import Progress, silent
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.live.history import History
from napari_lscut.engine.live.surprises import tell_of_surprises
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.setup.start import Start
from napari_lscut.engine.solve import mending
from napari_lscut.engine.solve.constraints import constrained
from napari_lscut.engine.solve.solution import Solution
from napari_lscut.model.learned.mending import Correction
from napari_lscut.model.prepare.strokes import Painted, Strokes, by_label, joined, voxels_of, without
from napari_lscut.model.terms import learned
from napari_lscut.model.terms.protocol import DataTerm, Fitted
from napari_lscut.solver.energy import FREE, OUTSIDE

# For strokes that are not pinned.
_STROKE_ODDS = 4.0
_STAND_INS = 200


class _Settled(NamedTuple):
    """The held voxels that lie on the grid, with their values. The last `approved` of them are approved."""

    voxels: np.ndarray
    values: np.ndarray
    approved: int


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
        settled = self._settled(held)
        strokes, approved = self._strokes(painted, added, settled)
        fitted = self._fit(joined(strokes, approved), painted)
        pinned = problem.pins(strokes, fitted.labels)[0]
        fixed = np.concatenate([settled.voxels, pinned])
        labels = self._positions(fitted, settled)
        # An approved voxel that is new to the labels is a stroke like any other, and so is one that was held off.
        waiting = joined(strokes, approved) if problem.settings.pin_seeds else approved
        news = joined(without(strokes, without(strokes, added)), _unlike(waiting, history.values))
        if news or added or erased or labels.min() == FREE:
            progress("Mending", 0.5)
            changed, values = self._mend(fitted, labels, news, erased, settled, strokes, fixed)
            tell_of_surprises(problem, history.values, changed, values, voxels_of(news, added, erased))
            history.add(painted, changed, values)
            labels = self._positions(fitted, settled)
        if self._first or problem.likeliest:  # so that they give this result again
            fitted = replace(fitted, settings=self._settings)
        return Solution(problem, fitted, np.maximum(labels, OUTSIDE), fixed)

    def _mend(
        self,
        fitted: Fitted,
        shown: np.ndarray,
        news: Painted,
        erased: Painted,
        settled: _Settled,
        strokes: Painted,
        fixed: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that change, and their new values."""
        problem, known, labels = self._problem, self._history.values, shown.copy()
        new_voxels = voxels_of(news)
        labels[new_voxels] = _positions_in(fitted.labels, known[new_voxels])
        if len(gone := np.setdiff1d(voxels_of(erased), new_voxels)) or (labels == FREE).any():
            mending.release(fitted, problem.grid, labels, gone, fixed)
        assert self._term
        for label, own in news.items():
            position = fitted.labels.index(label)
            if len(fitted.labels) == 1:  # all the others are locked
                labels[own.voxels] = position
            elif (wrong := own.voxels[labels[own.voxels] != position]).size:
                odds = self._term.turning_odds(fitted, Correction(position, own.voxels, labels))
                odds = mending.cautious(odds, problem.grid.shape, own.voxels)
                odds[wrong] = np.maximum(odds[wrong], _STROKE_ODDS)
                labels[np.intersect1d(wrong, fixed)] = position
                mending.turn(fitted.energy, labels, position, odds, fixed)
        labels = constrained(problem, fitted, labels, strokes)
        # Edits stay out of the history, since they outlast an undo.
        labels[settled.voxels] = shown[settled.voxels]
        moved = np.union1d(np.flatnonzero(labels != shown), new_voxels)
        values = np.array([*fitted.labels, 0], label_type(max(fitted.labels)))[labels[moved]]
        return moved[values != known[moved]], values[values != known[moved]]

    def _settled(self, held: Held) -> _Settled:
        problem = self._problem
        unapproved = ~np.isin(held.edited, held.approved)
        parts = ((held.edited[unapproved], held.edits[unapproved]), (held.approved, held.approvals))
        voxels, values = [], []
        for flat, given in parts:
            found, usable = problem.scan.locate(np.unravel_index(flat, problem.frame.shape))
            voxels.append(found[usable])
            values.append(np.where(given == 0, problem.settings.background or 0, given.astype(np.int64))[usable])
        return _Settled(np.concatenate(voxels), np.concatenate(values), len(voxels[1]))

    def _strokes(self, painted: Painted, added: Painted, settled: _Settled) -> tuple[Painted, Painted]:
        """The strokes that nothing held contradicts, and the approved voxels as strokes."""
        if not len(settled.voxels):
            return painted, {}
        grid, first = self._problem.grid, len(settled.voxels) - settled.approved
        approved = by_label(grid, settled.voxels[first:], settled.values[first:])
        against = {label: Strokes(grid, np.sort(settled.voxels[settled.values != label])) for label in painted}
        if lost := sum(np.isin(one.voxels, against[label].voxels).sum() for label, one in added.items()):
            notice(f"{lost:,} painted voxels lie on approved or edited ones, which keep their label.")
        locked = self._problem.settings.locked
        return without(painted, against), {label: one for label, one in approved.items() if label not in locked}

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
        return self._term.fit(lessons)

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

    def _positions(self, fitted: Fitted, settled: _Settled) -> np.ndarray:
        """The present labels as the user sees them. The voxels of a label that has gone are FREE."""
        labels = _positions_in(fitted.labels, self._history.values)
        labels[settled.voxels] = np.maximum(_positions_in(fitted.labels, settled.values), OUTSIDE)
        return labels


def _positions_in(labels: tuple[int, ...], values: np.ndarray) -> np.ndarray:
    known, positions = np.array([0, *labels]), np.arange(OUTSIDE, len(labels), dtype=np.int16)
    if values.dtype == np.uint8:
        table = np.full(256, FREE, np.int16)
        table[known[known < 256]] = positions[known < 256]
        return looked_up(values, table)
    at = np.minimum(np.searchsorted(known, values), len(labels))
    return np.where(known[at] == values, positions[at], np.int16(FREE))


def _unlike(painted: Painted, values: np.ndarray) -> Painted:
    differing = {label: one.voxels[values[one.voxels] != label] for label, one in painted.items()}
    return {label: Strokes(painted[label].grid, voxels) for label, voxels in differing.items() if len(voxels)}
