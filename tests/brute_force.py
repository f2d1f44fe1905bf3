"""The energy, stated again in plain numpy, and its optimum by trying every labelling."""

import itertools

import maxflow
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


def three_layer_optimum(energy, pinned):
    """Ishikawa's exact cut of a `GridEnergy` whose two outer labels cost more to join than by way of the middle one."""
    count, (_, step, leap) = len(pinned), energy.tables[0, 0]
    costs = energy.data_costs(np.arange(count)).astype(float)
    costs[pinned >= 0] += 1e9 * (pinned[pinned >= 0, None] != np.arange(3))
    graph, rises = maxflow.GraphFloat(), np.diff(costs)
    nodes = graph.add_grid_nodes((count, 2))
    graph.add_grid_tedges(nodes, rises.clip(0), (-rises).clip(0))
    graph.add_edges(*nodes.T, np.full(count, 1e12), np.zeros(count))
    for offset, weights in zip(energy.steps, energy.weights.T.astype(float), strict=True):
        linked = np.flatnonzero(weights)
        here, there, weights = nodes[linked].T, nodes[linked + offset].T, weights[linked]
        for layer in (0, 1):
            graph.add_edges(here[layer], there[layer], step * weights, step * weights)
        for one, other in ((here, there), (there, here)):
            graph.add_edges(one[0], other[1], (leap - 2 * step) * weights, 0 * weights)
    graph.maxflow()
    return graph.get_grid_segments(nodes).sum(axis=1).astype(np.int16)
