"""Two ways to look at each voxel, each binned so that a label's likelihood is one look-up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import kernel, on_threads
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.standardised import Standardised

# By the number of components, of which the first has the most signal.
_BINS = {1: (512,), 2: (96, 64), 3: (32, 16, 12)}
MOST_BINS = max(int(np.prod(bins)) for bins in _BINS.values())
_LEVELS = 4096


class BinnedView(NamedTuple):
    """Voxel `i` lies in bin `code[i]`. Only bins that hold voxels are kept.

    Each has its `place` in a box of `bins`, the `value` at its centre, and its `share` of the voxels.
    """

    code: np.ndarray
    bins: tuple[int, ...]
    place: np.ndarray
    value: np.ndarray
    share: np.ndarray


class Views(NamedTuple):
    """The voxel itself, and a blur of σ = 1. `noise` is the deviation between neighbours within a tissue."""

    grid: Grid
    plain: BinnedView
    blurred: BinnedView
    noise: float


def make_views(standard: Standardised, grid: Grid) -> Views:
    def view(blur: bool) -> BinnedView:
        columns = [np.ascontiguousarray(column) for column in standard.values.T]
        return _binned([_blur(column, grid) for column in columns] if blur else columns, grid.inside.ravel())

    plain, blurred = on_threads(view, (False, True))
    return Views(grid, plain, blurred, standard.noise)


def _blur(values: np.ndarray, grid: Grid) -> np.ndarray:
    """Two passes of (1, 2, 1), but none across thick slices. Nothing is drawn from outside the mask."""
    spare = [np.empty(len(values), np.float32) for _ in range(2)]
    axes = [axis for axis, length in enumerate(grid.shape) if length > 1 and grid.spacing[axis] < 1.8 * grid.finest]
    for done, axis in enumerate(2 * axes):
        stride = int(np.prod(grid.shape[axis + 1 :]))
        _blur_along(values, grid.inside.ravel(), grid.shape[axis] * stride, stride, spare[done % 2])
        values = spare[done % 2]
    return values


def _binned(columns: Sequence[np.ndarray], inside: np.ndarray) -> BinnedView:
    code, centres, shape = np.zeros(len(inside), np.uint16), [], _BINS[len(columns)]
    for column, bins in zip(columns, shape, strict=True):
        low, high = _extremes(column, inside)
        per_unit = (_LEVELS - 1) / (high - low) if high - low > 1e-6 else 0.0
        # Narrow bins where voxels are many, yet enough of them where voxels are few.
        density = np.sqrt(ndimage.gaussian_filter1d(_count_levels(column, inside, low, per_unit, _LEVELS), 16))
        density += 0.2 * density.mean()
        position = (np.cumsum(density) - density / 2) * (bins / density.sum())
        centres.append(np.interp(np.arange(bins) + 0.5, position, np.linspace(low, high, _LEVELS)))
        _add_digit(column, inside, low, per_unit, position.astype(np.uint16), bins, code)
    counts = _count_levels(code, inside, 0.0, 1.0, int(np.prod(shape)))
    _renumber(np.maximum(np.cumsum(counts > 0) - 1, 0).astype(np.uint16), code)
    place = np.stack(np.unravel_index(np.flatnonzero(counts), shape), axis=1)
    value = np.stack([centre[at] for centre, at in zip(centres, place.T, strict=True)], axis=1)
    return BinnedView(code, shape, place, value.astype(np.float32), counts[counts > 0] / counts.sum())


@kernel
def _blur_along(values: np.ndarray, inside: np.ndarray, period: int, step: int, blurred: np.ndarray) -> None:
    quarter = np.float32(0.25)
    for first in range(0, len(values), period):
        own, live, out = values[first : first + period], inside[first : first + period], blurred[first : first + period]
        for i in range(period):
            out[i] = own[i]
        later, live_later, out_later = own[step:], live[step:], out[step:]
        for i in range(period - step):
            out[i] += quarter * (later[i] - own[i]) * np.float32(live_later[i])
        for i in range(period - step):
            out_later[i] += quarter * (own[i] - later[i]) * np.float32(live[i])


@kernel
def _extremes(column: np.ndarray, inside: np.ndarray) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for i in range(len(column)):
        if inside[i]:
            low, high = min(low, column[i]), max(high, column[i])
    return low, high


@kernel
def _count_levels(column: np.ndarray, inside: np.ndarray, low: float, per_unit: float, levels: int) -> np.ndarray:
    counts = np.zeros(levels, np.int64)
    for i in range(len(column)):
        if inside[i]:
            counts[np.uint32(np.int32((column[i] - low) * per_unit + 0.5))] += 1
    return counts.astype(np.float64)


@kernel
def _add_digit(
    column: np.ndarray, inside: np.ndarray, low: float, per_unit: float, digit: np.ndarray, base: int, code: np.ndarray
) -> None:
    for i in range(len(column)):
        if inside[i]:
            code[i] = code[i] * base + digit[np.uint32(np.int32((column[i] - low) * per_unit + 0.5))]


@kernel
def _renumber(number: np.ndarray, code: np.ndarray) -> None:
    for i in range(len(code)):
        code[i] = number[code[i]]
