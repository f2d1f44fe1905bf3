"""How far each label's strokes are from each cell, along paths that pay for changes of intensity."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel, on_threads
from napari_lscut.model.features.geodesic import Geodesics, Reach
from napari_lscut.model.prepare.cells import block_factors, coarsen, denoise
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.standardised import Standardised
from napari_lscut.model.prepare.strokes import Strokes

MOST_CELLS = {3: 600_000, 2: 100_000}
_MOST_DISTANCES = 2_400_000
# For each kind of path: rounds of denoising, and what a cell's length costs, in typical steps.
_KINDS = ((3, 0.002), (9, 0.12))
_NEAR = np.float32(0.1)
_FARTHEST = np.float32(5)
# Where a label has no strokes on an island of the mask.
_OUT_OF_REACH = np.float32(0.7)


class Paths:
    """Two kinds of path: one follows a tissue however far it goes, and the other also pays for its length.

    `logs` is (labels, kinds, cells), the log of the distance as last measured.
    """

    def __init__(self, standard: Standardised, grid: Grid, labels: int, most_cells: float | None = None) -> None:
        flat = min(grid.shape) == 1
        most = most_cells or min(MOST_CELLS[2 if flat else 3], _MOST_DISTANCES / labels)
        factors = block_factors(grid.shape, grid.spacing, max(grid.count, grid.inside.size // 3), most)
        self.cells = cells = coarsen(standard.values, grid.inside, grid.spacing, factors)
        noise, length = (
            standard.noise / factors.prod() ** 0.35,
            cells.size[np.array(grid.shape) > 1].min(initial=np.inf),
        )
        self._kinds = []
        for rounds, length_cost in _KINDS:
            denoise(cells, noise, rounds * (2 if flat else 1))
            smooth = replace(cells, values=cells.values / np.float32(standard.step))
            self._kinds.append(Geodesics(smooth, length_cost / length, 1.0, diagonals=flat))
        self._known: dict[tuple[int, int], tuple[Strokes, Reach]] = {}
        self.logs = np.empty((0, len(_KINDS), len(cells.live)), np.float32)

    def measure(self, labels: Sequence[Strokes]) -> None:
        """Brings `logs` up to date. Only the paths that the strokes have changed are followed again."""

        def measure(job: tuple[int, int]) -> None:
            known, strokes = self._known.get(job), labels[job[0]]
            if known is None or known[0] is not strokes:
                self._known.pop(job, None)  # so that an interruption leaves nothing stale
                reach = self._kinds[job[1]].reach(self.cells.parent[strokes.voxels], known and known[1])
                _logs_of(reach, self.logs[job])
                self._known[job] = (strokes, reach)

        if len(labels) != len(self.logs):
            self._known, self.logs = {}, np.empty((len(labels), *self.logs.shape[1:]), np.float32)
        on_threads(measure, np.ndindex(self.logs.shape[:2]))

    def margins(self, labels: Sequence[Strokes]) -> np.ndarray:
        """(cells, labels, kinds): the log of how many times farther the nearest rival's strokes are."""
        self.measure(labels)
        margins = np.zeros((len(self.cells.live), *self.logs.shape[:2]), np.float32)
        in_chunks(_margins, len(margins), self.cells.live, self.logs, margins)
        return margins

    def forked(self) -> "Paths":
        """A copy that can follow other strokes, and starts from what is known."""
        fork = copy.copy(self)
        vars(fork).update(_known=dict(self._known), logs=self.logs.copy())
        return fork

    def gains(self, position: int, earlier: np.ndarray) -> np.ndarray:
        """(cells, kinds): the log of how many times nearer a label has come, since it had only the voxels `earlier`."""
        logs = np.empty(self.logs.shape[1:], np.float32)

        def measure(kind: int) -> None:
            _logs_of(self._kinds[kind].reach(self.cells.parent[earlier], self._known[position, kind][1]), logs[kind])

        on_threads(measure, range(len(logs)))
        return np.ascontiguousarray(np.minimum(logs, _FARTHEST).T - np.minimum(self.logs[position], _FARTHEST).T)


def _logs_of(reach: Reach, logs: np.ndarray) -> None:
    np.log(np.add(np.maximum(reach.distance, 0, out=logs), _NEAR, out=logs), out=logs)


@kernel
def _margins(start: int, stop: int, live: np.ndarray, logs: np.ndarray, margins: np.ndarray) -> None:
    for cell in range(start, stop):
        if not live[cell]:
            continue
        for kind in range(logs.shape[1]):
            best = second = np.float32(np.inf)
            for label in range(len(logs)):
                own = logs[label, kind, cell]
                best, second = min(best, own), min(second, max(best, own))
            if best == np.inf:
                continue
            for label in range(len(logs)):
                own = logs[label, kind, cell]
                margin = (second if own == best else best) - own
                margin = margin if abs(margin) < np.inf else np.sign(margin) * _OUT_OF_REACH
                margins[cell, label, kind] = 2 * margin / (1 + abs(margin) / 2)
