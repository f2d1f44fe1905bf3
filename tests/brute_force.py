"""The energy, stated again in plain numpy, and its optimum by trying every labelling."""

import itertools

import numpy as np


def edges(grid, neighbours=None, spacing=None, mask=None):
    """(direction, voxel, later voxel, weight) for every pair of neighbours."""
    crossed = {None: 1, 4: 1, 6: 1, 8: 2, 18: 2, 26: 3}[neighbours]
    spacing = np.ones(len(grid)) if spacing is None else np.array(spacing)
    offsets = [o for o in itertools.product((1, 0, -1), repeat=len(grid)) if o > (0,) * len(grid)]
    offsets = [o for n in range(1, crossed + 1) for o in offsets if np.count_nonzero(o) == n]
    for voxel in np.ndindex(*grid):
        for direction, offset in enumerate(offsets):
            other = tuple(np.add(voxel, offset))
            on_grid = all(0 <= at < size for at, size in zip(other, grid, strict=True))
            if on_grid and (mask is None or (mask[voxel] and mask[other])):
                yield direction, voxel, other, spacing.min() / np.linalg.norm(offset * spacing)


def energies(labellings, costs, table, contrast=lambda i, j: 1, mask=None, **layout):
    grid = costs.shape[:-1]
    labels = np.moveaxis(np.reshape(labellings, (-1, *grid)), 0, -1)
    total = sum(costs[voxel][labels[voxel]] for voxel in np.ndindex(*grid) if mask is None or mask[voxel])
    for direction, i, j, weight in edges(grid, mask=mask, **layout):
        prior = table if table.ndim == 2 else table[direction][i]
        total = total + weight * contrast(i, j) * prior[labels[i], labels[j]]
    return total


def every_labelling(voxels, labels):
    return np.indices((labels,) * voxels, np.uint8).reshape(voxels, -1).T


def optimum(costs, table, **layout):
    return energies(every_labelling(costs[..., 0].size, costs.shape[-1]), costs, table, **layout).min()
