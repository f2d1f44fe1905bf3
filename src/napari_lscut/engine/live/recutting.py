"""Cuts again only where an edit matters."""

from dataclasses import dataclass

import numpy as np

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut._support.progress import Progress
from napari_lscut.engine.solve import cutting
from napari_lscut.engine.solve.regions import reached
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.relations import FORBIDDEN
from napari_lscut.model.terms.protocol import Fitted
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy

_MOST_SMOOTHNESS_DRIFT = 0.15
# A voxel's lead is its nearest rival's cost less its own, and is stored in steps of this size.
_LEAD_STEP = 0.125
# Losing this many steps of it reopens a voxel, unless the lead still outweighs this many borders.
_STEPS_LOST = 3
_SAFE_BORDERS = 2.0
_WEAK_BORDERS = 1.0


@dataclass(frozen=True)
class Cut:
    """A labelling, with what it takes to tell where the next must differ."""

    labels: np.ndarray
    clipped: float
    smoothness: float
    leads: np.ndarray
    pinned: np.ndarray


def recut(
    fitted: Fitted, grid: Grid, pins: tuple[np.ndarray, np.ndarray], before: Cut | None, progress: Progress
) -> Cut:
    """`before` is the last cut under the same term, if there is one."""
    energy, smoothness, (pinned, values) = fitted.energy, fitted.settings.smoothness or 0, pins
    if before and abs(smoothness - before.smoothness) <= _MOST_SMOOTHNESS_DRIFT * smoothness:
        smoothness, leads = before.smoothness, before.leads.copy()
        reopened = _shaken(energy, before.labels, leads)
        overruled = pinned[before.labels[pinned] != values]
        reopened[_around(grid, np.union1d(np.setxor1d(pinned, before.pinned), overruled))] = True
        # A region whose costs hardly differ hangs on its pins, though none of its own costs has moved.
        if len(loose := np.union1d(np.setdiff1d(before.pinned, pinned), overruled)):
            undecided = np.where(leads < _WEAK_BORDERS * smoothness / _LEAD_STEP, before.labels, np.int16(OUTSIDE))
            reopened |= reached(undecided, grid.shape, _around(grid, loose))
        labels = before.labels.copy()
    else:
        reopened = grid.inside.ravel()
        labels, leads = np.full(len(reopened), OUTSIDE, np.int16), np.zeros(len(reopened), np.int8)
    np.putmask(labels, reopened, FREE)
    labels[pinned] = values
    clipped = cutting.cut(energy, labels, grid, fitted.settings, fitted.thorough, progress)
    in_chunks(_note_leads, len(labels), energy, labels, reopened, leads)
    return Cut(labels, clipped, smoothness, leads, pinned)


def _around(grid: Grid, voxels: np.ndarray) -> np.ndarray:
    around = grid.shifted(voxels, grid.near)
    return around[around >= 0]


def _shaken(energy: GridEnergy, labels: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """The voxels whose label has lost ground since they were last solved, and their neighbours."""
    marks = np.zeros(len(labels), bool)
    safe = _SAFE_BORDERS * float(energy.tables[energy.tables < FORBIDDEN].max()) / _LEAD_STEP
    in_chunks(_mark_shaken, len(labels), energy, labels, leads, safe, marks)
    return marks


@inlined
def _lead(table: np.ndarray, row: int, extra: np.ndarray, cell: int, own: int) -> int:
    rival = np.float32(np.inf)
    for label in range(table.shape[1]):
        rival = min(rival, table[row, label] + extra[cell, label] if label != own else np.float32(np.inf))
    return int(min(max((rival - table[row, own] - extra[cell, own]) / _LEAD_STEP, -127), 127))


@kernel
def _note_leads(
    start: int, stop: int, energy: GridEnergy, labels: np.ndarray, solved: np.ndarray, leads: np.ndarray
) -> None:
    table, row, extra, extra_row = energy[:4]
    for i in range(start, stop):
        if solved[i]:
            leads[i] = _lead(table, row[i], extra, extra_row[i], labels[i])


@kernel
def _mark_shaken(
    start: int, stop: int, energy: GridEnergy, labels: np.ndarray, leads: np.ndarray, safe: float, marks: np.ndarray
) -> None:
    table, row, extra, extra_row, steps, weights, _ = energy
    for i in range(start, stop):
        if labels[i] < 0:
            continue
        lead = _lead(table, row[i], extra, extra_row[i], labels[i])
        if lead < safe and lead <= leads[i] - _STEPS_LOST:
            marks[i] = True  # threads only ever write True, so their order does not matter
            for d in range(len(steps)):
                if weights[i, d] > 0:
                    marks[i + steps[d]] = True
                if i >= steps[d] and weights[i - steps[d], d] > 0:
                    marks[i - steps[d]] = True
