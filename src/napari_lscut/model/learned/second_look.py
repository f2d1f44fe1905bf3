"""Where the networks were just sure enough, spots join the strokes, and the networks look again.

Paths and distances then start near the border, and not at a stroke that may be far from it.
"""

import numpy as np

from napari_lscut.model.learned.costs import MOST_COST, Costs
from napari_lscut.model.learned.nodes.lattice import Lattice
from napari_lscut.model.prepare.strokes import Painted, Strokes, joined, voxels_of

_SURE = 5.0
_MOST_SPOTS = 200
_MARGIN = 0.2
_LEAST_SPANNED = 0.7


def with_sure_spots(painted: Painted, costs: Costs, lattice: Lattice) -> Painted | None:
    """Each label gets the nodes at which its lead is the least beyond doubt.

    None if the labels reach far beyond the strokes. They are a guess there, which a second look would only harden.
    """
    grid, voxels = lattice.grid, lattice.middles()
    voxels = np.setdiff1d(voxels[grid.inside.flat[voxels]], voxels_of(painted))
    best, leads = costs.leaders(voxels)
    if not _spanned(grid.positions(voxels), best, grid.positions(voxels_of(painted))):
        return None
    spots = {}
    for position, label in enumerate(painted):
        if (sure := (best == position) & (leads > _SURE) & (leads < MOST_COST)).any():
            enough = np.sort(leads[sure])[:_MOST_SPOTS][-1]  # ties count alike, wherever they lie
            spots[label] = Strokes(grid, voxels[sure & (leads <= enough)])
    return joined(painted, spots)


def _spanned(nodes: np.ndarray, labels: np.ndarray, strokes: np.ndarray) -> bool:
    """Whether each label, but perhaps the one that surrounds them, lies mostly in the box around all strokes."""
    margin = _MARGIN * np.ptp(strokes, axis=0)
    within = ((nodes >= strokes.min(axis=0) - margin) & (nodes <= strokes.max(axis=0) + margin)).all(axis=1)
    return bool(np.count_nonzero(np.bincount(labels, within) < _LEAST_SPANNED * np.bincount(labels)) <= 1)
