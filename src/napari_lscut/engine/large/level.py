"""Blocks of a large scan as a small image of their own, which is solved like any other."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.large.blocks import Blocks
from napari_lscut.engine.large.scan import LargeScan
from napari_lscut.engine.setup.inputs import Inputs
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.solve import cutting
from napari_lscut.engine.solve.solution import Solution
from napari_lscut.model.prepare.strokes import Painted, Strokes, by_label, joined, voxels_of
from napari_lscut.model.terms import learned
from napari_lscut.solver.energy import FREE, OUTSIDE

# For an overview or a correction, where the networks would otherwise take most of the time.
QUICK_NODES = 5000
_FEWEST_CELLS = 10
_EXAMPLES = 200
_CLEARANCE = 3


class Level:
    """`means` is (*cells, channels), and `live` marks the cells that hold a voxel of the scan."""

    def __init__(self, scan: LargeScan, blocks: Blocks, bias: str) -> None:
        self.scan, self.blocks = scan, blocks
        if blocks.factors.max() == 1:
            self.means, self.live = scan.box[blocks.box], scan.grid.inside[blocks.box]
        else:
            self.means, self.live = blocks.means(scan.box, scan.grid.inside if scan.has_gaps else None)
        settings, mask = replace(scan.settings, background=None, bias=bias), self.live if scan.has_gaps else None
        self.problem = Problem(
            Inputs(self.means, blocks.spacing.tolist(), mask, 3, None, None, {}, settings), blocks.shape
        )
        self._term: learned.Term | None = None

    def reduced(self, painted: Painted) -> Painted:
        """The scan's strokes on this grid. A cell takes the label that fills most of it, but no label is lost."""
        nothing: np.ndarray = np.empty(0, np.int64)
        cells, values, claims = [nothing], [nothing], [nothing]
        for label, strokes in painted.items():
            own, counts = np.unique(self.cells_of(strokes.voxels), return_counts=True)
            if len(own):
                cells.append(own)
                values.append(np.full(len(own), label))
                claims.append(counts + 0.5 / len(own))  # a tie goes to the rarer label
                claims[-1][counts.argmax()] += self.blocks.factors.prod()
        strongest = np.argsort(-np.concatenate(claims), kind="stable")
        taken, first = np.unique(np.concatenate(cells)[strongest], return_index=True)
        return by_label(self.problem.grid, taken, np.concatenate(values)[strongest[first]])

    def cells_of(self, voxels: np.ndarray) -> np.ndarray:
        """For those of the scan's voxels that lie in the box."""
        positions = self.scan.grid.positions(voxels)
        return self.problem.scan.locate(self.blocks.cells_at(positions[self.blocks.holds(positions)]))[0]

    def with_examples(self, strokes: Painted, values: np.ndarray, doubted: np.ndarray, own: Collection[int]) -> Painted:
        """A label whose strokes lie elsewhere gets spots from its region in `values`, clear of the `doubted` cells.

        `values` and `doubted` are flat on this grid. The labels in `own` get none.
        """
        grid, known = self.problem.grid, {label for label, one in strokes.items() if len(one.voxels) >= _FEWEST_CELLS}
        if not (lacking := count_labels(values).keys() - known - {*own}):
            return strokes
        volume, unpainted = values.reshape(grid.shape), np.ones(len(values), bool)
        unpainted[voxels_of(strokes)] = False
        core = (ndimage.minimum_filter(volume, 3) == ndimage.maximum_filter(volume, 3)).ravel()
        clear = ~ndimage.maximum_filter(doubted.reshape(grid.shape), 2 * _CLEARANCE + 1).ravel()
        for label in lacking:
            region = (values == label) & unpainted
            choices = (region & core & clear, region & clear, region)
            spots = np.flatnonzero(next((one for one in choices if one.any()), region))
            if len(spots):
                some = np.random.default_rng(0).permutation(spots)[: min(_EXAMPLES, 1 + len(spots) // 20)]
                strokes = joined(strokes, {label: Strokes(grid, np.sort(some))})
        return strokes

    def term_for(self, lessons: Painted, progress: Progress = silent) -> learned.Term:
        """The first is kept."""
        problem = self.problem
        problem.checked(lessons)
        self._term = self._term or learned.Term(problem.image, lessons, problem.settings, progress)
        return self._term

    def solve(self, strokes: Painted, lessons: Painted, progress: Progress, *, roughly: bool = False) -> Solution:
        problem, term = self.problem, self.term_for(lessons, part(progress, 0, 0.7))
        fitted = term.glance(lessons, QUICK_NODES) if roughly else term.fit(lessons)
        pinned, positions = problem.pins(strokes, fitted.labels)
        labels = np.where(problem.grid.inside.ravel(), np.int16(FREE), np.int16(OUTSIDE))
        labels[pinned] = positions
        cutting.cut(fitted.energy, labels, problem.grid, fitted.settings, False, part(progress, 0.7, 1))
        return Solution(problem, fitted, labels, pinned)
