"""The two labels that compete for each node. They are its code: bit 0 reads the lower, and bit 1 the higher."""

from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut.solver.energy import GraphEnergy
from napari_lscut.solver.pooling import carry
from napari_lscut.solver.priors import potts_cost

# Pooled costs count the same evidence many times over, so a neighbour's are trusted only this far.
_TRUST = np.float32(0.3)
_OWN_POOLED = np.float32(0.1)


class Candidates(NamedTuple):
    """`labels` is (nodes, 2), rising. `margin` is by how much the second looks cheaper than the first."""

    labels: np.ndarray
    margin: np.ndarray

    def read(self, bits: np.ndarray) -> np.ndarray:
        return np.where(bits, self.labels[:, 1], self.labels[:, 0])


def support(graph: GraphEnergy, pooled: np.ndarray) -> np.ndarray:
    """Each node's own costs, plus what each label would cost beside neighbours that hold to their pooled costs.

    Pooling alone drowns a node's own evidence, and hides the label across a border behind those that look alike.
    """
    scores = _OWN_POOLED * pooled
    scores += graph.costs
    _add_neighbours(graph, pooled, potts_cost(graph.tables), scores)
    return scores


def two_cheapest(scores: np.ndarray) -> Candidates:
    found = Candidates(np.empty((len(scores), 2), np.int16), np.empty(len(scores), np.float32))
    in_chunks(_two_cheapest, len(scores), scores, *found)
    return found


@kernel
def _add_neighbours(graph: GraphEnergy, pooled: np.ndarray, potts: float, scores: np.ndarray) -> None:
    _, first, second, weight, _, table_of, tables = graph
    k = pooled.shape[1]
    belief, message = np.empty(k, np.float32), np.empty(k, np.float32)
    for e in range(len(first)):
        for ahead in (True, False):
            source, target = (first[e], second[e]) if ahead else (second[e], first[e])
            for label in range(k):
                belief[label] = _TRUST * pooled[source, label]
            carry(belief, weight[e], tables, table_of[e], potts, ahead, message)
            for label in range(k):
                scores[target, label] += message[label]


@kernel
def _two_cheapest(start: int, stop: int, scores: np.ndarray, labels: np.ndarray, margin: np.ndarray) -> None:
    for node in range(start, stop):
        best, rival = (0, 1) if scores[node, 0] <= scores[node, 1] else (1, 0)
        for label in range(2, scores.shape[1]):
            if scores[node, label] < scores[node, best]:
                best, rival = label, best
            elif scores[node, label] < scores[node, rival]:
                rival = label
        low, high = min(best, rival), max(best, rival)
        labels[node, 0], labels[node, 1], margin[node] = low, high, scores[node, low] - scores[node, high]
