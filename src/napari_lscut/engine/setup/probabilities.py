"""Another tool's probabilities, checked, as costs on the grid."""

from collections.abc import Mapping
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import LARGEST_LABEL, MOST_LABELS
from napari_lscut.engine.setup.frame import same_grid
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Painted, Strokes

Probabilities = ArrayLike | Mapping[int, ArrayLike]
Maps = dict[int, np.ndarray]
_LEAST = 1e-6
_ROUNDING = 1e-4


def maps_by_label(given: Probabilities) -> Maps:
    if isinstance(given, Mapping):
        for label in given:
            if isinstance(label, bool) or not isinstance(label, Integral) or not 0 < label <= LARGEST_LABEL:
                raise InputError(
                    f"probabilities has a map for {label!r}, and labels are whole numbers above 0. "
                    "Give the background a label too, and name it with background."
                )
        maps = {int(label): real_array(given[label], f"the probabilities of label {label}") for label in sorted(given)}
    else:
        stack = real_array(given, "probabilities")
        if stack.ndim not in (3, 4):
            raise InputError(f"probabilities must be (*grid, labels) or a dict of maps, not of shape {stack.shape}.")
        maps = dict(enumerate(np.moveaxis(stack, -1, 0), 1))
    if not 2 <= len(maps) <= MOST_LABELS:
        raise InputError(
            f"There are probabilities for {len(maps)} labels, and 2 to {MOST_LABELS} are needed. "
            "Put the labels on the last axis, and include the background's map, such as 1 − p."
        )
    return maps


def costs_of(maps: Maps, scan: Scan) -> np.ndarray:
    """(voxels inside, labels): `−log` of each label's share. So percentages and bytes serve as well."""
    grid = scan.image.grid
    memory.require(10.0 * grid.count * len(maps), f"Probabilities for {grid.count:,} voxels and {len(maps)} labels")
    table = np.empty((grid.count, len(maps)), np.float32)
    for column, (label, values) in enumerate(maps.items()):
        name = f"the probabilities of label {label} (labels go on the last axis)"
        table[:, column] = scan.frame.crop(same_grid(values, name, scan.frame.shape))[grid.inside]
    if not np.isfinite(table).all():
        raise InputError("The probabilities hold NaN or infinite values. Set them to 0, or mask those voxels.")
    if table.min() < -_ROUNDING:
        raise InputError(f"The probabilities go down to {table.min():g}. If they are logits, take their softmax.")
    totals = np.maximum(table, 0, out=table).sum(axis=1, keepdims=True)
    if empty := np.count_nonzero(totals == 0):
        notice(f"{empty:,} voxels have a probability of 0 for every label, so their neighbours decide.")
        table[totals[:, 0] == 0], totals[totals == 0] = 1, len(maps)
    table /= totals
    return np.negative(np.log(np.maximum(table, _LEAST, out=table), out=table), out=table)


def likeliest_voxels(labels: list[int], costs: np.ndarray, grid: Grid) -> Painted:
    """They stand in for strokes wherever a label's appearance or place is asked for."""
    inside = np.flatnonzero(grid.inside)
    winners = costs[np.searchsorted(inside, grid.sample)].argmin(axis=1)
    return {
        label: Strokes(grid, np.union1d(grid.sample[winners == column], inside[[costs[:, column].argmin()]]))
        for column, label in enumerate(labels)
    }
