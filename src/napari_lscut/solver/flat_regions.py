"""A shortcut for wide regions where all labels cost the same, as padding does.

No voxel there has a gap that would settle it, so all would reach every cut. They are cut in blocks instead,
and only a band along their borders is left for the full grid.
"""

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import kernel
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy
from napari_lscut.solver.methods import solve

_BLOCK = 4
_FEWEST_VOXELS = 2**17


def settle_flat_regions(energy: GridEnergy, labels: np.ndarray, flat: np.ndarray) -> None:
    """`flat` marks such voxels on the 3D grid. The energy has one prior, and links through faces only."""
    if np.count_nonzero(flat) < _FEWEST_VOXELS:
        return
    shape = tuple(-(-size // _BLOCK) for size in flat.shape)
    count, axes = int(np.prod(shape)), len(energy.steps)
    costs, weights = np.zeros((count, energy.table.shape[1]), np.float32), np.zeros((count, axes), np.float32)
    used, deep = np.zeros(count, bool), np.zeros(flat.size, bool)
    steps = np.array([shape[1] * shape[2], shape[2], 1])[-axes:]
    _gather(energy, flat, steps, costs, weights, used, deep)
    blocks = np.where(used, np.int16(FREE), np.int16(OUTSIDE))
    rows, nothing = np.arange(count, dtype=np.int32), np.zeros(count, np.int32)
    solve(GridEnergy(costs, rows, 0 * costs[:1], nothing, steps, weights, energy.tables), blocks, "ls")

    lowest = ndimage.minimum_filter(np.where(used, blocks, blocks.max()).reshape(shape), 3)
    agreed = np.where(lowest == ndimage.maximum_filter(blocks.reshape(shape), 3), lowest, np.int16(FREE))
    by_voxel = agreed[np.ix_(*(np.arange(size) // _BLOCK for size in flat.shape))]
    np.putmask(labels, deep, by_voxel)


@kernel
def _gather(
    energy: GridEnergy,
    flat: np.ndarray,
    block_steps: np.ndarray,
    costs: np.ndarray,
    block_weights: np.ndarray,
    used: np.ndarray,
    deep: np.ndarray,
) -> None:
    """Sums the links between blocks. A link that leaves the region counts against the cheapest label there."""
    table, row, _, _, steps, weights, tables = energy
    depth, height, width = flat.shape
    is_flat, axes = flat.ravel(), len(steps)
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                i = (z * height + y) * width + x
                if not is_flat[i]:
                    continue
                block = z // _BLOCK * block_steps[0] + y // _BLOCK * block_steps[-2] + x // _BLOCK
                used[block] = deep[i] = True
                for d in range(axes):
                    after, before = i + steps[d], i - steps[d]
                    if weights[i, d] > 0 and not is_flat[after]:
                        deep[i], other = False, table[row[after]].argmin()
                        for label in range(costs.shape[1]):
                            costs[block, label] += weights[i, d] * tables[0, label, other]
                    elif (z, y, x)[d + 3 - axes] % _BLOCK == _BLOCK - 1:
                        block_weights[block, d] += weights[i, d]
                    if before >= 0 and weights[before, d] > 0 and not is_flat[before]:
                        deep[i], other = False, table[row[before]].argmin()
                        for label in range(costs.shape[1]):
                            costs[block, label] += weights[before, d] * tables[0, other, label]
