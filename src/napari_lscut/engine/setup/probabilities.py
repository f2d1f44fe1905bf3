"""Another tool's probabilities, checked, as costs on the grid."""

from collections.abc import Callable, Mapping
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory
from napari_lscut._support.compiled import in_chunks
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import LARGEST_LABEL, MOST_LABELS
from napari_lscut.engine.setup.frame import Crop, same_grid
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Painted, Strokes

Probabilities = ArrayLike | Mapping[int, ArrayLike]
Maps = dict[int, np.ndarray]
_LEAST = 1e-6
_ROUNDING = 1e-4
_SLAB = 2**20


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


class ProbabilityMaps:
    """The maps on the scan's grid. `winners` is the position of each voxel's likeliest label."""

    def __init__(self, maps: Maps, frame: Crop, grid: Grid) -> None:
        self.labels, self._grid = list(maps), grid
        self._maps = [
            frame.crop(same_grid(one, f"the probabilities of label {label} (labels go on the last axis)", frame.shape))
            for label, one in maps.items()
        ]
        self.winners = np.zeros(grid.shape, np.uint8)
        slabs = in_chunks(self._survey, grid.shape[0], size=_SLAB // grid.inside[0].size)
        empty, peaks, voxels = map(np.array, zip(*filter(None, slabs), strict=True))
        if empty.any():
            notice(f"{empty.sum():,} voxels have a probability of 0 for every label, so their neighbours decide.")
        self._surest = voxels[peaks.argmax(axis=0), range(len(maps))]

    def costs(self, sample: Callable[[np.ndarray], np.ndarray], inside: np.ndarray) -> np.ndarray:
        """(voxels `inside`, labels): `−log` of each label's share, in the part that `sample` takes of a map."""
        count, labels = np.count_nonzero(inside), len(self.labels)
        memory.require(10.0 * count * labels, f"Probabilities for {count:,} voxels and {labels} labels")
        # A cell's middle may lie outside the mask, where the maps may hold anything.
        shares = _as_shares(np.nan_to_num(self._table(sample, inside), copy=False, posinf=0))
        return np.negative(np.log(np.maximum(shares, _LEAST, out=shares), out=shares), out=shares)

    def likeliest(self) -> Painted:
        """Voxels that stand in for strokes wherever a label's appearance or place is asked for."""
        grid, winners = self._grid, self.winners.flat[self._grid.sample]
        return {
            label: Strokes(grid, np.union1d(grid.sample[winners == column], self._surest[[column]]))
            for column, label in enumerate(self.labels)
        }

    def _table(self, sample: Callable[[np.ndarray], np.ndarray], inside: np.ndarray) -> np.ndarray:
        table = np.empty((np.count_nonzero(inside), len(self._maps)), np.float32)
        for column, one in enumerate(self._maps):
            table[:, column] = sample(one)[inside]
        return table

    def _survey(self, start: int, stop: int) -> tuple[int, np.ndarray, np.ndarray] | None:
        """Checks a slab. Returns how many voxels have no probability, and each label's largest share and its voxel."""
        inside = self._grid.inside[start:stop]
        if not len(table := self._table(lambda one: one[start:stop], inside)):
            return None
        if not np.isfinite(table).all():
            raise InputError("The probabilities hold NaN or infinite values. Set them to 0, or mask those voxels.")
        if table.min() < -_ROUNDING:
            raise InputError(f"The probabilities go down to {table.min():g}. If they are logits, take their softmax.")
        empty, shares = np.count_nonzero(table.max(axis=1) <= 0), _as_shares(table)
        self.winners[start:stop][inside] = shares.argmax(axis=1)
        return int(empty), shares.max(axis=0), start * inside[0].size + np.flatnonzero(inside)[shares.argmax(axis=0)]


def _as_shares(table: np.ndarray) -> np.ndarray:
    """In place. So percentages and bytes serve as well."""
    totals = np.maximum(table, 0, out=table).sum(axis=1, keepdims=True)
    table[totals[:, 0] == 0], totals[totals == 0] = 1, table.shape[1]
    return np.divide(table, totals, out=table)
