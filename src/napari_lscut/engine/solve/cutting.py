"""Runs the solver on a fitted energy, and after an edit only where that matters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut._support.settings import Settings
from napari_lscut.engine.solve.connectivity import reached
from napari_lscut.model.pairwise import FORBIDDEN, forbids
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.terms.protocol import Fit
from napari_lscut.solver import methods
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy
from napari_lscut.solver.priors import shortest_paths

_LOOSE_TOLERANCE = 0.02
_SLAB = 2**18
_REPAIR_ROUNDS = 3
_MOST_SMOOTHNESS_DRIFT = 0.15
# A voxel's margin is its nearest rival's cost less its own, and is stored in steps of this size.
_MARGIN_STEP = 0.125
# Losing this many steps of it reopens a voxel, unless the margin still outweighs this many borders.
_STEPS_LOST = 3
_SAFE_BORDERS = 2.0
_WEAK_BORDERS = 1.0


class Pins(NamedTuple):
    """The `voxels` that keep their label, and those labels' `positions`."""

    voxels: np.ndarray
    positions: np.ndarray


@dataclass(frozen=True)
class Cut:
    """A labelling, with what it takes to tell where the next must differ."""

    labels: np.ndarray
    clipped: float
    smoothness: float
    margins: np.ndarray
    pinned: np.ndarray


def cut(
    energy: GridEnergy, labels: np.ndarray, grid: Grid, settings: Settings, thorough: bool, progress: Progress = silent
) -> float:
    """Labels the FREE voxels in place. Returns the share of links that `paper` clipped."""
    if energy.table.shape[1] == 1:  # all the other labels are locked
        labels[labels == FREE] = 0
        return 0.0
    if not forbids(settings) or settings.method != "refined":
        return _by_slabs(energy, labels, grid, settings, thorough, progress)
    # Huge costs defeat the reduction. So solve with mild ones, and then repair the borders that they let through.
    free, table = labels == FREE, energy.tables[0]
    mild = np.minimum(shortest_paths(table), 2 * table[table < FORBIDDEN].max())
    _by_slabs(energy._replace(tables=mild[None]), labels, grid, settings, thorough, part(progress, 0, 0.5))
    for attempt in range(_REPAIR_ROUNDS):
        touching = forbidden_borders(energy, labels).reshape(grid.shape)
        if not touching.any():
            break
        band = ndimage.maximum_filter(touching, 3 + 4 * attempt).ravel() & free
        methods.improve(energy, labels, np.flatnonzero(band), part(progress, 0.5, 1))
    return 0.0


def forbidden_borders(energy: GridEnergy, labels: np.ndarray) -> np.ndarray:
    """Marks the voxels on either side."""
    marks = np.zeros(len(labels), bool)
    _mark_borders(energy, labels, energy.tables[0] >= FORBIDDEN, marks)
    return marks


def _by_slabs(
    energy: GridEnergy, labels: np.ndarray, grid: Grid, settings: Settings, thorough: bool, progress: Progress
) -> float:
    plane = len(labels) // grid.shape[0]
    size = (
        len(labels)
        if settings.slice_axis is None
        else plane * (1 if settings.method == "paper" else 1 + _SLAB // plane)
    )
    clipped = []
    for start in range(0, len(labels), size):
        slab = slice(start, start + size)
        clipped.append(
            methods.solve(
                energy._replace(row=energy.row[slab], extra_row=energy.extra_row[slab], weights=energy.weights[slab]),
                labels[slab],
                settings.method,
                intra_links=settings.intra_links,
                sparse_links=settings.sparse_links,
                tolerance=methods.TOLERANCE if thorough else _LOOSE_TOLERANCE,
                progress=part(progress, start / len(labels), min((start + size) / len(labels), 1)),
            )
        )
    return float(np.mean(clipped))


@kernel
def _mark_borders(energy: GridEnergy, labels: np.ndarray, wanted: np.ndarray, marks: np.ndarray) -> None:
    steps, weights = energy.steps, energy.weights
    for i in range(len(labels)):
        for d in range(len(steps)):
            if (
                weights[i, d] > 0
                and min(labels[i], labels[i + steps[d]]) >= 0
                and wanted[labels[i], labels[i + steps[d]]]
            ):
                marks[i] = marks[i + steps[d]] = True


def recut(fit: Fit, grid: Grid, pins: Pins, before: Cut | None, progress: Progress) -> Cut:
    """`before` is the last cut under the same term, if there is one."""
    energy, smoothness, (pinned, values) = fit.energy, fit.settings.smoothness or 0, pins
    if before and abs(smoothness - before.smoothness) <= _MOST_SMOOTHNESS_DRIFT * smoothness:
        smoothness, margins = before.smoothness, before.margins.copy()
        reopened = _weakened(energy, before.labels, margins)
        overruled = pinned[before.labels[pinned] != values]
        reopened[_around(grid, np.union1d(np.setxor1d(pinned, before.pinned), overruled))] = True
        # A region whose costs hardly differ hangs on its pins, though none of its own costs has moved.
        if len(loose := np.union1d(np.setdiff1d(before.pinned, pinned), overruled)):
            undecided = np.where(margins < _WEAK_BORDERS * smoothness / _MARGIN_STEP, before.labels, np.int16(OUTSIDE))
            reopened |= reached(undecided, grid.shape, _around(grid, loose))
        labels = before.labels.copy()
    else:
        reopened = grid.inside.ravel()
        labels, margins = np.full(len(reopened), OUTSIDE, np.int16), np.zeros(len(reopened), np.int8)
    np.putmask(labels, reopened, FREE)
    labels[pinned] = values
    clipped = cut(energy, labels, grid, fit.settings, fit.thorough, progress)
    in_chunks(_note_margins, len(labels), energy, labels, reopened, margins)
    return Cut(labels, clipped, smoothness, margins, pinned)


def is_cheapest(energy: GridEnergy, labels: np.ndarray) -> np.ndarray:
    """Whether each voxel's label has the lowest data cost."""
    margins = np.zeros(len(labels), np.int8)
    in_chunks(_note_margins, len(labels), energy, labels, labels >= 0, margins)
    return margins >= 0


def _around(grid: Grid, voxels: np.ndarray) -> np.ndarray:
    around = grid.shifted(voxels, grid.near)
    return around[around >= 0]


def _weakened(energy: GridEnergy, labels: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """The voxels whose label has lost ground since they were last solved, and their neighbours."""
    marks = np.zeros(len(labels), bool)
    safe = _SAFE_BORDERS * float(energy.tables[energy.tables < FORBIDDEN].max()) / _MARGIN_STEP
    in_chunks(_mark_weakened, len(labels), energy, labels, margins, safe, marks)
    return marks


@inlined
def _margin(table: np.ndarray, row: int, extra: np.ndarray, cell: int, own: int) -> int:
    rival = np.float32(np.inf)
    for label in range(table.shape[1]):
        rival = min(rival, table[row, label] + extra[cell, label] if label != own else np.float32(np.inf))
    steps = (rival - table[row, own] - extra[cell, own]) / _MARGIN_STEP
    return int(min(steps, 127)) if steps >= 0 else int(max(min(steps, -1), -127))


@kernel
def _note_margins(
    start: int, stop: int, energy: GridEnergy, labels: np.ndarray, solved: np.ndarray, margins: np.ndarray
) -> None:
    table, row, extra, extra_row = energy[:4]
    for i in range(start, stop):
        if solved[i]:
            margins[i] = _margin(table, row[i], extra, extra_row[i], labels[i])


@kernel
def _mark_weakened(
    start: int, stop: int, energy: GridEnergy, labels: np.ndarray, margins: np.ndarray, safe: float, marks: np.ndarray
) -> None:
    table, row, extra, extra_row, steps, weights, _ = energy
    for i in range(start, stop):
        if labels[i] < 0:
            continue
        margin = _margin(table, row[i], extra, extra_row[i], labels[i])
        if margin < safe and margin <= margins[i] - _STEPS_LOST:
            marks[i] = True  # threads only ever write True, so their order does not matter
            for d in range(len(steps)):
                if weights[i, d] > 0:
                    marks[i + steps[d]] = True
                if i >= steps[d] and weights[i - steps[d], d] > 0:
                    marks[i - steps[d]] = True
