"""What each label costs for being far from its strokes."""

from collections.abc import Sequence

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel, on_threads
from napari_lscut.model.features.geodesic import Geodesics, Reach
from napari_lscut.model.features.tuning import organ_degree
from napari_lscut.model.prepare.cells import block_factors, coarsen, denoise
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Strokes, confinements, noise_in

_MOST_CELLS = {3: 1_400_000, 2: 70_000}
_MOST_DISTANCES = 4_000_000
# In units of intensity, for each voxel of the finest spacing. It only orders paths through flat regions.
_LENGTH_COST = 0.0003
_NOISY = (0.6, 0.85)
_MOST_ROUNDS = {3: 12, 2: 30}
_NEAR = 0.03
_MOST_LOG_RATIO = 4.0
_CURVE = 0.2
# On an island of the mask that a label has no strokes on, it counts as twice as far, and appearance decides.
_OUT_OF_REACH = 0.7
# An organ's weight is multiplied by from 0.9 to 1.3, as its confinement goes from 0 to 0.5.
_CONFINED_WEIGHT = ((0, 0.5), (-0.1, 0.3))
# Straying from the ellipsoid of a confined label's strokes: from and to how many deviations, and the cost of each.
_STRAY = (2.25, 4.25)
_STRAY_COST = 4.5
_ROUNDER = 0.35


class Locality:
    """Geodesic distances on a grid of cells, which are single voxels if `exact`."""

    def __init__(
        self, values: np.ndarray, grid: Grid, labels: Sequence[Strokes], typical_step: float, *, exact: bool
    ) -> None:
        most = min(_MOST_CELLS[2 if min(grid.shape) == 1 else 3], _MOST_DISTANCES / len(labels))
        # A thin mask in a large box must not make a huge grid of dead cells.
        voxels = max(grid.count, grid.inside.size // 3)
        factors = block_factors(grid.shape, grid.spacing, voxels, np.inf if exact else most)
        self.cells = coarsen(values, grid.inside, grid.spacing, factors)
        # Noise adds to every step, until distances say nothing of edges. A cell's mean has less of it.
        share, variance = noise_in(values, labels)
        rounds = np.interp(share, _NOISY, (0, _MOST_ROUNDS[2 if min(grid.shape) == 1 else 3])) / factors.prod()
        denoise(self.cells, np.sqrt(variance / factors.prod()) + 1e-6, round(rounds))
        self._grid = grid
        self._geodesics = Geodesics(self.cells, _LENGTH_COST / grid.finest, typical_step)
        self._known: list[tuple[Strokes, Reach] | None] = [None] * len(labels)
        self._logs = np.empty((len(labels), len(self.cells.live)), np.float32)

    def distances(self, voxels: np.ndarray, to: np.ndarray) -> np.ndarray:
        """From each of `voxels` to the nearest of the voxels `to`."""
        return self._geodesics.reach(self.cells.parent[to]).distance[self.cells.parent[voxels]]

    def log_ratios(self, labels: Sequence[Strokes], voxels: np.ndarray) -> np.ndarray:
        """(voxels, labels): the log of how many times farther a label's strokes are than the nearest."""
        self._measure(labels)
        logs = self._logs[:, self.cells.parent[voxels]]
        nearest = np.nan_to_num(logs.min(axis=0), posinf=0)
        return np.where(logs < np.inf, np.minimum(logs - nearest, _MOST_LOG_RATIO), _OUT_OF_REACH).T

    def costs(self, labels: Sequence[Strokes], weight: float) -> np.ndarray:
        """(cells, labels): grows with the log ratio, and for an organ also outside its strokes' ellipsoid."""
        self._measure(labels)
        return self._weigh(labels, weight, self.cells.live)

    def costs_near(
        self, labels: Sequence[Strokes], weight: float, before: Sequence[Strokes], cells: np.ndarray
    ) -> np.ndarray:
        """The same for a few `cells` alone, with the labels' ranges as they were `before`."""
        self._measure(labels)
        wanted = np.zeros_like(self.cells.live)
        wanted[cells] = self.cells.live[cells]
        return self._weigh(before, weight, wanted)

    def _weigh(self, labels: Sequence[Strokes], weight: float, wanted: np.ndarray) -> np.ndarray:
        organ, confined = organ_degree(weight), confinements(labels)
        weights = weight * (1 + organ * np.interp(confined, *_CONFINED_WEIGHT))
        thorough = np.array([strokes.thoroughness for strokes in labels])
        stray_costs = _STRAY_COST * organ * thorough * np.interp(confined, (0.25, 0.5), (0, 1))
        ellipsoids = np.array([self._ellipsoid(strokes) for strokes in labels], np.float32)
        costs = np.zeros((len(self.cells.live), len(labels)), np.float32)
        arguments = (self._logs, weights.astype(np.float32), stray_costs.astype(np.float32), ellipsoids, costs)
        in_chunks(_costs, self.cells.shape[0], wanted.reshape(self.cells.shape), *arguments, size=8)
        return costs

    def _measure(self, labels: Sequence[Strokes]) -> None:
        def measure(position: int) -> None:
            known, strokes = self._known[position], labels[position]
            if known is None or known[0] is not strokes:
                reach = self._geodesics.reach(self.cells.parent[strokes.voxels], known and known[1])
                logs = np.clip(reach.distance, 0, None, out=self._logs[position])
                np.log(np.add(logs, np.float32(_NEAR), out=logs), out=logs)
                self._known[position] = (strokes, reach)

        on_threads(measure, range(len(labels)))

    def _ellipsoid(self, strokes: Strokes) -> np.ndarray:
        """(3, 4): from a cell's index and 1 to its deviations from the strokes' centre."""
        grid = self._grid
        rounded = strokes.spread + _ROUNDER * np.trace(strokes.spread) / 3 * np.eye(3)
        whiten = np.linalg.inv(np.linalg.cholesky(rounded)) * grid.spacing
        voxels_per_cell = np.array(grid.shape) / (np.array(self.cells.shape) - 2)
        first_cell = -voxels_per_cell / 2 - 0.5 - grid.positions(strokes.examples).mean(axis=0)
        return np.column_stack([whiten * voxels_per_cell, whiten @ first_cell])


@kernel
def _costs(
    start: int,
    stop: int,
    live: np.ndarray,
    logs: np.ndarray,
    weights: np.ndarray,
    stray_costs: np.ndarray,
    ellipsoids: np.ndarray,
    costs: np.ndarray,
) -> None:
    _, height, width = live.shape
    for z in range(start, stop):
        for y in range(height):
            for x in range(width):
                if not live[z, y, x]:
                    continue
                cell, nearest = (z * height + y) * width + x, np.float32(np.inf)
                for label in range(len(logs)):
                    nearest = min(nearest, logs[label, cell])
                for label in range(len(logs)):
                    ratio = min(logs[label, cell] - nearest, _MOST_LOG_RATIO)
                    ratio = ratio if logs[label, cell] < np.inf else _OUT_OF_REACH
                    cost = weights[label] * ratio * (1 + _CURVE * ratio)
                    if stray_costs[label] > 0:
                        squared = 0.0
                        for a in range(3):
                            along = ellipsoids[label, a, 0] * z + ellipsoids[label, a, 1] * y
                            squared += (along + ellipsoids[label, a, 2] * x + ellipsoids[label, a, 3]) ** 2
                        cost += stray_costs[label] * (min(max(np.sqrt(squared), _STRAY[0]), _STRAY[1]) - _STRAY[0])
                    costs[cell, label] = cost
