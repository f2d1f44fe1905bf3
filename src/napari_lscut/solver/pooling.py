"""A filter that lets each node's costs take account of its surroundings."""

import numpy as np

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut._support.progress import Progress, silent
from napari_lscut.solver.energy import GraphEnergy
from napari_lscut.solver.priors import potts_cost

# A line holds two of a voxel's links, and stands in for more.
_STIFFNESS = 2.0
# A line's min-marginals count the same neighbours again in each direction.
_DAMPING = 0.5
_MOST_DIRECTIONS = 3
_SECOND_PASS = (np.float32(2), np.float32(1.5))


def pooled_costs(graph: GraphEnergy, progress: Progress = silent) -> np.ndarray:
    """Replaces the costs by their exact min-marginals along the grid's lines, in each direction, and then again."""
    directions = range(min(int(graph.direction.max(initial=0)) + 1, _MOST_DIRECTIONS))
    lines, potts = [_lines(graph, direction) for direction in directions], potts_cost(graph.tables)
    pooled = graph.costs.copy()
    for again in (False, True):
        if again:  # sharper than at first, so that the weak evidence of a wide region survives
            pooled *= _SECOND_PASS[0]
            pooled += _SECOND_PASS[1] * graph.costs
        for direction, (onward, heads) in enumerate(lines):
            progress("Cutting", (again + direction / len(lines)) / 2)
            size = max(16, len(heads) // 8) if pooled.size > 2**16 else len(heads)
            in_chunks(_pool, len(heads), graph, onward, heads, potts, pooled, size=size)
    return pooled


@kernel
def _lines(graph: GraphEnergy, direction: int) -> tuple[np.ndarray, np.ndarray]:
    """Each node's next edge along its line, or -1, and the nodes at which lines begin."""
    onward = np.full(len(graph.costs), -1, np.int32)
    is_head = np.ones(len(graph.costs), np.bool_)
    for e in range(len(graph.first)):
        if graph.direction[e] == direction:
            onward[graph.first[e]] = e
            is_head[graph.second[e]] = False
    return onward, np.nonzero(is_head)[0]


@inlined
def carry(
    belief: np.ndarray, weight: float, tables: np.ndarray, table: int, potts: float, ahead: bool, message: np.ndarray
) -> None:
    """What each label costs the node across one edge from a node with this `belief`."""
    lowest = np.float32(np.inf)
    for label in range(len(belief)):
        lowest = min(lowest, belief[label])
    if potts >= 0:
        jump = np.float32(weight * potts)
        for label in range(len(belief)):
            message[label] = min(belief[label] - lowest, jump)
        return
    for label in range(len(belief)):
        least = np.inf
        for other in range(len(belief)):
            prior = tables[table, other, label] if ahead else tables[table, label, other]
            least = min(least, belief[other] + weight * prior)
        message[label] = least - lowest


@kernel
def _pool(
    start: int, stop: int, graph: GraphEnergy, onward: np.ndarray, heads: np.ndarray, potts: float, pooled: np.ndarray
) -> None:
    _, _, second, weight, _, table_of, tables = graph
    k = pooled.shape[1]
    line, ahead = np.empty(64, np.int64), np.empty((64, k), np.float32)
    belief, message = np.empty(k, np.float32), np.empty(k, np.float32)
    for head in heads[start:stop]:
        length, node = 1, head
        while onward[node] >= 0:
            length, node = length + 1, second[onward[node]]
        if length > len(line):
            line, ahead = np.empty(2 * length, np.int64), np.empty((2 * length, k), np.float32)

        node = head
        message.fill(0)
        for position in range(length):
            line[position] = node
            for label in range(k):
                ahead[position, label] = message[label]
                belief[label] = pooled[node, label] + message[label]
            e = onward[node]
            if e >= 0:
                carry(belief, _STIFFNESS * weight[e], tables, table_of[e], potts, True, message)
                node = second[e]

        message.fill(0)
        for position in range(length - 1, -1, -1):
            node = line[position]
            for label in range(k):
                belief[label] = pooled[node, label] + message[label]
                pooled[node, label] = np.float32(_DAMPING) * (belief[label] + ahead[position, label])
            if position:
                e = onward[line[position - 1]]
                carry(belief, _STIFFNESS * weight[e], tables, table_of[e], potts, False, message)
