"""Moves that never raise the true energy."""

import numpy as np

from napari_lscut._support.compiled import kernel
from napari_lscut._support.progress import Progress, silent
from napari_lscut.solver.energy import GraphEnergy
from napari_lscut.solver.mincut import BinaryGraph, minimum_cut
from napari_lscut.solver.priors import expansions_are_exact

_MOST_CYCLES = 20
_ROUNDING = 1e-7


def refine(graph: GraphEnergy, labels: np.ndarray, *, tolerance: float, progress: Progress = silent) -> np.ndarray:
    """Cycles of expansions, until one gains no more than `tolerance` of the graph's energy.

    A prior that is no metric also gets swaps between labels that touch, and single-voxel moves.
    """
    labels = labels.copy()
    count = graph.costs.shape[1]
    metric = expansions_are_exact(graph.tables)
    reach = _reach(graph, np.ptp(graph.tables, axis=(1, 2)))
    energy = graph.of(labels)
    # A move need not be tried again until the labels have changed.
    changes, tried_at = 0, dict[tuple[int, int], int]()

    def attempt(zero: int, one: int) -> None:
        nonlocal changes
        if tried_at.get((zero, one)) == changes:
            return
        changes += make_move(graph, labels, reach, zero, one)
        tried_at[zero, one] = changes

    for cycle in range(_MOST_CYCLES):
        for label in range(count):
            progress("Refining", 1 - 0.5 ** (cycle + label / count / (1 if metric else 2)))
            attempt(-1, label)
        if not metric:
            touch = np.zeros((count, count), bool)
            touch[labels[graph.first], labels[graph.second]] = True
            pairs = np.argwhere(np.triu(touch | touch.T, 1)).tolist()
            for done, pair in enumerate(pairs):
                progress("Refining", 1 - 0.5 ** (cycle + 0.5 + done / len(pairs) / 2))
                attempt(*pair)
            changes += conditional_modes(graph, labels)
        before, energy = energy, graph.of(labels)
        if before - energy <= tolerance * before:
            break
    return labels


def expand(graph: GraphEnergy, labels: np.ndarray, label: int) -> np.ndarray:
    """A copy after the best expansion of `label`."""
    labels = labels.copy()
    make_move(graph, labels, _reach(graph, np.ptp(graph.tables, axis=(1, 2))), -1, label)
    return labels


def make_move(graph: GraphEnergy, labels: np.ndarray, reach: np.ndarray, zero: int, one: int) -> bool:
    """In place, if it gains: the best swap of two labels, or the best expansion of `one` if `zero` is negative."""
    nodes, options, parts = _move_graph(graph, labels, reach, zero, one)
    move = BinaryGraph(*parts)
    bits = minimum_cut(move)
    now = (labels[nodes] == one).view(np.uint8)
    gains = bool(move.cost(now) - move.cost(bits) > _ROUNDING * np.abs(move.bias[bits != now]).sum())
    if gains:
        labels[nodes] = np.where(bits, one, options)
    return gains


def two_label_graph(graph: GraphEnergy) -> BinaryGraph:
    """The whole energy of two labels as one graph. Exact unless the prior rewards borders."""
    cheapest = graph.costs.argmin(axis=1).astype(np.int16)
    return BinaryGraph(*_move_graph(graph, cheapest, np.zeros(len(cheapest)), 0, 1)[2])


def conditional_modes(graph: GraphEnergy, labels: np.ndarray) -> int:
    """One sweep of ICM, in place: each node takes its cheapest label given the others. Counts the changes."""
    return _icm(graph, labels, *_by_node(np.concatenate([graph.first, graph.second]), len(labels)))


@kernel
def _by_node(ends: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """A counting sort: the positions in `ends` by node, and where each node's begin."""
    starts = np.zeros(nodes + 2, np.int64)
    for node in ends:
        starts[node + 2] += 1
    for node in range(nodes):
        starts[node + 2] += starts[node + 1]
    order = np.empty(len(ends), np.int64)
    for position, node in enumerate(ends):
        order[starts[node + 1]] = position
        starts[node + 1] += 1
    return order, starts


@kernel
def _icm(graph: GraphEnergy, labels: np.ndarray, order: np.ndarray, starts: np.ndarray) -> int:
    costs, first, second, weight, _, table_of, tables = graph
    total = np.empty(costs.shape[1])
    changed = 0
    for node in range(len(labels)):
        for label in range(len(total)):
            total[label] = costs[node, label]
        for end in order[starts[node] : starts[node + 1]]:
            e = end % len(first)
            for label in range(len(total)):
                one, other = (label, labels[second[e]]) if end == e else (labels[first[e]], label)
                total[label] += weight[e] * tables[table_of[e], one, other]
        best = total.argmin()
        if total[best] < total[labels[node]] * (1 - 10 * _ROUNDING):
            labels[node] = best
            changed += 1
    return changed


@kernel
def _reach(graph: GraphEnergy, spans: np.ndarray) -> np.ndarray:
    """The most that a node's links can repay for a dearer label."""
    costs, first, second, weight, _, table_of, _ = graph
    reach = np.zeros(len(costs))
    for e in range(len(first)):
        reach[first[e]] += weight[e] * spans[table_of[e]]
        reach[second[e]] += weight[e] * spans[table_of[e]]
    return reach


@kernel
def _move_graph(
    graph: GraphEnergy, labels: np.ndarray, reach: np.ndarray, zero: int, one: int
) -> tuple[np.ndarray, np.ndarray, tuple[np.ndarray, ...]]:
    """A swap between `zero` and `one`, or an expansion of `one` if `zero` is negative.

    Where a cut cannot hold an edge, states other than the present one are overcharged. The graph then
    bounds the energy from above and meets it at the present labels, so its best cut is never worse.
    """
    costs, first, second, weight, _, table_of, tables = graph
    index = np.empty(len(labels), np.int32)
    nodes, options, bias = np.empty(len(labels), np.int32), np.empty_like(labels), np.empty(len(labels))
    count = 0
    for node in range(len(labels)):
        label = labels[node]
        option = label if zero < 0 else zero
        gap = np.float64(costs[node, one]) - costs[node, option]
        movable = (label != one) & (gap <= reach[node]) if zero < 0 else (label == zero) | (label == one)
        index[node] = count if movable else -1
        nodes[count], options[count], bias[count] = node, option, gap
        count += movable

    ends, capacities = np.empty((2, len(first)), np.int32), np.empty((2, len(first)))
    edges = 0
    for e in range(len(first)):
        i, j = index[first[e]], index[second[e]]
        if i < 0 and j < 0:
            continue
        now_i, now_j, t, w = labels[first[e]], labels[second[e]], table_of[e], weight[e]
        if j < 0:
            bias[i] += w * (tables[t, one, now_j] - tables[t, options[i], now_j])
        elif i < 0:
            bias[j] += w * (tables[t, now_i, one] - tables[t, now_i, options[j]])
        else:
            e00, e01 = w * tables[t, options[i], options[j]], w * tables[t, options[i], one]
            e10, e11 = w * tables[t, one, options[j]], w * tables[t, one, one]
            excess = e00 + e11 - e01 - e10
            if excess > 0:
                share = 0.5 if (now_i == one) == (now_j == one) else 1.0 if now_i == one else 0.0
                e01, e10 = e01 + share * excess, e10 + (1 - share) * excess
            half = max(0.0, (e01 + e10 - e00 - e11) / 2)
            bias[i] += e10 - e00 - half
            bias[j] += e01 - e00 - half
            ends[0, edges], ends[1, edges], capacities[0, edges], capacities[1, edges] = i, j, half, half
            edges += 1
    move = (bias[:count], ends[0, :edges], ends[1, :edges], capacities[0, :edges], capacities[1, :edges])
    return nodes[:count], options[:count], move
