"""From cells' labels to voxels' labels."""

import numpy as np

from napari_lscut._support.compiled import in_chunks
from napari_lscut._support.label_values import label_type
from napari_lscut._support.progress import Progress, part
from napari_lscut.engine.large.level import Level
from napari_lscut.engine.large.resolution import borders
from napari_lscut.engine.large.scan import LargeScan
from napari_lscut.engine.large.sharpening import sharpen
from napari_lscut.engine.large.stages import Stage
from napari_lscut.model.prepare.strokes import Painted

_SLAB = 2**19


def draw_stages(scan: LargeScan, stages: list[Stage], painted: Painted, progress: Progress) -> np.ndarray:
    values = np.empty(scan.grid.shape, label_type(max(painted)))
    for number, stage in enumerate(stages):
        step = part(progress, number / len(stages), (number + 1) / len(stages))
        blocks, band = stage.level.blocks, _band(stage, stages[number + 1 :])
        if number:
            drawn = np.empty(blocks.high - blocks.low, values.dtype)
            draw(stage.level, stage.values, band, drawn, step)
            _take(stage.decides, drawn, values[blocks.box])
        else:
            draw(stage.level, stage.values, band, values, step)
    if scan.settings.pin_seeds:
        for label, strokes in painted.items():
            values.flat[strokes.voxels] = label
    return values


def draw(level: Level, cells: np.ndarray, band: np.ndarray, box: np.ndarray, progress: Progress) -> None:
    """Fills the level's `box` of voxels with its `cells`' values, and cuts the cells of the `band` voxel by voxel."""
    level.blocks.spread(cells, box)
    if level.scan.has_gaps:
        box *= level.scan.grid.inside[level.blocks.box]
    sharpen(level, cells, band, box, progress)


def _band(stage: Stage, later: list[Stage]) -> np.ndarray:
    """The borders of the labels that it decides, but for those that a later stage draws again."""
    blocks, values = stage.level.blocks, stage.values.copy()
    for finer in later:
        ends = blocks.cells_at(np.array([finer.level.blocks.low, finer.level.blocks.high - 1]))
        within = values[tuple(slice(first, last + 1) for first, last in ends)]
        within[np.isin(within, list(finer.decides))] = 0
    others = (values != 0) & ~np.isin(values, list(stage.decides))
    if others.any():
        values[others] = values[others][0]
    return borders(values, blocks.factors > 1)


def _take(labels: frozenset[int], drawn: np.ndarray, box: np.ndarray) -> None:
    """Copies `drawn` to the `box` wherever either has one of the labels."""

    def copy(start: int, stop: int) -> None:
        new, old = drawn[start:stop], box[start:stop]
        wanted = np.zeros(new.shape, bool)
        for label in labels:
            wanted |= (new == label) | (old == label)
        np.copyto(old, new, where=wanted)

    in_chunks(copy, len(box), size=_SLAB // box[0].size)
