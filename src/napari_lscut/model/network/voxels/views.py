"""Three ways to look at each voxel, each binned so that a label's likelihood is one look-up."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import kernel, on_threads
from napari_lscut.model.network.voxels.paths import Paths
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.standardised import Standardised

# By the number of components, of which the first has the most signal.
_BINS = {1: (512,), 2: (96, 64), 3: (32, 16, 12)}
_SURROUNDINGS_BINS = (24, 20, 16)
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
    """The voxel itself; a blur of σ = 1; and its surroundings, which are a blur of σ = 3, the detail and the roughness.

    `noise` is the deviation between neighbours within a tissue.
    """

    grid: Grid
    plain: BinnedView
    blurred: BinnedView
    surroundings: BinnedView
    paths: Paths
    noise: float

    @property
    def binned(self) -> tuple[BinnedView, ...]:
        return self.plain, self.blurred, self.surroundings


def make_views(standard: Standardised, grid: Grid, paths: Paths) -> Views:
    columns, edges = [np.ascontiguousarray(column) for column in standard.values.T], standard.edges[:, 0]
    blurred = on_threads(lambda column: _blur(column, grid, (1, 1)), columns)
    sharp = blurred[0] if len(columns) == 1 else _blur(edges, grid, (1, 1))
    rough, wide = on_threads(
        lambda job: _blur(job[0], grid, job[1]), [(np.abs(edges - sharp), (1, 2)), (sharp, (2, 4))]
    )
    np.log(np.add(rough, np.float32(0.1 * standard.noise), out=rough), out=rough)
    jobs = [
        (columns, _BINS[len(columns)]),
        (blurred, _BINS[len(columns)]),
        ([wide, sharp - wide, rough], _SURROUNDINGS_BINS),
    ]
    plain, blur, surroundings = on_threads(lambda job: _binned(*job, grid.inside.ravel()), jobs)
    return Views(grid, plain, blur, surroundings, paths, standard.noise)


def _blur(values: np.ndarray, grid: Grid, gaps: Sequence[int]) -> np.ndarray:
    """Passes of (1, 2, 1) whose taps are `gaps` of the finest voxels apart. Nothing is drawn from outside the mask."""
    spare = [np.empty(len(values), np.float32) for _ in range(2)]
    taps = [(axis, int(gap * grid.finest / grid.spacing[axis] + 0.45)) for gap in gaps for axis in range(3)]
    for done, (axis, apart) in enumerate((axis, apart) for axis, apart in taps if 0 < apart < grid.shape[axis]):
        stride = int(np.prod(grid.shape[axis + 1 :]))
        _blur_along(values, grid.inside.ravel(), grid.shape[axis] * stride, apart * stride, spare[done % 2])
        values = spare[done % 2]
    return values


def _binned(columns: Sequence[np.ndarray], shape: tuple[int, ...], inside: np.ndarray) -> BinnedView:
    code, centres = np.zeros(len(inside), np.uint16), []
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
