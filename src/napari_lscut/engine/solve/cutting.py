"""Runs the solver on a fitted energy: all of it, or slice by slice."""

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import kernel
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut._support.settings import Settings
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.relations import FORBIDDEN, forbids
from napari_lscut.solver import methods
from napari_lscut.solver.energy import FREE, GridEnergy
from napari_lscut.solver.priors import shortest_paths

_LOOSE_TOLERANCE = 0.02
_SLAB = 2**18
_MENDING_ROUNDS = 3


def cut(
    energy: GridEnergy, labels: np.ndarray, grid: Grid, settings: Settings, thorough: bool, progress: Progress = silent
) -> float:
    """Labels the FREE voxels in place. Returns the share of links that `paper` clipped."""
    if energy.table.shape[1] == 1:  # all the other labels are locked
        labels[labels == FREE] = 0
        return 0.0
    if not forbids(settings) or settings.method != "refined":
        return _by_slabs(energy, labels, grid, settings, thorough, progress)
    # Huge costs defeat the reduction. So solve with mild ones, and then mend the borders that they let through.
    free, table = labels == FREE, energy.tables[0]
    mild = np.minimum(shortest_paths(table), 2 * table[table < FORBIDDEN].max())
    _by_slabs(energy._replace(tables=mild[None]), labels, grid, settings, thorough, part(progress, 0, 0.5))
    for attempt in range(_MENDING_ROUNDS):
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
