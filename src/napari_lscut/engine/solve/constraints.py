"""What the energy cannot hold: a start's say, and labels that must stay connected."""

import numpy as np

from napari_lscut._support.notices import notice
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.solve.cutting import forbidden_borders
from napari_lscut.engine.solve.regions import keep_connected, reached
from napari_lscut.model.prepare.strokes import Painted, voxels_of
from napari_lscut.model.relations import forbids
from napari_lscut.model.terms.protocol import Fitted


def constrained(problem: Problem, fitted: Fitted, labels: np.ndarray, painted: Painted) -> np.ndarray:
    settings, shape = problem.settings, problem.grid.shape
    if settings.connected:
        restricted = np.isin(fitted.labels, fitted.labels if settings.connected is True else settings.connected)
        roots = voxels_of({**fitted.painted, **painted} if problem.likeliest else fitted.painted)
        labels = keep_connected(fitted.energy, labels, shape, roots, restricted)
    if forbids(settings) and (count := forbidden_borders(fitted.energy, labels).sum()):
        notice(f"{count:,} voxels still touch a label that they must not. Check the strokes there.")
    return labels


def corrected(start: np.ndarray, found: np.ndarray, values: tuple[int, ...], painted: np.ndarray) -> np.ndarray:
    """Takes from `found` the changes that touch a `painted` voxel. It and the outcome are positions in `values`."""
    before = np.searchsorted(values, start).astype(np.int16)
    changed = np.where(found != before, found, np.int16(-1))
    asked_for = reached(changed.ravel(), found.shape, painted).reshape(found.shape)
    return np.where(asked_for | (start == 0), found, before)
