"""Mends a large scan's labels around new strokes, on the finest cells that hold them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_lscut._support.progress import silent
from napari_lscut.analysis.change import box_around
from napari_lscut.engine.large.blocks import Blocks
from napari_lscut.engine.large.drawing import draw
from napari_lscut.engine.large.level import QUICK_NODES, Level
from napari_lscut.engine.large.resolution import WORTHWHILE, borders, close_up, diluted, touched_faces, widened
from napari_lscut.engine.large.stages import Stage, verdict_on_bias
from napari_lscut.engine.solve.mending import follow_strokes, positions_in, release
from napari_lscut.engine.solve.solution import Solution
from napari_lscut.model.prepare.strokes import Painted, by_label, joined, voxels_of, without

# A stroke must cross this many cells to tell them what it means.
_FEWEST_CELLS = 4
# On a close-up with more cells, a stroke is mended in a box of its own, which has at least this margin of cells.
_MOST_CELLS = 800_000
_LEAST_MARGIN = 25


@dataclass(frozen=True)
class Edit:
    """All the `strokes`, the `news` among them, the news that the labels get `wrong`, and the `erased` voxels."""

    strokes: Painted
    news: Painted
    wrong: Painted
    erased: np.ndarray

    @property
    def voxels(self) -> np.ndarray:
        return np.concatenate([voxels_of(self.wrong), self.erased])


@dataclass(frozen=True)
class _Mended:
    stage: Stage
    before: np.ndarray

    @property
    def changed(self) -> np.ndarray:
        return self.stage.values != self.before


def mend(stages: list[Stage], values: np.ndarray, edit: Edit) -> tuple[np.ndarray, np.ndarray, list[Stage]]:
    """The voxels that should change, their new values, and the stage that says so. `values` stay as they are."""
    scan = stages[0].level.scan
    focus = scan.grid.positions(edit.voxels)
    holding = [stage.level for stage in stages if stage.level.blocks.holds(focus).all()]
    level = min(holding, key=lambda level: level.blocks.factors.prod())
    if (
        np.prod(level.blocks.shape) > _MOST_CELLS
        and np.prod((near := _nearby(level.blocks, focus)).shape) < _MOST_CELLS
    ):
        level = Level(scan, near, verdict_on_bias(stages))
    mended = _widening(level, values, edit)
    if not mended:
        return edit.erased[:0], values.flat[:0], []
    level = mended.stage.level
    short = (np.ptp(focus, axis=0) < _FEWEST_CELLS * level.blocks.factors).all()
    unplanned = (
        edit.wrong.keys() - stages[0].decides or level.blocks.factors.prod() == stages[0].level.blocks.factors.prod()
    )
    if short or unplanned or diluted(level, {**edit.strokes, **edit.wrong}) & edit.wrong.keys():
        closer = _around(mended, focus)
        if closer.factors.prod() <= WORTHWHILE * level.blocks.factors.prod():
            mended = _widening(Level(scan, closer, verdict_on_bias(stages)), values, edit) or mended
    return *_drawn(mended, values), [mended.stage]


def _nearby(blocks: Blocks, focus: np.ndarray) -> Blocks:
    low, high, spacing = focus.min(axis=0), focus.max(axis=0) + 1, blocks.grid.spacing
    margin = max(((high - low) * spacing).max(), _LEAST_MARGIN * blocks.spacing.min()) / spacing
    return replace(Blocks.around(blocks.grid, low - margin, high + margin, np.inf), factors=blocks.factors)


def _around(mended: _Mended, focus: np.ndarray) -> Blocks:
    blocks, changed = mended.stage.level.blocks, mended.changed
    points = np.concatenate([focus, blocks.corners(box_around(changed))]) if changed.any() else focus
    low, high, spacing = points.min(axis=0), points.max(axis=0) + 1, blocks.grid.spacing
    margin = max(((high - low) * spacing).max() / 2, _FEWEST_CELLS * blocks.spacing.min()) / spacing
    return close_up(blocks.grid, low - margin, high + margin)


def _widening(level: Level, values: np.ndarray, edit: Edit) -> _Mended | None:
    """The box grows until it has two labels, and the change lies within it. None if one cell holds all strokes."""
    while True:
        mended = _mend_cells(level, values, edit)
        faces = touched_faces(level.blocks, _at_strokes(mended, edit)) if mended else level.blocks.open_faces
        if not faces.any():
            return mended
        level = Level(level.scan, widened(level.blocks, faces), level.problem.settings.bias)


def _at_strokes(mended: _Mended, edit: Edit) -> np.ndarray:
    """The changed cells that join the edit. Look-alikes elsewhere are found only as far as the box goes."""
    blocks, (parts, count) = mended.stage.level.blocks, ndimage.label(mended.changed)
    joins = np.zeros(count + 1, bool)
    joins[parts[blocks.cells_at(blocks.grid.positions(edit.voxels))]] = True
    return joins[parts] & mended.changed


def _mend_cells(level: Level, values: np.ndarray, edit: Edit) -> _Mended | None:
    problem, grid = level.problem, level.problem.grid
    news, old = level.reduced(edit.news), level.reduced(without(edit.strokes, edit.news))
    old = without(old, {label: replace(one, voxels=np.sort(voxels_of(news))) for label, one in old.items()})
    before = _cell_values(level, values, edit, old)
    doubted = np.zeros(len(before), bool)
    erased = np.setdiff1d(level.cells_of(edit.erased), voxels_of(old, news))
    doubted[voxels_of(news)] = doubted[erased] = True
    strokes = joined(old, news)
    lessons = level.with_examples(strokes, before, doubted, news.keys() - old.keys() - {*np.unique(before).tolist()})
    if len(lessons) < 2:
        return None
    term = level.term_for(lessons)
    fitted = term.glance(lessons, QUICK_NODES)
    labels, fixed = positions_in(fitted.labels, before), problem.pins(strokes, fitted.labels)[0]
    release(fitted, grid, labels, erased, fixed)
    follow_strokes(term, fitted, labels, news, fixed)
    return _Mended(Stage(level, Solution(problem, fitted, labels, fixed), frozenset()), problem.frame.paste(before))


def _cell_values(level: Level, values: np.ndarray, edit: Edit, old: Painted) -> np.ndarray:
    """Flat. A cell has the value at its middle, unless strokes lie in it: then it has the value under those."""
    cells = level.blocks.sampled(values)
    if ((cells == 0) & level.live).any():  # the middle lies outside the mask
        cells = cells[tuple(ndimage.distance_transform_edt(cells == 0, return_distances=False, return_indices=True))]
    flat, new_voxels = level.problem.values_on_grid(cells), voxels_of(edit.news)
    under = level.reduced(by_label(level.scan.grid, new_voxels, values.flat[new_voxels]))
    flat = flat.astype(np.result_type(flat, np.min_scalar_type(max(edit.strokes))))
    for label, strokes in (*old.items(), *under.items()) if level.scan.settings.pin_seeds else under.items():
        flat[strokes.voxels] = label
    return flat


def _drawn(mended: _Mended, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Near a changed cell, a voxel turns from a label that cells lost to one that they gained."""
    level, after, changed = mended.stage.level, mended.stage.values, mended.changed
    blocks, coarse = level.blocks, level.blocks.factors > 1
    near = ndimage.maximum_filter(changed, 1 + 2 * coarse)
    drawn, open_to_change = (np.empty(blocks.high - blocks.low, kind) for kind in (after.dtype, bool))
    draw(level, after, near & borders(after, coarse), drawn, silent)
    blocks.spread(near, open_to_change)
    present = values[blocks.box]
    at = np.unravel_index(np.flatnonzero(open_to_change & (drawn != present)), drawn.shape)
    turns = np.isin(drawn[at], np.unique(after[changed])) & np.isin(present[at], np.unique(mended.before[changed]))
    return np.ravel_multi_index(tuple(at + blocks.low[:, None]), values.shape)[turns], drawn[at][turns]
