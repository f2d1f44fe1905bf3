"""Solves an overview, and then close-ups of the labels for which it is too coarse."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_lscut._support.progress import Progress, part
from napari_lscut.analysis.change import box_around
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.large.blocks import Blocks
from napari_lscut.engine.large.level import Level
from napari_lscut.engine.large.resolution import WORTHWHILE, borders, close_up, diluted, touched_faces, widened
from napari_lscut.engine.large.scan import LargeScan
from napari_lscut.engine.large.stages import Stage
from napari_lscut.model.prepare.strokes import Painted, voxels_of

OVERVIEW_CELLS = 220_000
# With a larger share of its cells on its border, a label is thin. A ball 13 cells across has about this much.
_THIN = 0.35
# With a larger share of its cells away from its strokes' regions, a label is scattered, and may be anywhere.
_SCATTERED = 0.25
_MARGIN = 0.2
# A close-up with this share of the scan's voxels as its cells saves nothing.
_NEARLY_ALL = 0.4
_AFFORDABLE = 2**24


@dataclass(frozen=True)
class _Need:
    """A box of voxels from `low` to `high`, in which these labels need finer cells. Some may be `thin`."""

    labels: frozenset[int]
    low: np.ndarray
    high: np.ndarray
    thin: bool

    def blocks(self, coarse: Blocks) -> Blocks:
        return self.fitted_to(close_up(coarse.grid, self.low, self.high), coarse)

    def fitted_to(self, found: Blocks, coarse: Blocks) -> Blocks:
        """What is thin gets cells of half the width, whatever that costs."""
        return replace(found, factors=np.minimum(found.factors, (coarse.factors + 1) // 2)) if self.thin else found

    def is_met_by(self, coarse: Blocks) -> bool:
        gain = self.blocks(coarse).factors.prod() / coarse.factors.prod()
        return bool(gain >= 1 if self.thin else gain > WORTHWHILE)


def plan_stages(scan: LargeScan, painted: Painted, progress: Progress) -> tuple[list[Stage], bool]:
    """Each comes after the one that it refines. Also says whether they do, or every voxel needs the full work."""
    steps = (part(progress, 1 - 0.6**done, 1 - 0.6 ** (done + 1)) for done in itertools.count())
    for cells in (OVERVIEW_CELLS * 8**more for more in itertools.count()):  # until no two labels share their only cell
        level = Level(scan, Blocks.over(scan.grid, cells), bias="off")
        if (strokes := level.reduced(painted)).keys() == painted.keys():
            break
    stages = [Stage(level, level.solve(strokes, strokes, next(steps), roughly=True), frozenset(painted))]
    waiting, bias = stages.copy(), scan.settings.bias  # the first close-up's verdict on shading holds for all
    while waiting:
        coarse = waiting.pop()
        for need in _needs(coarse, painted):
            if not (stage := _close_up(coarse, need, painted, bias, next(steps))):
                return stages, False
            bias = stage.solution.fitted.settings.bias
            # One that had to widen may be no finer than the last, and another try would end alike.
            finer = [stage] if stage.level.blocks.factors.prod() < coarse.level.blocks.factors.prod() else []
            if not stage.level.blocks.open_faces.any():
                stages, waiting = [stage], finer
                break
            stages, waiting = [*stages, stage], waiting + finer
    return stages, True


def _needs(stage: Stage, painted: Painted) -> list[_Need]:
    blocks, values = stage.level.blocks, stage.values
    if blocks.factors.max() == 1:
        return []
    sizes, rims = count_labels(values), count_labels(values * borders(values, blocks.factors > 1))
    # The borders of the largest label are those of the others.
    labels = stage.decides - {max(sizes, key=lambda label: sizes[label])} if len(stage.decides) > 1 else stage.decides
    thin = diluted(stage.level, painted)
    thin |= {label for label in labels if rims.get(label, 1) > _THIN * sizes.get(label, 0)}
    needs = [
        _Need(frozenset({label}), *_surroundings(stage, label, painted), label in thin) for label in sorted(labels)
    ]
    merged: list[_Need] = []
    for need in (need for need in needs if not need.is_met_by(blocks)):
        while near := [one for one in merged if ((one.low < need.high) & (need.low < one.high)).all()]:
            merged = [one for one in merged if not any(one is other for other in near)]
            need = _joined([need, *near])
        merged.append(need)
    return [need for need in merged if not need.is_met_by(blocks)]


def _joined(needs: list[_Need]) -> _Need:
    low, high = np.min([need.low for need in needs], axis=0), np.max([need.high for need in needs], axis=0)
    return _Need(frozenset().union(*(need.labels for need in needs)), low, high, any(need.thin for need in needs))


def _surroundings(stage: Stage, label: int, painted: Painted) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a box with the label's region, a margin, and the strokes that hem it in."""
    blocks, grid = stage.level.blocks, stage.level.scan.grid
    own, cells = grid.positions(painted[label].voxels), _main_region(stage, label, painted)[0]
    points = np.concatenate([own, own + 1, blocks.corners(box_around(cells))] if cells.any() else [own, own + 1])
    low, high = points.min(axis=0), points.max(axis=0)
    size = max(((high - low) * grid.spacing).max(), 4 * blocks.spacing.min()) / grid.spacing
    others = grid.positions(voxels_of(painted))
    others = others[((others > low - size / 2) & (others < high + size / 2)).all(axis=1)]
    low, high = (
        np.minimum(low - _MARGIN * size, others.min(axis=0)),
        np.maximum(high + _MARGIN * size, others.max(axis=0) + 1),
    )
    return low, high


def _main_region(stage: Stage, label: int, painted: Painted) -> tuple[np.ndarray, bool]:
    """The label's cells that join its strokes, or all of them if it is scattered; and whether it is."""
    blocks, region = stage.level.blocks, stage.values == label
    parts, count = ndimage.label(region)
    kept = np.zeros(count + 1, bool)
    kept[parts[blocks.cells_at(blocks.grid.positions(painted[label].voxels))]] = True
    main = kept[parts] & region
    scattered = np.count_nonzero(main) < (1 - _SCATTERED) * np.count_nonzero(region)
    return (region if scattered else main), bool(scattered)


def _close_up(coarse: Stage, need: _Need, painted: Painted, bias: str, progress: Progress) -> Stage | None:
    """It widens until its labels lie within it. None if that leaves nothing to save."""
    scan, blocks = coarse.level.scan, need.blocks(coarse.level.blocks)
    while _saves_enough(blocks):
        level = Level(scan, blocks, bias)
        lessons = strokes = level.reduced(painted)
        if not need.labels <= strokes.keys():
            return None
        if blocks.open_faces.any():
            values = level.problem.values_on_grid(blocks.sampled_from(coarse.level.blocks, coarse.values))
            lessons = level.with_examples(strokes, values, np.isin(values, list(need.labels)), need.labels)
        if len(lessons) == 1:  # nothing hems it in here
            faces = blocks.open_faces
        else:
            decides = need.labels if blocks.open_faces.any() else frozenset(painted)
            stage = Stage(level, level.solve(strokes, lessons, progress), decides)
            if not (faces := _faces_to_widen(stage, need, painted)).any():
                return stage
            bias = stage.solution.fitted.settings.bias
        blocks = need.fitted_to(widened(blocks, faces), coarse.level.blocks)
        progress = part(progress, 1, 1)
    return None


def _saves_enough(blocks: Blocks) -> bool:
    """Coarse cells cost some accuracy, which is not worth a second or two."""
    voxels = blocks.grid.inside.size
    work = (blocks.high - blocks.low).prod() if voxels <= _AFFORDABLE else np.prod(blocks.shape)
    return bool(work < _NEARLY_ALL * voxels)


def _faces_to_widen(stage: Stage, need: _Need, painted: Painted) -> np.ndarray:
    blocks, faces = stage.level.blocks, np.zeros((2, 3), bool)
    for label in need.labels if blocks.open_faces.any() else ():
        cells, scattered = _main_region(stage, label, painted)
        faces |= blocks.open_faces if scattered else touched_faces(blocks, cells)
    return faces
