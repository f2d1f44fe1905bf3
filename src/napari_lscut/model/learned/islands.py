"""Islands of the mask on which a label has no strokes."""

import numpy as np

from napari_lscut._support.compiled import looked_up
from napari_lscut.model.learned.image_features.paths import Paths
from napari_lscut.model.learned.voxel_features import UNMISTAKABLE, VoxelFeatures
from napari_lscut.model.packed_costs import MOST_COST, Costs

_MARGIN = 4.0


def claim_islands(costs: Costs, features: VoxelFeatures, paths: Paths, wanted: np.ndarray) -> None:
    """In place. No path can speak for the label there, so a voxel that looks unmistakably like it takes it."""
    cut_off = np.isinf(paths.logs[:, 0])
    if not cut_off.any():
        return
    voxels = np.flatnonzero(
        looked_up(features.cell, np.asarray(cut_off.any(axis=0), np.uint8)).view(bool) & wanted.ravel()
    )
    margins, bins = features.likelihood[0][..., 0], features.codes[0][voxels]
    label = margins.argmax(axis=1)[bins]
    claimed = (margins[bins, label] > UNMISTAKABLE) & cut_off[label, features.cell[voxels]]
    voxels, label = voxels[claimed], label[claimed]
    costs.row[voxels] = label * (costs.steps + 1) + round(_MARGIN / MOST_COST * costs.steps)
    costs.extra_row[voxels] = (label + 1) % margins.shape[1] * (costs.steps + 1)
