"""Solves a scan from its strokes: an overview, close-ups where that is too coarse, and then the constraints.

A small scan's overview has a cell for each voxel, so it is the only stage.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.engine.setup.seeds import check_labels
from napari_lscut.engine.solve.constraints import Labelling, within_start
from napari_lscut.engine.solve.planning import Plan
from napari_lscut.engine.solve.region import Region, Stage, positions_in
from napari_lscut.engine.solve.solution import StagedSolution, chosen_settings
from napari_lscut.engine.solve.training_set import TrainingSet
from napari_lscut.engine.solve.upsampling import upsample
from napari_lscut.engine.solve.warming import solver_compiled_alongside
from napari_lscut.model.prepare.blocks import Blocks
from napari_lscut.model.prepare.strokes import Painted, marked, much_the_same, touched_by, voxels_of
from napari_lscut.model.terms.protocol import DataTerm, Fit
from napari_lscut.solver.energy import GridEnergy

# Up to this many voxels, a new term is as good as instant.
_QUICK_TO_REFIT = 2**17


class _Fitted(NamedTuple):
    painted: Painted
    term: DataTerm
    fit: Fit


class Solver:
    """It keeps what the next strokes can use again, and changes that only once a step is complete."""

    def __init__(self, scan: Scan) -> None:
        self._located_by: Painted | None = None  # the gestures that the scan's prior was found with
        self._begin(scan)

    def locate(self, painted: Painted, progress: Progress) -> None:
        """Finds the prior of a model's atlases for these gestures. All that was kept came from the last prior."""
        if self.scan.ensemble and painted != self._located_by:
            progress("Registering the finished scans", 0)
            self._begin(self.scan.with_prior(painted))
            self._located_by = painted

    def _begin(self, scan: Scan) -> None:
        self.scan, self.overview = scan, Region.overview(scan)
        self._every_voxel = self.overview if self.overview.blocks.is_whole else None
        self.training_set = TrainingSet(scan, self.overview, scan.start)
        self._fitted: _Fitted | None = None  # the last at full resolution
        self._stage: Stage | None = None  # the last overview
        self._too_fine: Painted | None = None  # strokes for which stages saved nothing
        self._previewed: tuple[Painted, StagedSolution, np.ndarray] | None = None

    @solver_compiled_alongside()
    def solve(self, painted: Painted, progress: Progress) -> tuple[StagedSolution, np.ndarray]:
        """Also returns the scan's values, which the caller may change."""
        self.locate(painted, progress)
        scan, (previewed, self._previewed) = self.scan, (self._previewed, None)
        if previewed and previewed[0] == painted:
            return previewed[1:]
        training = self._training(painted)
        stages = self._stages(painted, training, progress)
        first, values = stages[0], upsample(stages, painted, part(progress, 0.8, 1))
        if scan.start is not None:
            if not first.blocks.is_whole:  # the other labels were only seen coarsely
                np.copyto(values, scan.start, where=~np.isin(scan.start, [0, *first.decides]), casting="unsafe")
            values = within_start(scan.start.reshape(scan.grid.shape), values, tuple(training), touched_by(painted))
        labelling = Labelling(scan, values)
        labelling.keep_outlines(painted)
        labelling.keep_connected(tuple(training), touched_by(self.training_set.anchored(training)), first)
        labelling.keep_locks()
        labelling.warn_of_forbidden_borders(first)
        if first.blocks.is_whole and (scan.start is not None or labelling.changes()[0].size):
            stages = [replace(first, labels=positions_in(first.fit.labels, labelling.values))]
        fixed = voxels_of(painted if scan.settings.pin_seeds else {})
        settings, clipped = chosen_settings(scan.settings, stages), first.cut.clipped if first.cut else 0.0
        return StagedSolution(scan, stages, fixed, settings, clipped), labelling.values

    def preview(self, painted: Painted, plane: tuple[slice, ...]) -> np.ndarray:
        """The values of one plane of the grid."""
        self.locate(painted, silent)
        scan, grid = self.scan, self.scan.grid
        if not self._needs_every_voxel(painted):
            self._previewed = (painted, *self.solve(painted, silent))
            return self._previewed[2].reshape(grid.shape)[plane]
        before = self._fitted
        if before and before.painted != painted and self._has_only(painted, before.fit.labels):
            term, fit = before.term, before.term.preview(before.fit, self._whole.reduced(painted), plane)
        else:
            _, term, fit = self._fit(self._whole, painted, self._training(painted), silent)
        low, high = np.array([side.indices(size)[:2] for side, size in zip(plane, grid.shape, strict=True)]).T
        if (low >= high).any():  # it misses the mask
            return np.zeros(0, np.uint8)
        region = Region(scan, Blocks.around(grid, low, high, np.inf))
        fit = replace(fit, energy=_within(fit.energy, self._whole, region))
        values = region.solve(term, fit, painted, silent).values().ravel()
        if scan.start is None:
            return values
        return within_start(
            scan.start.reshape(grid.shape)[plane], values, fit.labels, region.cells_of(touched_by(painted))
        )

    @property
    def _whole(self) -> Region:
        self._every_voxel = self._every_voxel or Region(self.scan, Blocks.over(self.scan.grid, np.inf))
        return self._every_voxel

    def _has_only(self, painted: Painted, labels: tuple[int, ...]) -> bool:
        scan = self.scan
        return tuple(painted) == labels and scan.start is None and not (scan.model or scan.maps)

    def _training(self, painted: Painted) -> Painted:
        training = self.training_set.with_all(painted)
        check_labels(training, self.scan.settings)
        return training

    def _needs_every_voxel(self, painted: Painted) -> bool:
        """The verdict of a plan outlasts small edits."""
        return self.overview.blocks.is_whole or (
            self._too_fine is not None and much_the_same(marked(self._too_fine), marked(painted))
        )

    def _stages(self, painted: Painted, training: Painted, progress: Progress) -> list[Stage]:
        region = self._overview_for(painted, training)
        step, before = progress if region.blocks.is_whole else part(progress, 0.05, 0.35), self._stage
        _, term, fit = self._fit(region, painted, training, step)
        overview = region.solve(term, fit, painted, step, before.cut if before and before.term is term else None)
        self._stage = overview = replace(overview, decides=self._open_labels(painted, training))
        plan = Plan(overview, painted, training, self.training_set.anchored(training))
        if stages := plan.stages(part(progress, 0.35, 0.8)):
            return stages
        self._too_fine = painted
        return self._stages(painted, training, progress)

    def _overview_for(self, painted: Painted, training: Painted) -> Region:
        """Finer than usual if two labels would share their only cell."""
        region, finer = self._whole if self._needs_every_voxel(painted) else self.overview, 0
        while region.reduced(training).keys() != training.keys():
            region = Region.overview(self.scan, finer := finer + 1)
        return region

    def _open_labels(self, painted: Painted, training: Painted) -> frozenset[int]:
        """A start that labels every voxel changes only from the labels under the strokes, to theirs."""
        if self.scan.start is None or not self.scan.start_is_whole:
            return frozenset(training)
        return frozenset({*painted, *np.unique(self.scan.start[touched_by(painted)]).tolist()})

    def _fit(self, region: Region, painted: Painted, training: Painted, progress: Progress) -> _Fitted:
        """Of an overview. At full resolution, the term is kept for as long as it serves."""
        settings, before, reduced = self.scan.settings, self._fitted, region.training(training, painted)
        if not region.blocks.is_whole:  # its cells mix the tissues, so they show no shading
            term = region.new_term(reduced, replace(settings, bias="off"), progress)
            return _Fitted(painted, term, term.quick_fit(reduced))
        if before and before.painted == painted:
            return before
        if before and not settings.exact and region.grid.count > _QUICK_TO_REFIT and before.term.serves(reduced):
            term = before.term
            region.require_room(len(reduced))
        else:
            term = region.new_term(reduced, settings, progress)
        self._fitted = _Fitted(painted, term, term.fit(reduced))
        return self._fitted


def _within(energy: GridEnergy, whole: Region, plane: Region) -> GridEnergy:
    """The energy of one plane, with the links that lie in it."""
    shape, box, (depth, height, width) = whole.grid.shape, plane.blocks.box, plane.grid.shape
    within = (np.abs(whole.offsets) < (depth, height, width)).all(axis=1)
    row, extra_row = (rows.reshape(shape)[box].flatten() for rows in (energy.row, energy.extra_row))
    weights = np.ascontiguousarray(energy.weights.reshape(*shape, -1)[box][..., within]).reshape(len(row), -1)
    steps = np.maximum(whole.offsets[within] @ [height * width, width, 1], 1)
    return energy._replace(row=row, extra_row=extra_row, steps=steps, weights=weights)
