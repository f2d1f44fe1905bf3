"""Warns of a correction that did more than its user may have seen."""

import numpy as np
from scipy.spatial import KDTree

from napari_lscut._support.compiled import in_chunks
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import Settings
from napari_lscut.engine.setup.frame import Cropped
from napari_lscut.engine.solve.regions import reached

_LARGE_SHARE = 0.2
_NEAR_VOXELS = 10
_FEWEST_FAR = 10
_MOST_MEASURED = 5000
_SAMPLE_GAP = 251
_SAMPLE_MARGIN = 100


def tell_of_surprises(
    scan: Cropped, settings: Settings, before: np.ndarray, changed: np.ndarray, after: np.ndarray, touched: np.ndarray
) -> None:
    """The `changed` voxels are about to get the values `after`, because of strokes at the voxels `touched`."""
    grid, lost = scan.grid, before[changed]
    for label in np.setdiff1d(np.union1d(lost, after), (0, settings.background or 0)).tolist():
        moved = np.count_nonzero(lost == label) + np.count_nonzero(after == label)
        if size := _size_below(before, label, moved / _LARGE_SHARE):
            notice(f"This stroke changed label {label} by {moved / size:.0%}. Check it on the other slices too.")
    if len(changed) < _FEWEST_FAR or not len(touched):
        return
    apart = changed[~_joined(grid.positions(changed), grid.positions(touched))]
    every = 1 + len(apart) // _MOST_MEASURED
    strokes = grid.positions(touched[:: 1 + len(touched) // _MOST_MEASURED]) * grid.spacing
    distances = KDTree(strokes).query(grid.positions(apart[::every]) * grid.spacing)[0]
    if (far := every * np.count_nonzero(distances > _NEAR_VOXELS * grid.finest)) >= _FEWEST_FAR:
        spot = scan.frame.user_position(grid.positions(apart[::every][[distances.argmax()]])[0])
        notice(f"This stroke also changed about {far:,} voxels far from it, as far away as voxel {spot}.")


def _size_below(values: np.ndarray, label: int, limit: float) -> int:
    """How many voxels have the label, or 0 if they are `limit` or more. A sample often shows that."""
    if np.count_nonzero(values[::_SAMPLE_GAP] == label) > _SAMPLE_MARGIN + 1.5 * limit / _SAMPLE_GAP:
        return 0
    size = sum(in_chunks(lambda start, stop: np.count_nonzero(values[start:stop] == label), len(values), size=2**20))
    return int(size) if size < limit else 0


def _joined(points: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Which points a path through the others joins to a source."""
    both = np.concatenate([points, sources])
    both -= both.min(axis=0)
    shape = tuple(both.max(axis=0) + 1)
    flat, marks = np.ravel_multi_index(tuple(both.T), shape), np.full(np.prod(shape), -1, np.int16)
    marks[flat] = 0
    return reached(marks, shape, flat[len(points) :])[flat[: len(points)]]
