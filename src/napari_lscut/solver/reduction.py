"""Exact reduction of a grid's energy to a small graph of the voxels that are really in doubt."""

import numpy as np

from napari_lscut._support import memory
from napari_lscut._support.compiled import in_chunks, inlined, kernel, on_threads
from napari_lscut.solver.energy import FREE, GraphEnergy, GridEnergy
from napari_lscut.solver.priors import potts_cost

_EXAMINED = -3  # free, and no neighbour has been settled since it was last looked at
_SLAB = 2**18


def settle(energy: GridEnergy, labels: np.ndarray) -> None:
    """Gives each FREE voxel its cheapest label if its cost gap exceeds the sum of its open links.

    Settled neighbours are folded into the costs first, so each decision may enable others.
    """
    if len(energy.tables) > 1:
        return
    prior = energy.tables[0]
    # The most that a label can lose against any other on one open link, in each direction.
    risk = np.stack([(prior - prior.min(axis=0)).max(axis=1), (prior.T - prior.min(axis=1)).max(axis=1)])
    potts = potts_cost(energy.tables)
    size = max(_SLAB, 4 * int(energy.steps.max(initial=1)))
    starts = range(0, len(labels), size)

    def work(start: int) -> int:
        return _settle(start, min(start + size, len(labels)), energy, labels, risk, potts)

    # Slabs that run together never touch, so the outcome does not depend on timing.
    # A second round carries decisions back across the borders.
    for _ in range(2 if len(starts) > 1 else 1):
        on_threads(work, starts[::2])
        on_threads(work, starts[1::2])
    in_chunks(_reopen, len(labels), labels, size=2**21)


def free_graph(energy: GridEnergy, labels: np.ndarray, voxels: np.ndarray) -> GraphEnergy:
    """The energy of the FREE `voxels` (in rising order), with their labelled neighbours folded in."""
    count, k, directions = len(voxels), energy.table.shape[1], len(energy.steps)
    memory.require(count * (12 * k + 40 * directions + 40), f"A graph of {count:,} undecided voxels and {k} labels")
    costs = np.empty((count, k), np.float32)
    in_chunks(_fold_all, count, energy, labels, voxels, potts_cost(energy.tables), costs, size=2**15)
    first, second, weight, direction, table_of = _edges(energy, voxels)
    return GraphEnergy(costs, first, second, weight, direction, table_of, energy.tables)


@inlined
def _fold(
    i: int,
    steps: np.ndarray,
    weights: np.ndarray,
    tables: np.ndarray,
    labels: np.ndarray,
    potts: float,
    costs: np.ndarray,
) -> tuple[float, float]:
    """Adds voxel `i`'s labelled neighbours to `costs`. Returns the weight of its open links ahead and behind."""
    ahead = behind = 0.0
    for d in range(len(steps)):
        weight = weights[i, d]
        if weight > 0:
            other = labels[i + steps[d]]
            if other < 0:
                ahead += weight
            elif potts >= 0:
                costs[other] -= weight * potts
            else:
                prior = i * len(steps) + d if len(tables) > 1 else 0
                for label in range(len(costs)):
                    costs[label] += weight * tables[prior, label, other]
        j = i - steps[d]
        if j >= 0 and weights[j, d] > 0:
            weight, other = weights[j, d], labels[j]
            if other < 0:
                behind += weight
            elif potts >= 0:
                costs[other] -= weight * potts
            else:
                prior = j * len(steps) + d if len(tables) > 1 else 0
                for label in range(len(costs)):
                    costs[label] += weight * tables[prior, other, label]
    return ahead, behind


@kernel
def _settle(start: int, stop: int, energy: GridEnergy, labels: np.ndarray, risk: np.ndarray, potts: float) -> int:
    table, row, extra, extra_row, steps, weights, tables = energy
    costs = np.empty(table.shape[1])
    pending = np.empty(stop - start, np.int64)
    settled = 0
    for voxel in range(start, stop):
        if labels[voxel] != FREE:
            continue
        pending[0] = voxel
        top = 1
        while top:
            top -= 1
            i = pending[top]
            own, shared = row[i], extra_row[i]
            for label in range(len(costs)):
                costs[label] = table[own, label] + extra[shared, label]
            ahead, behind = _fold(i, steps, weights, tables, labels, potts, costs)
            best, lowest, next_lowest = 0, np.inf, np.inf
            for label in range(len(costs)):
                next_lowest = min(next_lowest, max(lowest, costs[label]))
                best = label if costs[label] < lowest else best
                lowest = min(lowest, costs[label])
            if next_lowest - lowest < ahead * risk[0, best] + behind * risk[1, best]:
                labels[i] = _EXAMINED
                continue
            labels[i] = best
            settled += 1
            if ahead + behind == 0:
                continue
            for d in range(2 * len(steps)):
                j = i + steps[d >> 1] * (1 - 2 * (d & 1))
                if 0 <= j < len(labels) and labels[j] == _EXAMINED:
                    labels[j] = FREE
                    if start <= j < stop:
                        pending[top] = j
                        top += 1
    return settled


@kernel
def _reopen(start: int, stop: int, labels: np.ndarray) -> None:
    for i in range(start, stop):
        labels[i] = max(labels[i], FREE)


@kernel
def _fold_all(
    start: int, stop: int, energy: GridEnergy, labels: np.ndarray, voxels: np.ndarray, potts: float, folded: np.ndarray
) -> None:
    table, row, extra, extra_row, steps, weights, tables = energy
    costs = np.empty(table.shape[1])
    for node in range(start, stop):
        i = voxels[node]
        for label in range(len(costs)):
            costs[label] = table[row[i], label] + extra[extra_row[i], label]
        _fold(i, steps, weights, tables, labels, potts, costs)
        lowest = np.inf
        for label in range(len(costs)):
            lowest = min(lowest, costs[label])
        for label in range(len(costs)):
            folded[node, label] = costs[label] - lowest


@kernel
def _edges(energy: GridEnergy, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    steps, weights = energy.steps, energy.weights
    most = len(voxels) * len(steps)
    first, second = np.empty(most, np.int32), np.empty(most, np.int32)
    weight, direction, table_of = np.empty(most, np.float32), np.empty(most, np.uint8), np.empty(most, np.int32)
    # Voxels rise, so one cursor for each direction finds the neighbours without a map of the grid.
    cursor = np.zeros(len(steps), np.int64)
    edge = 0
    for node in range(len(voxels)):
        i = voxels[node]
        for d in range(len(steps)):
            other = cursor[d]
            while other < len(voxels) - 1 and voxels[other] < i + steps[d]:
                other += 1
            cursor[d] = other
            if voxels[other] == i + steps[d] and weights[i, d] > 0:
                first[edge], second[edge], weight[edge], direction[edge] = node, other, weights[i, d], d
                table_of[edge] = i * len(steps) + d if len(energy.tables) > 1 else 0
                edge += 1
    return first[:edge], second[:edge], weight[:edge], direction[:edge], table_of[:edge]
