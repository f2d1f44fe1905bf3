"""The two moves that mend a labelling. Each works in place, and leaves the `fixed` voxels alone."""

import numpy as np

from napari_lscut.engine.solve import cutting
from napari_lscut.engine.solve.regions import reached
from napari_lscut.model.learned.costs import Costs
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.terms.protocol import Fitted
from napari_lscut.solver.energy import FREE, GridEnergy
from napari_lscut.solver.moves import expand
from napari_lscut.solver.reduction import free_graph

# Below these log-odds a voxel stays as it is, so that no smoothing can move a border that was right.
_LEAST_ODDS = -1.5
# Spoiling a voxel is worse than leaving one unmended, and worse again out of the user's sight. In log-odds.
_CAUTION = np.float32(1)


def cautious(odds: np.ndarray, shape: tuple[int, ...], stroke: np.ndarray) -> np.ndarray:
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
    doubted = np.where(Costs(*fitted.energy[:4]).cheapest_labels() != labels, labels, np.int16(-1))
    doubted[fixed] = -1
    labels[reached(doubted, grid.shape, erased)] = FREE
    cutting.cut(fitted.energy, labels, grid, fitted.settings, fitted.thorough)
