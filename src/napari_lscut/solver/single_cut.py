"""`ls`: one cut of a G2 in which each node has one bit, and its own code: the two labels that compete for it."""

import numpy as np

from napari_lscut._support.compiled import kernel
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.solver.candidates import Candidates, support, two_cheapest
from napari_lscut.solver.energy import GraphEnergy
from napari_lscut.solver.mincut import BinaryGraph, minimum_cut
from napari_lscut.solver.moves import two_label_graph
from napari_lscut.solver.pooling import pooled_costs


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
