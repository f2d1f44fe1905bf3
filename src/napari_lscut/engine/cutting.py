"""Runs the solver on a fitted energy: all of it, slice by slice, or only where an edit matters."""

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut._support.settings import Settings
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.relations import FORBIDDEN, forbids
from napari_lscut.solver import methods
from napari_lscut.solver.energy import FREE, GridEnergy
from napari_lscut.solver.priors import shortest_paths

_LOOSE_TOLERANCE = 0.02
_SLAB = 2**18
# A voxel's lead is its nearest rival's cost less its own, and is stored in steps of this size.
_LEAD_STEP = 0.125
# Losing this many steps of it reopens a voxel, unless the lead still outweighs this many borders.
_STEPS_LOST = 3
_SAFE_BORDERS = 2.0
_MENDING_ROUNDS = 3


def cut(energy: GridEnergy, labels: np.ndarray, grid: Grid, settings: Settings, progress: Progress = silent) -> float:
    """Labels the FREE voxels in place. Returns the share of links that `paper` clipped."""
    if energy.table.shape[1] == 1:  # all the other labels are locked
        labels[labels == FREE] = 0
        return 0.0
    if not forbids(settings) or settings.method != "refined":
        return _by_slabs(energy, labels, grid, settings, progress)
    # Huge costs defeat the reduction. So solve with mild ones, and then mend the borders that they let through.
    free, table = labels == FREE, energy.tables[0]
    mild = np.minimum(shortest_paths(table), 2 * table[table < FORBIDDEN].max())
    _by_slabs(energy._replace(tables=mild[None]), labels, grid, settings, part(progress, 0, 0.5))
    for attempt in range(_MENDING_ROUNDS):
        touching = forbidden_borders(energy, labels).reshape(grid.shape)
        if not touching.any():
            break
        band = ndimage.maximum_filter(touching, 3 + 4 * attempt).ravel() & free
        methods.improve(energy, labels, np.flatnonzero(band), part(progress, 0.5, 1))
    return 0.0


def cut_plane(
    energy: GridEnergy,
    labels: np.ndarray,
    grid: Grid,
    offsets: np.ndarray,
    plane: tuple[slice, ...],
    settings: Settings,
) -> None:
    """Labels the FREE voxels of one `plane` of the grid in place, with the links that lie in it."""
    within = offsets[:, len(plane) - 1] == 0
    row, extra_row = (rows.reshape(grid.shape)[plane].flatten() for rows in (energy.row, energy.extra_row))
    weights = np.ascontiguousarray(energy.weights.reshape(*grid.shape, -1)[plane][..., within])
    steps = np.maximum(offsets[within] @ [labels.shape[1] * labels.shape[2], labels.shape[2], 1], 1)
    flat = energy._replace(row=row, extra_row=extra_row, steps=steps, weights=weights.reshape(labels.size, -1))
    cut(flat, labels.ravel(), Grid(grid.inside[plane], grid.spacing), settings)


def forbidden_borders(energy: GridEnergy, labels: np.ndarray) -> np.ndarray:
    """Marks the voxels on either side."""
    marks = np.zeros(len(labels), bool)
    _mark_borders(energy, labels, energy.tables[0] >= FORBIDDEN, marks)
    return marks


def _by_slabs(energy: GridEnergy, labels: np.ndarray, grid: Grid, settings: Settings, progress: Progress) -> float:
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
                tolerance=methods.TOLERANCE if settings.exact or settings.published else _LOOSE_TOLERANCE,
                progress=part(progress, start / len(labels), min((start + size) / len(labels), 1)),
            )
        )
    return float(np.mean(clipped))


def note_leads(energy: GridEnergy, labels: np.ndarray, solved: np.ndarray, leads: np.ndarray) -> None:
    """Records in `leads` how clear the choice was for each voxel that was just `solved`."""
    in_chunks(_note_leads, len(labels), energy, labels, solved, leads)


def shaken(energy: GridEnergy, labels: np.ndarray, leads: np.ndarray) -> np.ndarray:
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
