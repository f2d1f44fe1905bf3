"""Whether cells are too coarse for a structure, and whether a box is too small for it."""

from dataclasses import replace

import numpy as np

from napari_lscut.engine.large.blocks import Blocks
from napari_lscut.engine.large.level import Level
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Painted

# A close-up with more voxels than the first figure gets cells of two voxels a side, and wider ones beyond the second.
# Thin walls between organs vanish in wide cells, however large the organs are.
_CELLS = (500_000, 3_000_000)
# It is worth its time if its cells are at most this share of the last ones.
WORTHWHILE = 0.3
_GROWTH = 0.4
_LEAST_SHIFT = 0.15


def close_up(grid: Grid, low: np.ndarray, high: np.ndarray) -> Blocks:
    box = Blocks.around(grid, low, high, np.inf)
    return Blocks.around(grid, low, high, float(np.clip((box.high - box.low).prod() / 4, *_CELLS)))


def borders(values: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The cells with a neighbour of another value along one of the marked `axes`. 0 is nobody's neighbour."""
    found = np.zeros(values.shape, bool)
    for axis in np.flatnonzero(axes):
        sides, marks = np.moveaxis(values, axis, 0), np.moveaxis(found, axis, 0)
        differs = (sides[1:] != sides[:-1]) & (sides[1:] != 0) & (sides[:-1] != 0)
        marks[1:] |= differs
        marks[:-1] |= differs
    return found


def diluted(level: Level, painted: Painted) -> set[int]:
    """The labels whose strokes look different from their cells, as those on a vessel do once the cells are wider."""
    scan, own, shifts = level.scan, {}, {}
    for label, strokes in painted.items():
        positions = scan.grid.positions(strokes.examples)
        if len(positions := positions[level.blocks.holds(positions)]):
            voxels = scan.box[tuple(positions.T)].astype(float)
            own[label], shifts[label] = (
                np.median(voxels, axis=0),
                voxels - level.means[level.blocks.cells_at(positions)],
            )

    def is_diluted(label: int) -> bool:
        shift, noise = np.abs(shifts[label].mean(axis=0)), shifts[label].std(axis=0)
        contrast = np.median([np.abs(own[label] - own[other]) for other in own if other != label], axis=0)
        return bool(
            ((shift > noise * (0.5 + 2 / np.sqrt(len(shifts[label])))) & (shift > _LEAST_SHIFT * contrast)).any()
        )

    return {label for label in own if len(own) > 1 and len(shifts[label]) > 2 and is_diluted(label)}


def touched_faces(blocks: Blocks, marks: np.ndarray) -> np.ndarray:
    """(2, 3): the open faces of the box on which a marked cell lies."""
    return blocks.open_faces & [[marks.take(end, axis).any() for axis in range(3)] for end in (0, -1)]


def widened(blocks: Blocks, faces: np.ndarray) -> Blocks:
    """Cells that are finer than usual, for the sake of something thin, stay so."""
    grid = blocks.grid
    step = _GROWTH * ((blocks.high - blocks.low) * grid.spacing).max() / grid.spacing
    wider = close_up(grid, blocks.low - faces[0] * step, blocks.high + faces[1] * step)
    is_finer = (blocks.factors < close_up(grid, blocks.low, blocks.high).factors).any()
    return replace(wider, factors=blocks.factors) if is_finer else wider
