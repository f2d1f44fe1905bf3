"""One slice of a volume, cut on its own."""

from collections.abc import Callable

import numpy as np

from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.solve.constraints import corrected
from napari_lscut.engine.solve.cutting import cut
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.strokes import Painted, voxels_of
from napari_lscut.model.terms.protocol import Fitted
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy

Plane = tuple[slice, ...]


def solve_plane(
    problem: Problem, painted: Painted, axis: int, index: int, sketch: Callable[[Painted, Plane], Fitted]
) -> np.ndarray:
    """`axis` and `index` are in the user's array, and so is the outcome."""
    frame, grid = problem.frame, problem.grid
    box_axis, at = frame.box_plane(axis % 3, index)
    plane = (slice(None),) * box_axis + (slice(max(at, 0), max(at + 1, 0)),)
    fitted = sketch(painted, plane)
    labels = np.where(grid.inside[plane].copy(), np.int16(FREE), np.int16(OUTSIDE))
    values = problem.output_values(fitted.labels)
    whole = np.zeros(frame.shape, values.dtype)  # the system hands out only the pages that are touched
    if labels.size:
        voxels, pinned = problem.pins(painted, fitted.labels)
        here, voxels = _in_plane(grid, voxels, box_axis, at)
        labels.flat[voxels] = pinned[here]
        energy = _within(fitted.energy, problem.image, plane)
        cut(energy, labels.ravel(), Grid(grid.inside[plane], grid.spacing), fitted.settings, fitted.thorough)
        if problem.start:
            touched = _in_plane(grid, voxels_of(painted), box_axis, at)[1]
            labels = corrected(problem.start.labels[plane], labels, fitted.labels, touched)
        frame.crop(whole)[plane] = np.where(labels >= 0, values[labels], 0)
    shown = (slice(None),) * (axis % 3) + (index,)
    return problem.with_untouched(whole[shown].copy(), shown)


def _in_plane(grid: Grid, voxels: np.ndarray, axis: int, at: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of the voxels lie in a plane, and their flat indices there."""
    spots = grid.positions(voxels)
    here = spots[:, axis] == at
    return here, np.ravel_multi_index(tuple(np.delete(spots[here], axis, axis=1).T), np.delete(grid.shape, axis))


def _within(energy: GridEnergy, image: Image, plane: Plane) -> GridEnergy:
    """The energy of one plane, with the links that lie in it."""
    shape, within = image.grid.shape, image.offsets[:, len(plane) - 1] == 0
    row, extra_row = (rows.reshape(shape)[plane].flatten() for rows in (energy.row, energy.extra_row))
    weights = np.ascontiguousarray(energy.weights.reshape(*shape, -1)[plane][..., within])
    steps = np.maximum(image.offsets[within] @ [weights.shape[1] * weights.shape[2], weights.shape[2], 1], 1)
    return energy._replace(row=row, extra_row=extra_row, steps=steps, weights=weights.reshape(len(row), -1))
