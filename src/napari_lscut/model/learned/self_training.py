"""Self-training: where the networks were just sure enough, pseudo-labels join the strokes for a second pass.

Paths and distances then start near the border, and not at a stroke that may be far from it.
"""

import numpy as np

from napari_lscut.model.learned.nodes.lattice import Lattice
from napari_lscut.model.packed_costs import MOST_COST, Costs
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Painted, Strokes, joined, voxels_of

_SURE = 5.0
_MOST_SPOTS = 200
_MARGIN = 0.2
_LEAST_SPANNED = 0.7


def with_pseudo_labels(painted: Painted, costs: Costs, lattice: Lattice) -> Painted | None:
    """Each label gets the nodes at which its margin is the least beyond doubt.

    None if the labels reach far beyond the strokes. They are a guess there, which a second pass would only harden.
    """
    grid, voxels = lattice.grid, lattice.middles()
    used = grid.inside.flat[voxels] & ~np.isin(voxels, voxels_of(painted))
    voxels, volumes = voxels[used], np.einsum("i,j,k->ijk", *lattice.widths()).ravel()[used]
    best, margins = costs.best_and_margin(voxels)
    sizes, spanned = np.bincount(best, volumes), np.bincount(best, volumes * _near_strokes(painted, grid, voxels, best))
    if (spanned < _LEAST_SPANNED * sizes)[sizes < sizes.max(initial=0)].any():  # the largest may surround the others
        return None
    spots = {}
    for position, label in enumerate(painted):
        if (sure := (best == position) & (margins > _SURE) & (margins < MOST_COST)).any():
            enough = np.sort(margins[sure])[:_MOST_SPOTS][-1]  # ties count alike, wherever they lie
            spots[label] = Strokes(grid, np.unique(voxels[sure & (margins <= enough)]))
    return joined(painted, spots)


def _near_strokes(painted: Painted, grid: Grid, voxels: np.ndarray, best: np.ndarray) -> np.ndarray:
    """About within the box around all strokes, and no farther from the box of the `best` label's than that is long."""
    points, every = grid.positions(voxels) * grid.spacing, grid.positions(voxels_of(painted)) * grid.spacing
    own = [grid.positions(strokes.examples) * grid.spacing for strokes in painted.values()]
    low, high = (np.array([end(one, axis=0) for one in own]) for end in (np.min, np.max))
    margin, reach = _MARGIN * np.ptp(every, axis=0), (high - low).max(axis=1, keepdims=True)
    low, high = (
        np.maximum(low - reach, every.min(axis=0) - margin),
        np.minimum(high + reach, every.max(axis=0) + margin),
    )
    return np.asarray(((points >= low[best]) & (points <= high[best])).all(axis=1))
