"""Corrects a labelling where strokes have come or gone, by solving the smallest region that holds the change."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_lscut._support.label_values import label_type
from napari_lscut._support.notices import notice
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.analysis.change import box_around
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.seeds import check_labels
from napari_lscut.engine.solve.constraints import Labelling
from napari_lscut.engine.solve.from_strokes import Solver
from napari_lscut.engine.solve.moves import follow_gestures, release
from napari_lscut.engine.solve.region import Region, Stage, positions_in, values_at
from napari_lscut.engine.solve.solution import StagedSolution
from napari_lscut.engine.solve.training_set import TrainingSet, with_region_samples
from napari_lscut.engine.solve.upsampling import upsample_band
from napari_lscut.engine.solve.warnings import warn_of_wide_changes
from napari_lscut.model.prepare.blocks import WORTHWHILE, Blocks
from napari_lscut.model.prepare.strokes import (
    Painted,
    Strokes,
    by_label,
    joined,
    overruled,
    touched_by,
    voxels_of,
    with_labels,
    without,
)
from napari_lscut.model.terms import correcting_term
from napari_lscut.model.terms.protocol import CorrectingTerm
from napari_lscut.solver.energy import FREE, OUTSIDE

# A stroke must cross this many cells to tell them what it means.
_FEWEST_CELLS = 4
# On a close-up with more cells, a stroke is solved in a box of its own, which has at least this margin of cells.
_MOST_CELLS = 800_000
_LEAST_MARGIN = 25


@dataclass(frozen=True)
class _Edit:
    """What the user has changed, on the scan's grid.

    `strokes` are those that no `held` voxel contradicts, with the approved voxels. The `new` ones are yet to be acted
    on, and the labelling gets those `wrong`. `labels` are all that the result may have.
    """

    strokes: Painted
    training: Painted
    labels: tuple[int, ...]
    new: Painted
    wrong: Painted
    erased: np.ndarray
    held: np.ndarray
    held_values: np.ndarray

    @cached_property
    def voxels(self) -> np.ndarray:
        return np.concatenate([touched_by(self.wrong), self.erased])


@dataclass(frozen=True)
class _Solved:
    """A stage, and its cells' values `before` the edit. Those may be a view of the labelling, and change with it."""

    stage: Stage
    before: np.ndarray

    @cached_property
    def changed(self) -> np.ndarray:
        return self.stage.values() != self.before


class Corrector:
    """Goes on from the `values` for the strokes `painted`. If we solved for those, that is `first`.

    No term is made twice, so a result depends on the strokes and their order alone.
    """

    def __init__(self, solver: Solver, first: StagedSolution | None, values: np.ndarray, painted: Painted) -> None:
        self._solver, self._scan, self._first, self._first_painted = solver, solver.scan, first, painted
        self._stages, self._settings = (first.stages, first.settings) if first else ([], solver.scan.settings)
        self._terms = {stage.region: stage.term for stage in self._stages if isinstance(stage.term, CorrectingTerm)}
        self._regions = [stage.region for stage in self._stages] or [solver.overview]
        self._training_set = solver.training_set
        # Where the first result came from more than strokes, it must speak for the labels that have few.
        if self._scan.start is None or not self._scan.start.any():
            labels = first.stages[0].fit.labels if first else count_labels(values)
            if self._scan.model or self._scan.maps or set(labels) - {*painted, self._scan.settings.background}:
                self._training_set = TrainingSet(self._scan, solver.overview, values.copy())

    def correct(
        self, labelling: Labelling, before: Painted, painted: Painted, held: Held, progress: Progress
    ) -> StagedSolution:
        """In place. The `labelling` answered the strokes `before`. It never gets edits, since they outlast an undo."""
        scan, first, is_whole = self._scan, self._first, self._regions[0].blocks.is_whole
        labelling.keep_locks()
        added, erased = without(painted, before), without(before, painted)
        if first and not (added or erased or held or _differ(painted, self._first_painted)):
            return first
        progress("Learning from the stroke", 0.1)
        edit = self._edit(labelling.values, painted, added, erased, held)
        unknown = erased.keys() - {*edit.labels}
        if unknown and not is_whole:  # they may lie anywhere, and their heirs need close-ups of their own
            orphans = np.flatnonzero(np.isin(labelling.values, list(unknown)))
            fresh = self._solver.solve(joined(painted, edit.strokes), part(progress, 0.1, 0.5))[1]
            labelling.assign(orphans, fresh[orphans])
            edit = replace(edit, erased=np.setdiff1d(edit.erased, touched_by({one: erased[one] for one in unknown})))
        # With nothing to change, the solve still gives the energy and the uncertainty of these strokes.
        solved = self._solve(labelling.values, edit, progress) if len(edit.voxels) or is_whole or not first else []
        stages = {stage.region: stage for stage in (*self._stages, *(one.stage for one in solved))}
        overview = stages.pop(self._regions[0])
        if added or erased or edit.new or (solved and is_whole and solved[-1].changed.any()):
            self._apply(labelling, edit, solved, overview)
            warn_of_wide_changes(labelling, touched_by(edit.new, added, erased))
            if is_whole:
                overview = replace(overview, labels=_positions(overview.fit.labels, labelling.values, edit))
        finer = sorted(stages.values(), key=lambda stage: -stage.blocks.voxels_per_cell)
        fixed = np.concatenate([edit.held, voxels_of(edit.strokes if scan.settings.pin_seeds else {})])
        # With no first solve, the correcting term has chosen them.
        settings = overview.fit.settings if is_whole and not (first or scan.maps) else self._settings
        return StagedSolution(scan, [overview, *finer], fixed, settings)

    def _edit(self, values: np.ndarray, painted: Painted, added: Painted, erased: Painted, held: Held) -> _Edit:
        scan, settings = self._scan, self._scan.settings

        def on_grid(flat: np.ndarray, given: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            found, usable = scan.locate(flat)
            return found[usable], np.where(given == 0, settings.background or 0, given.astype(np.int64))[usable]

        unapproved, approvals = ~np.isin(held.edited, held.approved), on_grid(held.approved, held.approvals)
        edits = on_grid(held.edited[unapproved], held.edits[unapproved])
        voxels, held_values = map(np.concatenate, zip(edits, approvals, strict=True))
        against = {label: Strokes(scan.grid, np.sort(voxels[held_values != label])) for label in painted if len(voxels)}
        if lost := len(voxels_of(added)) - len(voxels_of(without(added, against))):
            notice(f"{lost:,} painted voxels lie on approved or edited ones, which keep their label.")
        approved = {
            label: one for label, one in by_label(scan.grid, *approvals).items() if label not in settings.locked
        }
        strokes = joined(without(painted, against), approved)
        training = self._training_set.with_labelling(strokes)
        labels = tuple(self._training_set.with_background(with_labels(training, painted, scan.grid)))
        check_labels(labels, settings)
        # An approved voxel that is new to the values is a stroke like any other, and so is one that was held off.
        new = joined(without(added, against), _unlike(strokes if settings.pin_seeds else approved, values))
        gone = np.setdiff1d(touched_by(erased), touched_by(new))
        return _Edit(
            strokes, training, labels, new, joined(_unlike(new, values), _outlines_of(new)), gone, voxels, held_values
        )

    def _apply(self, labelling: Labelling, edit: _Edit, solved: list[_Solved], overview: Stage) -> None:
        roots, hidden = touched_by(edit.training, edit.strokes), np.setdiff1d(edit.held, voxels_of(edit.new))
        # A region that had no root before, as in a start, is not this stroke's to delete.
        strays = labelling.strays(edit.labels, np.concatenate([roots, edit.erased]))
        stray_values, hidden_values = labelling.values[strays], labelling.values[hidden]
        if solved and (len(edit.voxels) or overview.blocks.is_whole):
            labelling.assign(*_changed_voxels(solved[-1], labelling.values))
        labelling.keep_outlines({label: edit.strokes[label] for label in edit.new})
        for label, strokes in edit.strokes.items() if self._scan.settings.pin_seeds else ():
            labelling.assign(strokes.voxels, label)
        labelling.assign(edit.held, edit.held_values)
        kept = strays[labelling.values[strays] == stray_values]
        labelling.keep_connected(edit.labels, np.concatenate([roots, kept]), overview)
        labelling.warn_of_forbidden_borders(overview)
        labelling.assign(hidden, hidden_values)
        labelling.keep_locks()

    def _solve(self, values: np.ndarray, edit: _Edit, progress: Progress) -> list[_Solved]:
        """On the finest cells that hold the edit, and then on finer ones if those cannot show what it means."""
        scan, coarsest = self._scan, self._regions[0]
        if coarsest.blocks.is_whole or not len(edit.voxels):
            return list(filter(None, [self._solve_region(coarsest, values, edit, progress)]))
        focus = scan.grid.positions(edit.voxels)
        holding = [region for region in self._regions if region.blocks.holds(focus).all()]
        region = min(holding, key=lambda one: one.blocks.voxels_per_cell)
        if np.prod(region.blocks.shape) > _MOST_CELLS > np.prod((near := _nearby(region.blocks, focus)).shape):
            region = Region(scan, near)
        solved = [self._widening(region, values, edit, progress)]
        region, blocks = solved[-1].stage.region, solved[-1].stage.blocks
        is_short = (np.ptp(focus, axis=0) < _FEWEST_CELLS * blocks.factors).all()
        planned = self._stages[0].decides if self._stages else ()
        is_unplanned = edit.wrong.keys() - planned or blocks.voxels_per_cell == coarsest.blocks.voxels_per_cell
        if is_short or is_unplanned or region.diluted({**edit.strokes, **edit.wrong}) & edit.wrong.keys():
            closer = _around(solved[-1], focus)
            if closer.voxels_per_cell <= WORTHWHILE * blocks.voxels_per_cell:
                solved.append(self._widening(Region(scan, closer), values, edit, progress))
        return solved

    def _widening(self, region: Region, values: np.ndarray, edit: _Edit, progress: Progress) -> _Solved:
        """The box grows until it has two labels, and holds the change. Look-alikes are found only as far as it goes."""
        while True:
            solved, blocks = self._solve_region(region, values, edit, progress), region.blocks
            faces = blocks.touched_faces(blocks.joined_to(solved.changed, edit.voxels)) if solved else blocks.open_faces
            if not faces.any():
                assert solved
                return solved
            region = Region(self._scan, blocks.widened(faces))

    def _solve_region(self, region: Region, values: np.ndarray, edit: _Edit, progress: Progress) -> _Solved | None:
        """None if it holds only one label, and could be wider."""
        blocks, new = region.blocks, region.reduced(edit.new)
        strokes = overruled(region.reduced(edit.strokes), new)
        before, erased = _cell_values(region, values, edit, strokes), region.cells_of(edit.erased)
        erased = erased if blocks.is_whole else np.setdiff1d(erased, voxels_of(strokes))
        present = edit.labels if blocks.is_whole else count_labels(before).keys() & {*edit.labels}
        strokes = with_labels(strokes, present, region.grid)
        if len(strokes) < 2 and blocks.open_faces.any():
            return None
        training = strokes if edit.training == edit.strokes else overruled(region.reduced(edit.training), strokes)
        term = self._term_for(region, training := with_labels(training, strokes, region.grid))
        fit, strokes = term.fit_borders(training, before), with_labels(strokes, training, region.grid)

        progress("Correcting", 0.5)
        # A cell is held if its middle is.
        at_middles = blocks.are_middles(self._scan.grid.positions(edit.held))
        edit = replace(edit, held=region.cells_of(edit.held[at_middles]), held_values=edit.held_values[at_middles])
        labels, fixed = _positions(fit.labels, before, edit, FREE), region.pins(strokes, fit.labels).voxels
        labels[voxels_of(new)] = positions_in(fit.labels, before[voxels_of(new)])
        fixed = np.concatenate([edit.held, fixed])
        if len(erased) or labels.min() == FREE:  # the last result is no guide there, so the strokes alone decide
            disputed, wanted = np.zeros(len(before), bool), training.keys() - {self._scan.settings.background}
            disputed[voxels_of(new)] = disputed[erased] = True
            training = with_region_samples(region, training, sorted(wanted), before, disputed)
            release((term.fit if blocks.is_whole else term.quick_fit)(training), region.grid, labels, erased, fixed)
        follow_gestures(term, fit, labels, strokes, new, fixed)
        stage = Stage(region, fit, labels, fixed)
        if len(hidden := np.setdiff1d(edit.held, voxels_of(new))):  # they are no change
            before = before.astype(np.result_type(before, label_type(max(fit.labels))))
            before[hidden] = values_at(fit.labels, labels[hidden])
        return _Solved(stage, before.reshape(blocks.shape))

    def _term_for(self, region: Region, training: Painted) -> CorrectingTerm:
        if not (term := self._terms.get(region)):
            is_overview = region is self._solver.overview and not region.blocks.is_whole
            region.require_room(len(training))
            settings = replace(self._settings, bias="off") if is_overview else self._settings
            term = correcting_term(region.image, training, settings)
            if region in self._regions:
                self._terms[region] = term
        return term


def _differ(painted: Painted, other: Painted) -> bool:
    return bool(without(painted, other) or without(other, painted))


def _unlike(painted: Painted, values: np.ndarray) -> Painted:
    differing = {label: one.voxels[values[one.voxels] != label] for label, one in painted.items()}
    return {label: Strokes(painted[label].grid, voxels) for label, voxels in differing.items() if len(voxels)}


def _outlines_of(painted: Painted) -> Painted:
    return {label: replace(one, voxels=one.voxels[:0]) for label, one in painted.items() if one.outlines}


def _positions(labels: tuple[int, ...], values: np.ndarray, edit: _Edit, unknown: int = OUTSIDE) -> np.ndarray:
    """As the user sees them, with the held voxels on top."""
    positions = np.maximum(positions_in(labels, values), unknown)
    positions[edit.held] = np.maximum(positions_in(labels, edit.held_values), OUTSIDE)
    return positions


def _nearby(blocks: Blocks, focus: np.ndarray) -> Blocks:
    low, high, spacing = focus.min(axis=0), focus.max(axis=0) + 1, blocks.grid.spacing
    margin = max(((high - low) * spacing).max(), _LEAST_MARGIN * blocks.spacing.min()) / spacing
    return replace(Blocks.around(blocks.grid, low - margin, high + margin, np.inf), factors=blocks.factors)


def _around(solved: _Solved, focus: np.ndarray) -> Blocks:
    blocks, changed = solved.stage.blocks, solved.changed
    points = np.concatenate([focus, blocks.corners(box_around(changed))]) if changed.any() else focus
    low, high, spacing = points.min(axis=0), points.max(axis=0) + 1, blocks.grid.spacing
    margin = max(((high - low) * spacing).max() / 2, _FEWEST_CELLS * blocks.spacing.min()) / spacing
    return blocks.closer(low - margin, high + margin)


def _cell_values(region: Region, values: np.ndarray, edit: _Edit, strokes: Painted) -> np.ndarray:
    """Flat. A cell has the value at its middle, unless strokes lie in it: then it has the value under those."""
    scan, inside = region.scan, region.grid.inside
    cells = region.blocks.sampled(values.reshape(scan.grid.shape))
    if region.blocks.voxels_per_cell == 1:
        return cells.ravel()
    if ((cells == 0) & inside).any():  # the middle lies outside the mask
        cells = cells[tuple(ndimage.distance_transform_edt(cells == 0, return_distances=False, return_indices=True))]
    flat, new = (
        (cells * inside).ravel().astype(np.result_type(cells, label_type(max(edit.labels)))),
        voxels_of(edit.new),
    )
    under = region.reduced(by_label(scan.grid, new, values[new]))
    for label, one in (*strokes.items(), *under.items()) if scan.settings.pin_seeds else under.items():
        flat[one.voxels] = label
    return flat


def _changed_voxels(solved: _Solved, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Near a changed cell, a voxel goes from a label that cells lost to one that they gained."""
    region, after, changed = solved.stage.region, solved.stage.values(), solved.changed
    blocks, shape = region.blocks, region.scan.grid.shape
    if blocks.is_whole:
        return np.flatnonzero(changed), after[changed]
    near = ndimage.maximum_filter(changed, 1 + 2 * (blocks.factors > 1))
    fine, is_open = (np.empty(blocks.high - blocks.low, kind) for kind in (after.dtype, bool))
    upsample_band(region, after, near & blocks.borders(after), fine, silent)
    blocks.spread(near, is_open)
    present = values.reshape(shape)[blocks.box]
    at = np.unravel_index(np.flatnonzero(is_open & (fine != present)), fine.shape)
    goes = np.isin(fine[at], np.unique(after[changed])) & np.isin(present[at], np.unique(solved.before[changed]))
    return np.ravel_multi_index(tuple(at + blocks.low[:, None]), shape)[goes], fine[at][goes]
