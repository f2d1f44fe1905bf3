"""One minimum s-t cut. This is the only door to PyMaxflow, which checks nothing itself."""

from typing import NamedTuple

import maxflow
import numpy as np

from napari_lscut._support import memory
from napari_lscut._support.compiled import kernel
from napari_lscut._support.errors import InputError, TooLargeError

_LARGEST_COUNT = 2**31 - 1
_OPEN = 2


class BinaryGraph(NamedTuple):
    """A node pays `bias` for reading 1, the sink side.

    An edge pays `forward` when `first` reads 0 and `second` reads 1, and `backward` the other way round.
    """

    bias: np.ndarray
    first: np.ndarray
    second: np.ndarray
    forward: np.ndarray
    backward: np.ndarray

    def cost(self, bits: np.ndarray) -> float:
        return _cost(self, bits)


def require_counts(nodes: int, edges: int) -> None:
    if max(nodes, 2 * edges) > _LARGEST_COUNT:
        raise TooLargeError(
            f"The graph needs {nodes:,} nodes and {2 * edges:,} arcs, and PyMaxflow counts only to "
            f"{_LARGEST_COUNT:,}. {memory.CURES}"
        )


def minimum_cut(graph: BinaryGraph, *, reduce: bool = True) -> np.ndarray:
    """Each node's bit in a cheapest cut."""
    if not _is_sound(graph):
        raise InputError("A graph weight is negative, NaN or infinite. Use finite costs of a smaller size.")
    if not reduce:
        return _maxflow(graph)
    bits, rest = _reduce(graph)
    bits[bits == _OPEN] = _maxflow(BinaryGraph(*rest))
    return bits


def _maxflow(graph: BinaryGraph) -> np.ndarray:
    nodes, edges = len(graph.bias), len(graph.first)
    if nodes == 0:
        return np.empty(0, np.uint8)
    require_counts(nodes, edges)
    memory.require(80 * nodes + 90 * edges, f"A cut of {nodes:,} nodes and {edges:,} links")
    flow = maxflow.GraphFloat(nodes, edges)
    ids = flow.add_nodes(nodes)
    if edges:
        flow.add_edges(graph.first, graph.second, graph.forward, graph.backward)
    flow.add_grid_tedges(ids, np.maximum(graph.bias, 0), np.maximum(-graph.bias, 0))
    flow.maxflow()
    return np.asarray(flow.get_grid_segments(ids), np.uint8)


@kernel
def _cost(graph: BinaryGraph, bits: np.ndarray) -> float:
    bias, first, second, forward, backward = graph
    total = 0.0
    for node in range(len(bias)):
        total += bias[node] * bits[node]
    for e in range(len(first)):
        one, other = bits[first[e]], bits[second[e]]
        total += forward[e] * (one < other) + backward[e] * (one > other)
    return total


@kernel
def _is_sound(graph: BinaryGraph) -> bool:
    bias, _, _, forward, backward = graph
    sound = True
    for node in range(len(bias)):
        sound &= abs(bias[node]) < np.inf
    for e in range(len(forward)):
        sound &= (forward[e] >= 0) & (backward[e] >= 0) & (forward[e] + backward[e] < np.inf)
    return sound


@kernel
def _reduce(graph: BinaryGraph) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Fixes each node whose bias outweighs its links, folds it into its neighbours, and repeats."""
    _, first, second, forward, backward = graph
    bias = graph.bias.copy()
    # Bounds on what reading 1 can cost a node, whatever its open neighbours read.
    least, most = bias.copy(), bias.copy()
    for e in range(len(first)):
        least[first[e]] -= forward[e]
        most[first[e]] += backward[e]
        least[second[e]] -= backward[e]
        most[second[e]] += forward[e]
    bits = np.empty(len(bias), np.uint8)
    for node in range(len(bias)):
        bits[node] = 0 if least[node] >= 0 else 1 if most[node] <= 0 else _OPEN

    live = np.empty(len(first), np.int32)
    for e in range(len(first)):
        live[e] = e
    # Once a sweep gains little, one more only folds, so that no edge has a fixed end.
    # Not `while True`: numba loses values that are assigned just before its `break`.
    count, sweeps_left = len(live), 2
    while sweeps_left:
        kept, fixing = 0, sweeps_left > 1
        for position in range(count):
            e = live[position]
            one, other = bits[first[e]], bits[second[e]]
            if one == _OPEN and other == _OPEN:
                live[kept] = e
                kept += 1
            elif one == _OPEN or other == _OPEN:
                node, bit = (first[e], other) if one == _OPEN else (second[e], one)
                away, toward = (forward[e], backward[e]) if one == _OPEN else (backward[e], forward[e])
                if bit == 0:
                    bias[node] += toward
                    least[node] += away + toward
                else:
                    bias[node] -= away
                    most[node] -= away + toward
                if fixing:
                    bits[node] = 0 if least[node] >= 0 else 1 if most[node] <= 0 else _OPEN
        if not fixing or kept >= 0.97 * count:
            sweeps_left -= 1
        count = kept
        for position in range(count // 2):
            live[position], live[count - 1 - position] = live[count - 1 - position], live[position]

    renumbered = np.empty(len(bias), np.int32)
    nodes = 0
    for node in range(len(bias)):
        if bits[node] == _OPEN:
            renumbered[node], bias[nodes] = nodes, bias[node]
            nodes += 1
    ends, capacities = np.empty((2, count), np.int32), np.empty((2, count))
    for position in range(count):
        e = live[position]
        ends[0, position], ends[1, position] = renumbered[first[e]], renumbered[second[e]]
        capacities[0, position], capacities[1, position] = forward[e], backward[e]
    return bits, (bias[:nodes], ends[0], ends[1], capacities[0], capacities[1])
