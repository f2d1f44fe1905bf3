"""Islands of the mask on which a label has no strokes."""

import numpy as np

from napari_lscut._support.compiled import looked_up
from napari_lscut.model.learned.costs import MOST_COST, Costs
from napari_lscut.model.learned.sight.paths import Paths
from napari_lscut.model.learned.voxel_cues import UNMISTAKABLE, VoxelCues

_LEAD = 4.0


def claim_islands(costs: Costs, cues: VoxelCues, paths: Paths, wanted: np.ndarray) -> None:
    """In place. No path can speak for the label there, so a voxel that looks unmistakably like it takes it."""
    cut_off = np.isinf(paths.logs[:, 0])
    if not cut_off.any():
        return
    voxels = np.flatnonzero(looked_up(cues.cell, np.asarray(cut_off.any(axis=0), np.uint8)).view(bool) & wanted.ravel())
    leads, bins = cues.likeness[0][..., 0], cues.codes[0][voxels]
    label = leads.argmax(axis=1)[bins]
    claimed = (leads[bins, label] > UNMISTAKABLE) & cut_off[label, cues.cell[voxels]]
    voxels, label = voxels[claimed], label[claimed]
    costs.row[voxels] = label * (costs.steps + 1) + round(_LEAD / MOST_COST * costs.steps)
    costs.extra_row[voxels] = (label + 1) % leads.shape[1] * (costs.steps + 1)
