"""What each label costs for being far from its strokes."""

from collections.abc import Sequence

import numpy as np

from napari_lscut.compiled import in_chunks, kernel
from napari_lscut.model.cells import block_factors, coarsen
from napari_lscut.model.geodesic import Geodesics
from napari_lscut.model.grid import Grid
from napari_lscut.model.strokes import Strokes

_MOST_CELLS = {3: 400_000, 2: 70_000}
_MOST_DISTANCES = 4_000_000
# In units of intensity, for each voxel of the finest spacing. It only orders paths through flat regions.
_LENGTH_COST = 0.001
_NEAR = 0.05
_MOST_LOG_RATIO = 4.0
_CURVE = 0.3


class Locality:
    """Geodesic distances on a grid of cells, which are single voxels if `exact`."""

    def __init__(self, values: np.ndarray, grid: Grid, labels: int, typical_step: float, *, exact: bool) -> None:
        most = min(_MOST_CELLS[2 if min(grid.shape) == 1 else 3], _MOST_DISTANCES / labels)
        # A thin mask in a large box must not make a huge grid of dead cells.
        voxels = max(grid.count, grid.inside.size // 8)
        factors = block_factors(grid.shape, grid.spacing, voxels, np.inf if exact else most)
        self.cells = coarsen(values, grid.inside, grid.spacing, factors)
        self._geodesics = Geodesics(self.cells, _LENGTH_COST / grid.finest, typical_step)

    def distances(self, strokes: Strokes, before: tuple[Strokes, np.ndarray] | None = None) -> np.ndarray:
        """From each cell to `strokes`. If they only add to those `before`, little needs a visit."""
        grown = before is not None and np.isin(before[0].voxels, strokes.voxels, assume_unique=True).all()
        return self._geodesics.distances(self.cells.parent[strokes.voxels], before[1] if before and grown else None)


def log_distances(distances: np.ndarray) -> np.ndarray:
    """Cells that cannot be reached count as very far."""
    return np.log(np.clip(distances, 0, 1e9) + np.float32(_NEAR))


def remoteness(logs: Sequence[np.ndarray], weight: float) -> np.ndarray:
    """(cells, labels): grows with how many times farther a label's strokes are than the nearest."""
    costs = np.stack(logs, axis=1)
    in_chunks(_relative, len(costs), costs, np.float32(weight), np.float32(_CURVE), size=2**16)
    return costs


@kernel
def _relative(start: int, stop: int, logs: np.ndarray, weight: float, curve: float) -> None:
    for cell in range(start, stop):
        nearest = np.float32(np.inf)
        for label in range(logs.shape[1]):
            nearest = min(nearest, logs[cell, label])
        for label in range(logs.shape[1]):
            ratio = min(logs[cell, label] - nearest, np.float32(_MOST_LOG_RATIO))
            logs[cell, label] = weight * ratio * (np.float32(1) + curve * ratio)
