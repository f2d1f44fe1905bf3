"""`ls`: one cut of a G2 with ordered Gray codes and a parity bit, t-links from min-marginals, and sparse n-links."""

from collections.abc import Iterator

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut.solver.codes import gray_codes, similarity_order
from napari_lscut.solver.energy import GraphEnergy
from napari_lscut.solver.least_squares import bit_count
from napari_lscut.solver.mincut import BinaryGraph, minimum_cut, require_counts
from napari_lscut.solver.moves import two_label_graph
from napari_lscut.solver.pooling import pooled_costs

# The pooled costs' part in a t-link. The rest is the voxel's own cost, which keeps borders sharp.
_POOLED_SHARE = 0.5
_SAMPLED_EDGES = 50_000


def single_cut(graph: GraphEnergy) -> np.ndarray:
    if graph.costs.shape[1] == 2:  # one bit: the fit is exact, so nothing needs help
        return minimum_cut(two_label_graph(graph)).astype(np.int16)
    pooled = pooled_costs(graph)
    spelling = spell(gray_codes(similarity_order(pooled, graph.tables.mean(axis=0))))
    planes = bit_planes(graph, pooled, spelling, link_weights(graph, pooled, spelling))
    # No link joins two bit planes, so cutting them one at a time is the same cut in less memory.
    return decode(np.stack([minimum_cut(plane) for plane in planes]), pooled, spelling)


def spell(codes: np.ndarray) -> np.ndarray:
    """(bits, labels): each label's code, by bit, and a parity bit that evens out the codes' distances."""
    bits = (codes >> np.arange(bit_count(len(codes)))[:, None]) & 1
    return np.vstack([bits, bits.sum(axis=0) % 2]).astype(np.uint8)


def link_weights(graph: GraphEnergy, pooled: np.ndarray, spelling: np.ndarray) -> np.ndarray:
    """(tables, bits): the least-squares n-links, with each pair of labels weighted by how often it meets."""
    labels = spelling.shape[1]
    sample = slice(None, None, max(1, len(graph.first) // _SAMPLED_EDGES))
    one, other = (pooled[end[sample]].argmin(axis=1) for end in (graph.first, graph.second))
    meetings = np.bincount(one * labels + other, minlength=labels**2) * (1 - np.eye(labels)).ravel()
    rows = np.sqrt(meetings + 0.05 * meetings.mean() + 1e-9)
    system = (spelling[:, :, None] ^ spelling[:, None, :]).reshape(len(spelling), -1).T
    own = np.einsum("tll->tl", graph.tables)
    borders = (graph.tables - (own[:, :, None] + own[:, None, :]) / 2).reshape(len(own), -1)
    return np.maximum(borders @ (np.linalg.pinv(system * rows[:, None]) * rows).T, 0)


def bit_planes(
    graph: GraphEnergy, pooled: np.ndarray, spelling: np.ndarray, links: np.ndarray
) -> Iterator[BinaryGraph]:
    require_counts(len(pooled), len(graph.first))
    for bit, ones in enumerate(spelling):
        bias = np.empty(len(pooled))
        in_chunks(_t_links, len(pooled), graph.costs, pooled, np.flatnonzero(ones == 0), np.flatnonzero(ones), bias)
        weights = graph.weight * (links[graph.table_of, bit] if len(links) > 1 else links[0, bit])
        yield BinaryGraph(bias, graph.first, graph.second, weights, weights)


def decode(bits: np.ndarray, pooled: np.ndarray, spelling: np.ndarray) -> np.ndarray:
    """The label with the nearest code. Of several, as for a spare code, the cheapest."""
    places = 1 << np.arange(len(spelling))
    every = (np.arange(2 * places[-1])[:, None] & places) > 0
    distance = (every[:, :, None] != spelling).sum(axis=1)
    nearest = distance == distance.min(axis=1, keepdims=True)
    labels = np.empty(len(pooled), np.int16)
    in_chunks(_decode, len(pooled), bits, pooled, nearest, labels)
    return labels


@kernel
def _t_links(
    start: int, stop: int, costs: np.ndarray, pooled: np.ndarray, zeros: np.ndarray, ones: np.ndarray, bias: np.ndarray
) -> None:
    """Fits only the two rows that decide a bit: the likeliest label on either side of it."""
    for node in range(start, stop):
        zero, one = zeros[0], ones[0]
        for label in zeros:
            zero = label if pooled[node, label] < pooled[node, zero] else zero
        for label in ones:
            one = label if pooled[node, label] < pooled[node, one] else one
        own, around = costs[node, one] - costs[node, zero], pooled[node, one] - pooled[node, zero]
        bias[node] = (1 - _POOLED_SHARE) * own + _POOLED_SHARE * around


@kernel
def _decode(
    start: int, stop: int, bits: np.ndarray, pooled: np.ndarray, nearest: np.ndarray, labels: np.ndarray
) -> None:
    for node in range(start, stop):
        code = np.int64(0)
        for bit in range(len(bits)):
            code += np.int64(bits[bit, node]) << bit
        best = -1
        for label in range(pooled.shape[1]):
            if nearest[code, label] and (best < 0 or pooled[node, label] < pooled[node, best]):
                best = label
        labels[node] = best
