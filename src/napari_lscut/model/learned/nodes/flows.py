"""Features that spread from the strokes over the lattice: distance, a random walker, and distance within a tissue."""

import numpy as np

from napari_lscut._support.compiled import kernel
from napari_lscut.model.learned.nodes.pyramid import NodeLinks

_WALKER_STEPS = 40
_MOST_SWEEPS = 16


@kernel
def nearest_points(places: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each of `places`, the index of the nearest of `points`."""
    found = np.zeros(len(places), np.int64)
    zs, ys, xs = points[:, 0].copy(), points[:, 1].copy(), points[:, 2].copy()
    squares = np.empty(len(points), np.float32)
    ranks = squares.view(np.int32)  # which orders positive floats, and whose minimum compiles to vector code
    for n in range(len(places)):
        z, y, x = places[n, 0], places[n, 1], places[n, 2]
        for m in range(len(squares)):
            squares[m] = (zs[m] - z) ** 2 + (ys[m] - y) ** 2 + (xs[m] - x) ** 2
        least = ranks[0]
        for m in range(len(ranks)):
            least = min(least, ranks[m])
        for m in range(len(ranks)):
            if ranks[m] == least:
                found[n] = m
                break
    return found


def walk(links: NodeLinks, sizes: np.ndarray, held: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """(nodes, labels): about the chance that a random walk meets each label first. `held` nodes keep their `guess`."""
    mean_size = (sizes[:, None] + sizes[links.other]) / 2
    conductance = (mean_size / links.length**2 * (0.003 + np.exp(-(links.change**2) / 1.5))).astype(np.float64)
    return np.stack([_relax(links.other, conductance, held, own.copy()) for own in guess.T.astype(float)], axis=1)


@kernel
def travel(links: NodeLinks, tolls: np.ndarray, painted: np.ndarray) -> np.ndarray:
    """(nodes, labels): the cheapest way from a label's `painted` nodes, where a millimetre costs that label's toll."""
    other, length, _ = links
    costs = np.where(painted, np.float32(0), np.float32(1e9))
    for sweep in range(_MOST_SWEEPS):
        changed = False
        for step in range(len(other)):
            n = step if sweep % 2 else len(other) - 1 - step
            for face in range(other.shape[1]):
                m, half = other[n, face], np.float32(0.5) * length[n, face]
                for label in range(costs.shape[1]):
                    through = costs[m, label] + half * (tolls[n, label] + tolls[m, label])
                    changed |= through < np.float32(0.99) * costs[n, label]
                    costs[n, label] = min(costs[n, label], through)
        if sweep and not changed:
            break
    return costs


@kernel
def _relax(other: np.ndarray, conductance: np.ndarray, held: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """A few steps of conjugate gradients, which unlike a sweep do not depend on the nodes' order."""
    count = len(other)
    scale, residual, image = np.zeros(count), np.zeros(count), np.zeros(count)
    for n in range(count):
        total = 0.0
        for face in range(other.shape[1]):
            total += conductance[n, face]
            residual[n] += conductance[n, face] * (chance[other[n, face]] - chance[n])
        scale[n] = 0 if held[n] or total == 0 else 1 / total
    direction = scale * residual
    error = (direction * residual).sum()
    for _ in range(_WALKER_STEPS):
        curvature = 0.0
        for n in range(count):
            flow = 0.0
            for face in range(other.shape[1]):
                flow += conductance[n, face] * (direction[n] - direction[np.uint32(other[n, face])])
            image[n] = flow
            curvature += flow * direction[n]
        if not curvature > 1e-20 * error or error < 1e-18:
            break
        stride, before, error = error / curvature, error, 0.0
        for n in range(count):
            chance[n] += stride * direction[n]
            residual[n] -= stride * image[n]
            error += scale[n] * residual[n] ** 2
        for n in range(count):
            direction[n] = scale[n] * residual[n] + error / before * direction[n]
    return chance
