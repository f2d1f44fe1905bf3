"""What spreads from the gestures over the lattice: plain distance, a random walker, and distance within a tissue."""

import numpy as np

from napari_lscut._support.compiled import kernel
from napari_lscut.model.network.lattice import Lattice
from napari_lscut.model.network.layout import Cloud, lengths
from napari_lscut.model.network.pyramid import Links

_WALKER_STEPS = 40
_MOST_SWEEPS = 16


class Anchors:
    """Voxels gathered by node. `marked` are the nodes that hold some, and `ways` lead from each node to the nearest."""

    def __init__(self, cloud: Cloud, lattice: Lattice) -> None:
        nodes, self._group = np.unique(lattice.nodes_of(cloud.voxels), return_inverse=True)
        self.marked = np.zeros(lattice.points.shape[1], bool)
        self.marked[nodes] = True
        self._nearest = _nearest_points(lattice.points, self._means(cloud.points))
        self.ways = self.nearest_means(cloud.points) - lattice.points
        self.distance = lengths(self.ways)

    def nearest_means(self, values: np.ndarray) -> np.ndarray:
        """(components, nodes), of `values` with a row for each voxel."""
        return self._means(values).take(self._nearest, axis=1)

    def _means(self, values: np.ndarray) -> np.ndarray:
        sums = np.stack([np.bincount(self._group, column) for column in values.T])
        return (sums / np.bincount(self._group)).astype(np.float32)


def walk(links: Links, volumes: np.ndarray, held: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """(labels, nodes): about the chance that a random walk meets each label first. `held` nodes keep their `guess`."""
    sizes = (volumes + volumes.take(links.other)) / links.length**2
    conductances = sizes / (sizes.max() or 1) * (0.003 + np.exp(-np.minimum(links.change**2, 30) / 1.5))
    other, conductances = np.ascontiguousarray(links.other.T), np.ascontiguousarray(conductances.T, float)
    chances = guess.astype(float, order="C")
    for chance in chances[:-1]:
        _relax(other, conductances, held, chance)
    chances[-1] = 1 - chances[:-1].sum(axis=0)
    return chances.clip(0, 1).astype(np.float32)


def travel(links: Links, tolls: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """(labels, nodes): the cheapest way from a label's `marked` nodes, where a millimetre costs that label's toll."""
    costs = np.ascontiguousarray(np.where(marked, np.float32(0), np.float32(1e12)).T)
    other, length = np.ascontiguousarray(links.other.T), np.ascontiguousarray(links.length.T)
    _sweep(other, length, np.ascontiguousarray(tolls.T, np.float32), costs)
    return costs.T


@kernel
def _nearest_points(places: np.ndarray, points: np.ndarray) -> np.ndarray:
    nearest, least = np.zeros(places.shape[1], np.int32), np.empty(places.shape[1], np.float32)
    zs, ys, xs = places[0], places[1], places[2]
    for number in range(points.shape[1]):
        z, y, x, point = points[0, number], points[1, number], points[2, number], np.int32(number)
        for n in range(len(least)):
            square = (zs[n] - z) * (zs[n] - z) + (ys[n] - y) * (ys[n] - y) + (xs[n] - x) * (xs[n] - x)
            before, is_nearer = least[n], (square < least[n]) | (number == 0)
            nearest[n] += (point - nearest[n]) * is_nearer
            least[n] = square if is_nearer else before
    return nearest


@kernel
def _sweep(other: np.ndarray, length: np.ndarray, tolls: np.ndarray, costs: np.ndarray) -> None:
    for sweep in range(_MOST_SWEEPS):
        changed = False
        for step in range(len(other)):
            n = np.uint32(step if sweep % 2 else len(other) - 1 - step)
            for label in range(costs.shape[1]):
                best = before = costs[n, label]
                for face in range(other.shape[1]):
                    m = np.uint32(other[n, face])
                    through = costs[m, label] + np.float32(0.5) * length[n, face] * (tolls[n, label] + tolls[m, label])
                    best = through if through < best else best
                costs[n, label], changed = best, changed | (best < np.float32(0.99) * before)
        if sweep and not changed:
            break


@kernel
def _relax(other: np.ndarray, conductances: np.ndarray, held: np.ndarray, chance: np.ndarray) -> None:
    """Conjugate gradients, which do not depend on the nodes' order. The first round finds the residual."""
    count, error = len(chance), 0.0
    scale, residual, flow, way = np.zeros(count), np.zeros(count), np.zeros(count), np.zeros(count)
    for n in range(count):
        for face in range(other.shape[1]):
            scale[n] += conductances[n, face]
        scale[n], way[n] = 0 if held[n] or scale[n] == 0 else 1 / scale[n], chance[n]
    for done in range(_WALKER_STEPS):
        curvature = 0.0
        for n in range(count):
            total = 0.0
            for face in range(other.shape[1]):
                total += conductances[n, face] * (way[n] - way[np.uint32(other[n, face])])
            flow[n] = total
            curvature += total * way[n]
        if done and (error < 1e-14 or curvature <= 0):
            return
        stride, before, error = error / curvature if done else 1.0, error, 0.0
        for n in range(count):
            chance[n] += stride * way[n] if done else 0.0
            residual[n] -= stride * flow[n]
            error += scale[n] * residual[n] * residual[n]
        turn = error / before if done else 0.0
        for n in range(count):
            way[n] = scale[n] * residual[n] + turn * way[n]
