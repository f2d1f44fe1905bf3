"""Three ways to look at each voxel, each binned so that a label's likelihood is one look-up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import kernel, on_threads
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.standardised import Standardised

_BINS = {1: 512, 2: 96, 3: 36}
_TEXTURE_BINS = 24
_LEVELS = 4096


class BinnedView(NamedTuple):
    """Voxel `i` lies in bin `code[i]`. Only bins that hold voxels are kept.

    Each has its `place` in a cube of side `bins`, the `value` at its centre, and its `share` of the voxels.
    """

    code: np.ndarray
    bins: int
    place: np.ndarray
    value: np.ndarray
    share: np.ndarray


def make_views(standard: Standardised, grid: Grid) -> list[BinnedView]:
    """The voxel itself; a blur of σ = 1; and its surroundings: a blur of σ = 3, the detail, and the roughness."""
    values, edges = standard.values, standard.edges
    blurred = on_threads(lambda column: _blur(np.ascontiguousarray(column), grid, (1, 1)), values.T)
    sharp = blurred[0] if edges is values else _blur(edges[:, 0], grid, (1, 1))
    rough = _blur(np.abs(edges[:, 0] - sharp), grid, (1, 2))
    np.log(np.add(rough, np.float32(0.1 * standard.noise), out=rough), out=rough)
    wide = _blur(sharp, grid, (2, 4))
    bins = _BINS[values.shape[1]]
    columns = [(list(values.T), bins), (blurred, bins), ([wide, sharp - wide, rough], _TEXTURE_BINS)]
    return on_threads(lambda view: _binned(*view, grid.inside.ravel()), columns)


def _blur(values: np.ndarray, grid: Grid, gaps: Sequence[int]) -> np.ndarray:
    """Passes of (1, 2, 1) whose taps are `gaps` of the finest voxels apart. Nothing is drawn from outside the mask."""
    spare = [np.empty(len(values), np.float32) for _ in range(2)]
    inside, passes = grid.inside.ravel(), 0
    for gap in gaps:
        for axis, length in enumerate(grid.shape):
            apart = int(gap * grid.finest / grid.spacing[axis] + 0.45)
            if 0 < apart < length:
                stride = int(np.prod(grid.shape[axis + 1 :]))
                _blur_along(values, inside, length * stride, apart * stride, spare[passes % 2])
                values, passes = spare[passes % 2], passes + 1
    return values if passes else values.copy()


def _binned(columns: Sequence[np.ndarray], bins: int, inside: np.ndarray) -> BinnedView:
    code, centres = np.zeros(len(inside), np.uint16), []
    for column in map(np.ascontiguousarray, columns):
        low, high = _extremes(column, inside)
        per_unit = (_LEVELS - 1) / (high - low) if high - low > 1e-6 else 0.0
        # Narrow bins where voxels are many, yet enough of them where voxels are few.
        density = np.sqrt(ndimage.gaussian_filter1d(_count_levels(column, inside, low, per_unit), 16))
        density += 0.2 * density.mean()
        position = (np.cumsum(density) - density / 2) * (bins / density.sum())
        centres.append(np.interp(np.arange(bins) + 0.5, position, np.linspace(low, high, _LEVELS)))
        _add_digit(column, inside, low, per_unit, position.astype(np.uint16), bins, code)
    counts = _count_levels(code, inside, 0.0, 1.0, bins ** len(columns))
    _renumber(np.maximum(np.cumsum(counts > 0) - 1, 0).astype(np.uint16), code)
    place = np.stack(np.unravel_index(np.flatnonzero(counts), (bins,) * len(columns)), axis=1)
    value = np.stack([centre[at] for centre, at in zip(centres, place.T, strict=True)], axis=1)
    return BinnedView(code, bins, place, value.astype(np.float32), counts[counts > 0] / counts.sum())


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
def _count_levels(
    column: np.ndarray, inside: np.ndarray, low: float, per_unit: float, levels: int = _LEVELS
) -> np.ndarray:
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
