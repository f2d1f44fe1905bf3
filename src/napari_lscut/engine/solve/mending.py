"""The moves that mend a labelling. Each works in place, and leaves the `fixed` voxels alone."""

import numpy as np

from napari_lscut._support.compiled import looked_up
from napari_lscut.engine.solve import cutting
from napari_lscut.engine.solve.regions import reached
from napari_lscut.model.learned.costs import Costs
from napari_lscut.model.learned.mending import Correction
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.model.terms import learned
from napari_lscut.model.terms.protocol import Fitted
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy
from napari_lscut.solver.moves import expand
from napari_lscut.solver.reduction import free_graph

# Below these log-odds a voxel stays as it is, so that no smoothing can move a border that was right.
_LEAST_ODDS = -1.5
# Spoiling a voxel is worse than leaving one unmended, and worse again out of the user's sight. In log-odds.
_CAUTION = np.float32(1)
# For strokes that are not pinned.
_STROKE_ODDS = 4.0


def follow_strokes(term: learned.Term, fitted: Fitted, labels: np.ndarray, news: Painted, fixed: np.ndarray) -> None:
    """Turns voxels to each new stroke's label. `fitted` is the term's last glance, which saw the `news` too."""
    for label, own in news.items():
        position = fitted.labels.index(label)
        if len(fitted.labels) == 1:  # all the others are locked
            labels[own.voxels] = position
        elif (wrong := own.voxels[labels[own.voxels] != position]).size:
            odds = term.turning_odds(fitted, Correction(position, own.voxels, labels))
            odds = _cautious(odds, own.grid.shape, own.voxels)
            odds[wrong] = np.maximum(odds[wrong], _STROKE_ODDS)
            labels[np.intersect1d(wrong, fixed)] = position
            turn(fitted.energy, labels, position, odds, fixed)


def positions_in(labels: tuple[int, ...], values: np.ndarray) -> np.ndarray:
    """Each value's position in `labels`: OUTSIDE for 0, and FREE for any other that is not there."""
    known, positions = np.array([0, *labels]), np.arange(OUTSIDE, len(labels), dtype=np.int16)
    if values.dtype == np.uint8:
        table = np.full(256, FREE, np.int16)
        table[known[known < 256]] = positions[known < 256]
        return looked_up(values, table)
    at = np.minimum(np.searchsorted(known, values), len(labels))
    return np.where(known[at] == values, positions[at], np.int16(FREE))


def _cautious(odds: np.ndarray, shape: tuple[int, ...], stroke: np.ndarray) -> np.ndarray:
    """In place. Regions that do not connect to the stroke must be surer."""
    odds -= _CAUTION
    turning = odds > 0
    turning[stroke] = True
    odds[turning & ~reached(np.subtract(turning, 1, dtype=np.int16), shape, stroke)] -= _CAUTION
    return odds


def turn(energy: GridEnergy, labels: np.ndarray, label: int, odds: np.ndarray, fixed: np.ndarray) -> None:
    """One exact cut, in which each voxel keeps its label or takes `label`, and gains its `odds` by that."""
    odds[fixed] = -np.inf
    voxels = np.flatnonzero((odds > _LEAST_ODDS) & (labels >= 0))
    if len(voxels):
        present = labels[voxels]
        labels[voxels] = FREE
        graph = free_graph(energy._replace(table=0 * energy.table, extra=0 * energy.extra), labels, voxels)
        graph.costs[:, label] -= odds[voxels]
        labels[voxels] = expand(graph, present, label)


def release(fitted: Fitted, grid: Grid, labels: np.ndarray, erased: np.ndarray, fixed: np.ndarray) -> None:
    """Solves the FREE voxels, and those around the `erased` ones whose label a fresh fit no longer gives."""
    if not len(erased) and labels.min() != FREE:
        return
    doubted = np.where(Costs(*fitted.energy[:4]).cheapest_labels() != labels, labels, np.int16(-1))
    doubted[fixed] = -1
    labels[reached(doubted, grid.shape, erased)] = FREE
    cutting.cut(fitted.energy, labels, grid, fitted.settings, fitted.thorough)
