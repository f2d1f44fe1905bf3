"""The energy, on a grid and on a plain graph. It is computed apart from the solvers that lower it."""

from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel

OUTSIDE = -1
FREE = -2


class GridEnergy(NamedTuple):
    """Voxel `i` pays `table[row[i]] + extra[extra_row[i]]`, so no array of voxels × labels is needed.

    `steps` and `weights` are those of `Links`. `tables` is one (k, k) prior, or one for each entry of
    `weights`. A labelling is a flat int16 array of labels, OUTSIDE, and FREE where still undecided.
    """

    table: np.ndarray
    row: np.ndarray
    extra: np.ndarray
    extra_row: np.ndarray
    steps: np.ndarray
    weights: np.ndarray
    tables: np.ndarray

    def data_costs(self, voxels: np.ndarray) -> np.ndarray:
        return self.table[self.row[voxels]] + self.extra[self.extra_row[voxels]]

    def of(self, labels: np.ndarray) -> float:
        return float(sum(in_chunks(_grid_energy, len(labels), self, labels)))


class GraphEnergy(NamedTuple):
    """Edge `e` costs `weight[e] * tables[table_of[e], label of first[e], label of second[e]]`.

    Edges are sorted by `first`, which is below `second`. `direction` is the grid step that each came from.
    """

    costs: np.ndarray
    first: np.ndarray
    second: np.ndarray
    weight: np.ndarray
    direction: np.ndarray
    table_of: np.ndarray
    tables: np.ndarray

    def of(self, labels: np.ndarray) -> float:
        return _graph_energy(self, labels)


@kernel
def _grid_energy(start: int, stop: int, energy: GridEnergy, labels: np.ndarray) -> float:
    table, row, extra, extra_row, steps, weights, tables = energy
    total = 0.0
    for i in range(start, stop):
        label = labels[i]
        if label < 0:
            continue
        total += table[row[i], label] + extra[extra_row[i], label]
        for d in range(len(steps)):
            if weights[i, d] > 0 and labels[i + steps[d]] >= 0:
                prior = i * len(steps) + d if len(tables) > 1 else 0
                total += weights[i, d] * tables[prior, label, labels[i + steps[d]]]
    return total


@kernel
def _graph_energy(graph: GraphEnergy, labels: np.ndarray) -> float:
    costs, first, second, weight, _, table_of, tables = graph
    total = 0.0
    for node in range(len(labels)):
        total += costs[node, labels[node]]
    for e in range(len(first)):
        total += weight[e] * tables[table_of[e], labels[first[e]], labels[second[e]]]
    return total
