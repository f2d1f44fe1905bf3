"""`ls`: one cut of a G2 in which each node has one bit, and its own code: the two labels that compete for it."""

from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.solver.energy import GraphEnergy
from napari_lscut.solver.mincut import BinaryGraph, minimum_cut
from napari_lscut.solver.moves import two_label_graph
from napari_lscut.solver.pooling import carry, pooled_costs
from napari_lscut.solver.priors import potts_cost

# Pooled costs count the same evidence many times over, so a neighbour's are trusted only this far.
_TRUST = np.float32(0.3)
_OWN_POOLED = np.float32(0.1)


class Candidates(NamedTuple):
    """`labels` is (nodes, 2), rising: bit 0 reads the lower, and bit 1 the higher.

    `margin` is by how much the second looks cheaper than the first.
    """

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


def single_cut(graph: GraphEnergy, progress: Progress = silent) -> np.ndarray:
    if graph.costs.shape[1] == 2:  # the codes are the labels, so nothing needs pooling
        return minimum_cut(two_label_graph(graph)).astype(np.int16)
    candidates = two_cheapest(support(graph, pooled_costs(graph, part(progress, 0, 0.6))))
    progress("Cutting", 0.8)
    return cut_between(graph, candidates)


def cut_between(graph: GraphEnergy, candidates: Candidates) -> np.ndarray:
    return candidates.read(minimum_cut(fitted_graph(graph, candidates)))


def fitted_graph(graph: GraphEnergy, candidates: Candidates) -> BinaryGraph:
    """The weighted least-squares fit of each edge's four costs by two t-links and an n-link that is not negative."""
    bias, links = _fit(graph, *candidates)
    return BinaryGraph(bias, graph.first, graph.second, links, links)


@kernel
def _fit(graph: GraphEnergy, labels: np.ndarray, margin: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    costs, first, second, weight, _, table_of, tables = graph
    bias, links = np.empty(len(costs)), np.empty(len(first))
    for node in range(len(costs)):
        bias[node] = np.float64(costs[node, labels[node, 1]]) - costs[node, labels[node, 0]]
    for e in range(len(first)):
        i, j, t, w = first[e], second[e], table_of[e], weight[e]
        e00, e01 = w * tables[t, labels[i, 0], labels[j, 0]], w * tables[t, labels[i, 0], labels[j, 1]]
        e10, e11 = w * tables[t, labels[i, 1], labels[j, 0]], w * tables[t, labels[i, 1], labels[j, 1]]
        link = (e01 + e10 - e00 - e11) / 2
        # The exact fit would need a negative link. Without one, and with each row weighted by the odds of its two
        # bits, the best t-link is the mean cost of a node's bit over its neighbour's.
        odds_i = odds_j = 0.5
        if link < 0:
            odds_i, odds_j = 1 / (1 + np.exp(margin[i] / link)), 1 / (1 + np.exp(margin[j] / link))
        bias[i] += (1 - odds_j) * (e10 - e00) + odds_j * (e11 - e01)
        bias[j] += (1 - odds_i) * (e01 - e00) + odds_i * (e11 - e10)
        links[e] = max(link, 0.0)
    return bias, links
