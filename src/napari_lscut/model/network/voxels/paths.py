"""How far each label's gestures are from each cell, along paths that pay for changes of intensity."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from napari_lscut._support.compiled import on_threads
from napari_lscut.model.features.geodesic import Geodesics, Reach
from napari_lscut.model.prepare.cells import block_factors, coarsen, denoise
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.standardised import Standardised

# For each kind of path: rounds of denoising, and what a cell's length costs, in typical steps.
_KINDS = ((3, 0.002), (9, 0.12))
_NEAR = np.float32(0.1)


class Paths:
    """One kind of path follows a tissue however far it goes, and the other also pays for its length."""

    def __init__(self, standard: Standardised, grid: Grid, most_cells: float) -> None:
        long = np.array(grid.shape) > 1
        factors = block_factors(grid.shape, grid.spacing, max(grid.count, grid.inside.size // 3), most_cells)
        cells = coarsen(standard.values, grid.inside, grid.spacing, factors)
        noise, length = standard.noise / factors.prod() ** 0.35, cells.size[long].min(initial=np.inf)
        self.code, self.cells = cells.parent, len(cells.live)
        self._kinds = []
        for rounds, length_cost in _KINDS:
            denoise(cells, noise, rounds * (1 if long.all() else 2))
            smooth = replace(cells, values=cells.values / np.float32(standard.step))
            self._kinds.append(Geodesics(smooth, length_cost / length, 1.0, diagonals=not long.all()))
        self._known: dict[tuple[int, int], Reach] = {}

    def logs(self, sources: Mapping[int, np.ndarray]) -> np.ndarray:
        """(kinds, labels, cells): the log of the distance from each label's voxels. It is infinite on other islands."""
        found, labels = np.empty((len(_KINDS), len(sources), self.cells), np.float32), list(sources)

        def measure(job: tuple[int, ...]) -> None:
            _take_logs(self._reach(job[0], labels[job[1]], sources[labels[job[1]]]), found[job])

        on_threads(measure, np.ndindex(found.shape[:2]))
        return found

    def unreached(self, sources: Mapping[int, np.ndarray]) -> np.ndarray:
        """(labels, cells): marks the islands on which a label has no voxel."""
        return np.stack([self._reach(0, label, voxels).distance == np.inf for label, voxels in sources.items()])

    def logs_from(self, voxels: np.ndarray) -> np.ndarray:
        """(cells), along the second kind of path."""
        return _take_logs(self._kinds[1].reach(self.code[voxels]), np.empty(self.cells, np.float32))

    def _reach(self, kind: int, label: int, voxels: np.ndarray) -> Reach:
        cells, reach = np.unique(self.code[voxels]), self._known.get((kind, label))
        if reach is None or not np.array_equal(reach.sources, cells):
            reach = self._known[kind, label] = self._kinds[kind].reach(cells, reach)
        return reach


def _take_logs(reach: Reach, logs: np.ndarray) -> np.ndarray:
    return np.log(np.add(np.maximum(reach.distance, 0, out=logs), _NEAR, out=logs), out=logs)
