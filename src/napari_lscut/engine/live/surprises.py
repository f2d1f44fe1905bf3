"""Warns of a correction that did more than its user may have seen."""

import numpy as np
from scipy.spatial import KDTree

from napari_lscut._support.notices import notice
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.engine.solve.regions import reached

_LARGE_SHARE = 0.2
_NEAR_VOXELS = 10
_FEWEST_FAR = 10
_MOST_MEASURED = 5000


def tell_of_surprises(
    problem: Problem, before: np.ndarray, changed: np.ndarray, after: np.ndarray, touched: np.ndarray
) -> None:
    """The `changed` voxels are about to get the values `after`, because of strokes at the voxels `touched`."""
    grid = problem.grid
    for label in np.union1d(before[changed], after).tolist():
        size = np.count_nonzero(before == label)
        moved = np.count_nonzero(before[changed] == label) + np.count_nonzero(after == label)
        if size and moved > _LARGE_SHARE * size and label not in (0, problem.settings.background):
            notice(f"This stroke changed label {label} by {moved / size:.0%}. Check it on the other slices too.")
    if len(changed) < _FEWEST_FAR or not len(touched):
        return
    marks = np.full(len(before), -1, np.int16)
    marks[changed] = marks[touched] = 0
    apart = changed[~reached(marks, grid.shape, touched)[changed]]
    every = 1 + len(apart) // _MOST_MEASURED
    strokes = grid.positions(touched[:: 1 + len(touched) // _MOST_MEASURED]) * grid.spacing
    distances = KDTree(strokes).query(grid.positions(apart[::every]) * grid.spacing)[0]
    if (far := every * np.count_nonzero(distances > _NEAR_VOXELS * grid.finest)) >= _FEWEST_FAR:
        spot = problem.frame.user_position(grid.positions(apart[::every][[distances.argmax()]])[0])
        notice(f"This stroke also changed about {far:,} voxels far from it, as far away as voxel {spot}.")
