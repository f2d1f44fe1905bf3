"""How uncertain each voxel's label is."""

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut.model.pairwise import FORBIDDEN
from napari_lscut.solver.energy import GridEnergy

# Costs count neighbours' evidence twice, and overstate it.
_TEMPERATURE = 2.0
_BLEND = (0.57, 0.12, 0.31)


def uncertainty(energy: GridEnergy, labels: np.ndarray, shape: tuple[int, ...], scale: float = 1.0) -> np.ndarray:
    """About the chance that each voxel has another label.

    Neighbours vouch for each other, so a region that is wrong as a whole shows only in the costs by themselves.
    """
    table = energy.tables[0]
    mild = np.minimum(table, table[table < FORBIDDEN].max())
    supported, alone = np.zeros((2, len(labels)), np.float32)
    in_chunks(_uncertainty, len(labels), energy, mild, labels, scale / _TEMPERATURE, supported)
    in_chunks(_uncertainty, len(labels), energy, 0 * mild, labels, scale, alone)
    around = ndimage.uniform_filter(ndimage.uniform_filter(alone.reshape(shape), 3), 3).ravel().clip(0, 1)
    return (_BLEND[0] * supported + _BLEND[1] * alone + _BLEND[2] * around) * (labels >= 0)


@kernel
def _uncertainty(
    start: int,
    stop: int,
    energy: GridEnergy,
    prior: np.ndarray,
    labels: np.ndarray,
    sharpness: float,
    found: np.ndarray,
) -> None:
    table, row, extra, extra_row, steps, weights, _ = energy
    costs = np.empty(len(prior))
    for i in range(start, stop):
        if labels[i] < 0:
            continue
        for label in range(len(costs)):
            costs[label] = table[row[i], label] + extra[extra_row[i], label]
        for d in range(len(steps)):
            j = i - steps[d]
            if weights[i, d] > 0 and labels[i + steps[d]] >= 0:
                for label in range(len(costs)):
                    costs[label] += weights[i, d] * prior[label, labels[i + steps[d]]]
            if j >= 0 and weights[j, d] > 0 and labels[j] >= 0:
                for label in range(len(costs)):
                    costs[label] += weights[j, d] * prior[labels[j], label]
        odds = 0.0
        for label in range(len(costs)):
            if label != labels[i]:
                odds += np.exp(np.float32(min(sharpness * (costs[labels[i]] - costs[label]), 50.0)))
        found[i] = odds / (1 + odds)
