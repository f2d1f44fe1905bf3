"""Binary codes for labels, chosen so that labels that are easily confused differ in few bits."""

import numpy as np

from napari_lscut.solver.least_squares import bit_count, code_bits

_SAMPLE = 2048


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
