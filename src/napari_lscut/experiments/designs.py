"""`ls` with a part taken out, and other single cuts, whose codes are the same for all voxels."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import nnls

from napari_lscut.solver import paper
from napari_lscut.solver.energy import GraphEnergy
from napari_lscut.solver.mincut import BinaryGraph, minimum_cut
from napari_lscut.solver.paper import bit_count, code_bits
from napari_lscut.solver.pooling import pooled_costs
from napari_lscut.solver.single_cut import cut_between, single_cut, support, two_cheapest

_SAMPLE = 2048
Design = Callable[[GraphEnergy], np.ndarray]

# The pooled costs' part in what shared codes are fitted to. The rest is the voxel's own cost.
_POOLED_SHARE = 0.5
# A code's weight in the fit falls by e for each this many borders of pooled cost, down to the least.
_BORDERS_TO_FADE = 1.0
_LEAST_WEIGHT = 1e-3


def similarity_order(costs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Labels along a short path, where two are near if the same voxels like both and their border is cheap."""
    sample = costs[:: max(1, len(costs) // _SAMPLE)].astype(float)
    # Ranks, since a saturated or huge cost says no more than that the label is unlikely.
    ranks = sample.argsort(axis=1, kind="stable").argsort(axis=1)
    ranks = np.where(sample < sample.max(axis=1, keepdims=True), ranks, costs.shape[1] - 1)
    liking = np.exp(-ranks / max(2.0, costs.shape[1] / 8))
    squares = (liking**2).sum(axis=0)
    unlike = 1 - liking.T @ liking / np.sqrt(np.outer(squares, squares))
    border = prior + prior.T
    return _short_path(unlike + border / max(border.max(), 1e-300))


def _short_path(distance: np.ndarray) -> np.ndarray:
    """Joins the nearest loose ends first."""
    count = len(distance)
    paths = {label: [label] for label in range(count)}  # by either end
    first, second = np.triu_indices(count, 1)
    path = [0]
    for pair in np.argsort(distance[first, second], kind="stable"):
        one, other = int(first[pair]), int(second[pair])
        if one in paths and other in paths and paths[one] is not paths[other]:
            head, tail = paths.pop(one), paths.pop(other)
            path = (head if head[-1] == one else head[::-1]) + (tail if tail[0] == other else tail[::-1])
            paths[path[0]] = paths[path[-1]] = path
            if len(path) == count:
                break
    return np.array(path)


def gray(order: np.ndarray) -> np.ndarray:
    """(labels, bits), for a number of labels that is a power of 2. Those that follow each other differ in one bit."""
    position = np.argsort(order)
    return code_bits(bit_count(len(order)))[position ^ (position >> 1)]


def with_parity(order: np.ndarray) -> np.ndarray:
    """Gray codes and one more bit, so that one wrong bit shows."""
    codes = gray(order)
    return np.column_stack([codes, codes.sum(axis=1) % 2])


def hadamard(order: np.ndarray) -> np.ndarray:
    """Every parity of the Gray codes. Any two codes differ in k/2 of their k − 1 bits, so Potts is fitted exactly."""
    codes = gray(order)
    return codes @ code_bits(codes.shape[1])[1:].T % 2


def pooling_alone(graph: GraphEnergy) -> np.ndarray:
    return pooled_costs(graph).argmin(axis=1)


def first_candidate(graph: GraphEnergy) -> np.ndarray:
    return support(graph, pooled_costs(graph)).argmin(axis=1)


def cut_alone(graph: GraphEnergy) -> np.ndarray:
    """Between each voxel's two cheapest labels by its own costs."""
    return cut_between(graph, two_cheapest(graph.costs))


def _without_support(graph: GraphEnergy) -> np.ndarray:
    return cut_between(graph, two_cheapest(pooled_costs(graph)))


def _without_weights(graph: GraphEnergy) -> np.ndarray:
    candidates = two_cheapest(support(graph, pooled_costs(graph)))
    return cut_between(graph, candidates._replace(margin=0 * candidates.margin))


def _fit_over_all_codes(graph: GraphEnergy) -> np.ndarray:
    """T-links and intra-links from each voxel's non-negative least-squares fit, weighted toward its cheap labels."""
    pooled, targets = _targets(graph)
    spelling = gray(similarity_order(pooled, graph.tables[0]))
    count, bits = len(pooled), spelling.shape[1]
    numbers = spelling @ (1 << np.arange(bits)[::-1])
    system = np.column_stack([paper.voxel_system(bits)[numbers], -np.ones(len(numbers))])  # an offset is free
    rows = np.sqrt(np.exp(-pooled / (_BORDERS_TO_FADE * graph.tables.max())) + _LEAST_WEIGHT)
    own = np.array([nnls(system * row[:, None], row * costs)[0] for row, costs in zip(rows, targets, strict=True)])
    nodes, inner = np.arange(count * bits, dtype=np.int32).reshape(count, bits), paper.intra_pairs(bits, True)
    first, second = (
        np.append(nodes[:, inner[:, side]], nodes[ends]) for side, ends in enumerate((graph.first, graph.second))
    )
    links = np.append(own[:, 2 * bits : -1], np.outer(graph.weight, _n_links(graph, pooled, spelling)))
    bias = (own[:, 0 : 2 * bits : 2] - own[:, 1 : 2 * bits : 2]).ravel()
    return _decode(minimum_cut(BinaryGraph(bias, first, second, links, links)).reshape(count, bits), pooled, spelling)


def _bit_planes(graph: GraphEnergy, spell: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Each bit's t-link is the difference between the likeliest labels on its two sides. No link joins two planes."""
    pooled, targets = _targets(graph)
    order, nodes, planes = similarity_order(pooled, graph.tables[0]), np.arange(len(pooled)), []
    spelling = spell(order)
    links = _n_links(graph, pooled, spelling)
    # A long code spreads a border's cost over many planes, so its t-links must shrink alike.
    share = min(1, links.mean() / _n_links(graph, pooled, with_parity(order)).mean())
    for bits, link in zip(spelling.T, links, strict=True):
        zero, one = (np.where(bits == side, pooled, np.inf).argmin(axis=1) for side in (0, 1))
        bias, weights = share * (targets[nodes, one] - targets[nodes, zero]), link * graph.weight.astype(float)
        planes.append(minimum_cut(BinaryGraph(bias, graph.first, graph.second, weights, weights)))
    return _decode(np.column_stack(planes), pooled, spelling)


def _targets(graph: GraphEnergy) -> tuple[np.ndarray, np.ndarray]:
    pooled = pooled_costs(graph).astype(float)
    pooled -= pooled.min(axis=1, keepdims=True)
    return pooled, _POOLED_SHARE * pooled + (1 - _POOLED_SHARE) * graph.costs


def _n_links(graph: GraphEnergy, pooled: np.ndarray, spelling: np.ndarray) -> np.ndarray:
    """One for each bit, by least squares, with each pair of labels weighted by how often it meets."""
    k, likeliest = len(spelling), pooled.argmin(axis=1)
    meetings = np.bincount(likeliest[graph.first] * k + likeliest[graph.second], minlength=k**2)
    meetings[:: k + 1] = 0  # a label does not meet itself
    rows = np.sqrt(meetings + 0.05 * meetings.mean() + 1e-9)
    system = (spelling[:, None] ^ spelling).reshape(k**2, -1)
    return nnls(system * rows[:, None], graph.tables[0].ravel() * rows)[0]


def _decode(bits: np.ndarray, pooled: np.ndarray, spelling: np.ndarray) -> np.ndarray:
    """The label with the nearest code, and of several, the cheapest."""
    distance = bits @ (1.0 - spelling.T) + (1.0 - bits) @ spelling.T
    return np.where(distance == distance.min(axis=1, keepdims=True), pooled, np.inf).argmin(axis=1)


DESIGNS: dict[str, Design] = {
    "ls": single_cut,
    "ls, no cut": first_candidate,
    "ls, no support": _without_support,
    "ls, equal weights": _without_weights,
    "cut alone": cut_alone,
    "Gray codes, weighted fit": _fit_over_all_codes,
    "Gray codes": partial(_bit_planes, spell=gray),
    "Gray codes and parity": partial(_bit_planes, spell=with_parity),
    "Hadamard codes": partial(_bit_planes, spell=hadamard),
}
