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
    grid, voxels, strokes = lattice.grid, lattice.middles(), voxels_of(painted)
    used = grid.inside.flat[voxels] & ~np.isin(voxels, strokes)
    voxels, volumes = voxels[used], np.einsum("i,j,k->ijk", *lattice.widths()).ravel()[used]
    best, leads = costs.leaders(voxels)
    spanned = np.bincount(best, volumes * _within(grid.positions(voxels), grid.positions(strokes)))
    if np.count_nonzero(spanned < _LEAST_SPANNED * np.bincount(best, volumes)) > 1:  # one may surround the others
        return None
    spots = {}
    for position, label in enumerate(painted):
        if (sure := (best == position) & (leads > _SURE) & (leads < MOST_COST)).any():
            enough = np.sort(leads[sure])[:_MOST_SPOTS][-1]  # ties count alike, wherever they lie
            spots[label] = Strokes(grid, np.unique(voxels[sure & (leads <= enough)]))
    return joined(painted, spots)


def _within(points: np.ndarray, strokes: np.ndarray) -> np.ndarray:
    """Of the box around the strokes, and a margin."""
    margin = _MARGIN * np.ptp(strokes, axis=0)
    return np.asarray(((points >= strokes.min(axis=0) - margin) & (points <= strokes.max(axis=0) + margin)).all(axis=1))
