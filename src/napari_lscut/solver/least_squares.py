"""The published linear systems, whose least-squares solutions are the weights of the graph G2."""

from functools import cache

import numpy as np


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
