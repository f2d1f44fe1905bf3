"""Warns of a correction that did more than its user may have seen."""

import numpy as np
from scipy.spatial import KDTree

from napari_lscut._support.compiled import in_chunks
from napari_lscut._support.notices import FAR_CHANGE, notice
from napari_lscut.engine.solve.connectivity import reached
from napari_lscut.engine.solve.constraints import Labelling

_LARGE_SHARE = 0.2
_NEAR_VOXELS = 10
_FEWEST_FAR = 10
_MOST_MEASURED = 5000
_SAMPLE_GAP = 251
_SAMPLE_MARGIN = 100


def warn_of_wide_changes(labelling: Labelling, touched: np.ndarray) -> None:
    """The `labelling` was changed by strokes at the voxels `touched`."""
    scan, grid, (changed, before) = labelling.scan, labelling.scan.grid, labelling.changes()
    after = labelling.values[changed]
    for label in np.setdiff1d(np.union1d(before, after), (0, scan.settings.background or 0)).tolist():
        lost, gained = np.count_nonzero(before == label), np.count_nonzero(after == label)
        limit = (lost + gained) / _LARGE_SHARE
        if 0 < (size := _count_up_to(labelling.values, label, limit + gained) + lost - gained) < limit:
            notice(f"That changed label {label} by {(lost + gained) / size:.0%}, so check its other slices.")
    if len(changed) < _FEWEST_FAR or not len(touched):
        return
    apart = changed[~_joined(grid.positions(changed), grid.positions(touched))]
    every = 1 + len(apart) // _MOST_MEASURED
    strokes = grid.positions(touched[:: 1 + len(touched) // _MOST_MEASURED]) * grid.spacing
    distances = KDTree(strokes).query(grid.positions(apart[::every]) * grid.spacing)[0]
    if (far := every * np.count_nonzero(distances > _NEAR_VOXELS * grid.finest)) >= _FEWEST_FAR:
        notice(f"{FAR_CHANGE} about {far:,} voxels far from it, up to {distances.max():.3g} mm away.")


def _count_up_to(values: np.ndarray, label: int, limit: float) -> float:
    """How many voxels have the label, or infinity if a sample shows that they are more than `limit`."""
    if np.count_nonzero(values[::_SAMPLE_GAP] == label) > _SAMPLE_MARGIN + 1.5 * limit / _SAMPLE_GAP:
        return np.inf
    counts = in_chunks(lambda start, stop: np.count_nonzero(values[start:stop] == label), len(values), size=2**20)
    return float(np.sum(counts))


def _joined(points: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Which points a path through the others joins to a source."""
    both = np.concatenate([points, sources])
    both -= both.min(axis=0)
    shape = tuple(both.max(axis=0) + 1)
    flat, marks = np.ravel_multi_index(tuple(both.T), shape), np.full(np.prod(shape), -1, np.int16)
    marks[flat] = 0
    return reached(marks, shape, flat[len(points) :])[flat[: len(points)]]
