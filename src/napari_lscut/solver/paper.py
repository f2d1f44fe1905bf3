"""`paper`: the published linear systems, the graph G2 whose weights are their least-squares solutions, and its cut."""

from functools import cache

import numpy as np

from napari_lscut._support import memory
from napari_lscut.solver.energy import GraphEnergy
from napari_lscut.solver.mincut import BinaryGraph, minimum_cut, require_counts

_ROUNDING = 1e-7


def bit_count(labels: int) -> int:
    return max(1, (labels - 1).bit_length())


def code_bits(bits: int) -> np.ndarray:
    """One row for each code in counting order, most significant bit first."""
    return (np.arange(2**bits)[:, None] >> np.arange(bits - 1, -1, -1)) & 1


def label_of_code(labels: int) -> np.ndarray:
    """A spare code stands for the label whose code is the same with the top bit cleared."""
    codes = np.arange(2 ** bit_count(labels))
    return np.where(codes < labels, codes, codes - len(codes) // 2)


def intra_pairs(bits: int, intra_links: bool) -> np.ndarray:
    return np.stack(np.triu_indices(bits if intra_links else 0, 1), axis=1)


def neighbour_pairs(bits: int, sparse: bool) -> np.ndarray:
    return np.argwhere(np.eye(bits) if sparse else np.ones((bits, bits)))


def voxel_system(bits: int, intra_links: bool = True) -> np.ndarray:
    """A_b: which of a voxel's t-links and intra-links each code severs."""
    codes, pairs = code_bits(bits), intra_pairs(bits, intra_links)
    terminals = np.stack([codes, 1 - codes], axis=2).reshape(len(codes), -1)
    return np.hstack([terminals, codes[:, pairs[:, 0]] ^ codes[:, pairs[:, 1]]]).astype(float)


def neighbour_system(bits: int, sparse: bool = False) -> np.ndarray:
    """S_b: which n-links each pair of codes severs."""
    codes, pairs = code_bits(bits), neighbour_pairs(bits, sparse)
    return (codes[:, None, pairs[:, 0]] ^ codes[None, :, pairs[:, 1]]).reshape(-1, len(pairs)).astype(float)


@cache
def voxel_inverse(bits: int, intra_links: bool = True) -> np.ndarray:
    return np.linalg.pinv(voxel_system(bits, intra_links), rtol=1e-10)


@cache
def neighbour_inverse(bits: int, sparse: bool = False) -> np.ndarray:
    return np.linalg.pinv(neighbour_system(bits, sparse), rtol=1e-10)


def require_room(voxels: int, directions: int, labels: int, intra_links: bool, sparse: bool) -> None:
    bits = bit_count(labels)
    edges = voxels * (len(intra_pairs(bits, intra_links)) + directions * len(neighbour_pairs(bits, sparse)))
    require_counts(voxels * bits, edges)
    needed = voxels * (12 * labels + 100 * bits + 17 * directions) + 130 * edges
    memory.require(needed, f"The published graph of {voxels:,} voxels and {labels} labels")


def fitted_graph(graph: GraphEnergy, intra_links: bool = True, sparse: bool = False) -> tuple[BinaryGraph, float]:
    """G2, in which node `i * b + m` is bit `m` of voxel `i`, and the share of links clipped to 0."""
    count, labels = graph.costs.shape
    bits, label_of = bit_count(labels), label_of_code(labels)
    # Summing the columns of the codes that share a label is the same as giving spare codes its costs.
    inverse = voxel_inverse(bits, intra_links) @ np.eye(labels)[label_of]
    own = graph.costs @ inverse.T
    bias = own[:, 0 : 2 * bits : 2] - own[:, 1 : 2 * bits : 2]
    tables = graph.tables[:, label_of][:, :, label_of].reshape(len(graph.tables), -1)
    between = (tables @ neighbour_inverse(bits, sparse).T)[graph.table_of] * graph.weight[:, None]

    inner, outer = intra_pairs(bits, intra_links), neighbour_pairs(bits, sparse)
    voxels = np.arange(count, dtype=np.int32)

    def nodes(side: int, ends: np.ndarray) -> np.ndarray:
        parts = [(voxels, inner[:, side]), (ends, outer[:, side])]
        return np.concatenate([(at[:, None] * bits + bit.astype(np.int32)).ravel() for at, bit in parts])

    weights = np.concatenate([own[:, 2 * bits :].ravel(), between.ravel()])
    clipped = float(np.mean(weights < -_ROUNDING * np.abs(weights).max())) if len(weights) else 0.0
    np.maximum(weights, 0, out=weights)
    return BinaryGraph(bias.ravel(), nodes(0, graph.first), nodes(1, graph.second), weights, weights), clipped


def published_cut(
    graph: GraphEnergy, pinned: np.ndarray, *, intra_links: bool = True, sparse: bool = False
) -> tuple[np.ndarray, float]:
    """Labels, and the share of links that were clipped. `pinned` is a node's label, or negative."""
    labels = graph.costs.shape[1]
    bits = bit_count(labels)
    binary, clipped = fitted_graph(graph, intra_links, sparse)
    held = np.flatnonzero(pinned >= 0)
    if len(held):
        # After the fit, which a huge cost would corrupt: a bias that outweighs all of the node's links.
        links = sum(np.bincount(end, binary.forward, len(binary.bias)) for end in (binary.first, binary.second))
        sign = 1 - 2 * code_bits(bits)[pinned[held]]
        binary.bias.reshape(-1, bits)[held] = sign * (2 * np.reshape(links, (-1, bits))[held] + 1)
    codes = minimum_cut(binary).reshape(-1, bits) @ (1 << np.arange(bits - 1, -1, -1))
    return label_of_code(labels)[codes].astype(np.int16), clipped
