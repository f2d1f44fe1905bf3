"""A box of a scan with standardised intensities, and the filters that work on it in millimetres."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from napari_lscut._support.compiled import inlined, kernel
from napari_lscut.model.prepare.blocks import Blocks
from napari_lscut.model.prepare.cells import block_factors
from napari_lscut.model.prepare.grid import Grid

_AIR = -500
# In Hounsfield units: the middle and the width of soft tissue.
_SOFT_TISSUE = (40.0, 300.0)
_THICK = 2
_BODY_CELLS = 30_000


@dataclass(frozen=True, eq=False)
class Patch:
    """`values` is (channels, *cells), as float32. `origin` is the first cell's middle, in millimetres."""

    values: np.ndarray
    spacing: np.ndarray
    origin: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    @cached_property
    def long(self) -> np.ndarray:
        return np.array(self.shape) > 1

    @property
    def extent(self) -> np.ndarray:
        return self.spacing * self.shape

    def with_values(self, values: np.ndarray) -> "Patch":
        return Patch(values, self.spacing, self.origin)

    def blurred(self, values: np.ndarray, sigma: float) -> np.ndarray:
        """Of any (channels, *cells)."""
        return resized(values, self.shape, sigma / self.spacing)

    def coarsened(self, side: float) -> "Patch":
        """With cells that are at least this long."""
        shape = np.clip(np.rint(self.extent / side), np.minimum(self.shape, 3), self.shape).astype(int)
        spacing = self.extent / shape
        return Patch(resized(self.values, shape), spacing, self.origin + (spacing - self.spacing) / 2)

    def positions(self) -> np.ndarray:
        """(3, *cells), in millimetres."""
        return np.indices(self.shape, np.float32) * column(self.spacing) + column(self.origin)

    def indices(self, positions: np.ndarray) -> np.ndarray:
        """The fractional cells at (3, ...) millimetres."""
        shape = (3, *[1] * (positions.ndim - 1))
        return (positions - column(self.origin).reshape(shape)) / column(self.spacing).reshape(shape)

    def at(self, positions: np.ndarray) -> np.ndarray:
        """(channels + 1, ...): the values at (3, ...) millimetres, and last whether the patch reaches there."""
        found = np.empty((len(self.values) + 1, positions[0].size), np.float32)
        _interpolate(self.values, self.indices(positions).astype(np.float32, copy=False).reshape(3, -1), found)
        return found.reshape(-1, *positions.shape[1:])

    def slopes(self, values: np.ndarray) -> list[np.ndarray]:
        """Per millimetre, along each axis that is long."""
        return [
            np.gradient(values, np.float32(self.spacing[axis]), axis=axis - 3) for axis in np.flatnonzero(self.long)
        ]


@dataclass(frozen=True, eq=False)
class Subject:
    """A scan. `pixels` is (*grid, channels), and the columns of `directions` say which way each axis runs."""

    pixels: np.ndarray
    grid: Grid
    directions: np.ndarray

    @property
    def extent(self) -> np.ndarray:
        return self.grid.spacing * self.grid.shape

    @property
    def is_ct(self) -> bool:
        sample = self.pixels[np.unravel_index(self.grid.sample, self.grid.shape)]
        return sample.shape[1] == 1 and bool(min(np.mean(sample < _AIR), np.mean(np.abs(sample) < -_AIR / 2)) > 0.02)

    @cached_property
    def body(self) -> tuple[np.ndarray, float]:
        """The middle and the radius of gyration of the brighter voxels, which padding does not move. In millimetres."""
        patch = self.patch(self.blocks(-self.extent, 2 * self.extent, _BODY_CELLS), in_hounsfield=False)
        values = patch.blurred(patch.values, self.extent.max() / 30).mean(axis=0)
        points = patch.positions()[:, values >= min(values.mean(), values.max())]
        return points.mean(axis=1, dtype=float), float(np.sqrt(points.var(axis=1).sum()) + patch.spacing.min())

    def place_of(self, positions: np.ndarray) -> np.ndarray:
        """Where (..., 3) millimetres lie in the body: in its radii from its middle, along the patient's axes."""
        middle, radius = self.body
        return (positions - middle) @ self.directions.T / radius

    def blocks(self, low: np.ndarray, high: np.ndarray, most_cells: float, side: float = 0) -> Blocks:
        """Between two corners in millimetres, with cells about `side` long, or longer if there would be too many."""
        spacing, shape = self.grid.spacing, np.array(self.grid.shape)
        first = np.clip(np.rint(low / spacing + 0.5), 0, np.maximum(shape - 2, 0)).astype(int)
        last = np.clip(np.rint(high / spacing + 0.5), np.minimum(first + 2, shape), shape).astype(int)
        factors = block_factors(tuple(last - first), spacing, (last - first).prod(), most_cells)
        while np.ceil((last - first) / factors).prod() > most_cells:  # a last, short cell counts too
            factors = block_factors(
                tuple(last - first), spacing, (last - first).prod(), (last - first).prod() / factors.prod() - 1
            )
        factors = np.maximum(factors, np.minimum(side / spacing + 0.3, (last - first) / 2).astype(int))
        return Blocks(self.grid, first, last, factors)

    def patch(self, blocks: Blocks, in_hounsfield: bool) -> Patch:
        """Its usual intensities run from about −0.5 to 0.5, and those beyond are squeezed."""
        means = np.moveaxis(blocks.means(self.pixels, None)[0], 3, 0).astype(float, order="C")
        for values in means:
            known = np.isfinite(values)
            sample = values[known][:: 1 + values.size // 50_000] if known.any() else np.zeros(1)
            if in_hounsfield:
                middle, width = _SOFT_TISSUE
            else:  # padding, or the zeros around a stripped brain, would make the range depend on the field of view
                above = sample[sample > sample.min()]
                low, high = np.quantile(above if len(above) > 0.05 * len(sample) else sample, (0.01, 0.98))
                middle, width = (low + high) / 2, (high - low) or np.ptp(sample) or 1
            values[~known] = sample.min()
            values[...] = np.arcsinh((values - middle) / width * 1.5) / 1.4
        origin = (blocks.low - 0.5) * self.grid.spacing + blocks.spacing / 2
        return Patch(means.astype(np.float32), blocks.spacing, origin)


def thick_axis(shape: Sequence[int], spacing: np.ndarray) -> int | None:
    """The one across a 2D image, or across thick slices."""
    if min(shape) == 1:
        return int(np.argmin(shape))
    return int(spacing.argmax()) if spacing.max() > _THICK * np.median(spacing) else None


def column(values: np.ndarray) -> np.ndarray:
    return np.asarray(values, np.float32).reshape(-1, 1, 1, 1)


def resized(values: np.ndarray, shape: Sequence[int], sigmas: Sequence[float] = (0, 0, 0)) -> np.ndarray:
    """(channels, *cells) over the same box in another `shape`, blurred by `sigmas` of its present cells."""
    for axis in (2, 1, 0):
        length, count = values.shape[1 + axis], int(shape[axis])
        sigma = max(sigmas[axis], 0.45 * np.sqrt(max((length / count) ** 2 - 1, 0)))
        if length != count or (sigma > 0.3 and length > 1):
            values = along_axis(values, _resampling(length, count, round(float(sigma), 2)), axis)
    return values


def along_axis(values: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
    """Multiplies each line of (channels, *cells). For a few hundred cells that is quicker than any filter."""
    before, after = values.shape[: 1 + axis], values.shape[2 + axis :]
    if not after:
        return (values.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(*before, -1)
    return (matrix @ values.reshape(*before, matrix.shape[1], -1)).reshape(*before, -1, *after)


def interpolation(places: np.ndarray, length: int) -> np.ndarray:
    """The matrix that reads a line at these fractional `places`."""
    return np.maximum(1 - np.abs(places.clip(0, length - 1)[:, None] - np.arange(length)), 0).astype(np.float32)


@lru_cache(128)
def _resampling(length: int, count: int, sigma: float) -> np.ndarray:
    places = (np.arange(count) + 0.5) * length / count - 0.5
    if sigma <= 0.3:
        return interpolation(places, length)
    squares = ((places[:, None] - np.arange(length)) / sigma) ** 2
    weights = np.where(squares < 12, np.exp(-np.minimum(squares, 12) / 2), 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


@inlined
def between(place: np.float32, length: int) -> tuple[int, int, np.float32, bool]:
    """The cells on either side, the share of the second, and whether the line reaches there."""
    at = min(max(place, np.float32(0)), np.float32(length - 1))
    return int(at), min(int(at) + 1, length - 1), at - np.float32(int(at)), length == 1 or abs(float(at - place)) < 0.6


@kernel
def _interpolate(values: np.ndarray, indices: np.ndarray, found: np.ndarray) -> None:
    channels, depth, height, width = values.shape
    for i in range(indices.shape[1]):
        z0, z1, dz, has_z = between(indices[0, i], depth)
        y0, y1, dy, has_y = between(indices[1, i], height)
        x0, x1, dx, has_x = between(indices[2, i], width)
        found[channels, i] = has_z and has_y and has_x
        for n in range(channels):
            a = values[n, z0, y0, x0] + dx * (values[n, z0, y0, x1] - values[n, z0, y0, x0])
            b = values[n, z0, y1, x0] + dx * (values[n, z0, y1, x1] - values[n, z0, y1, x0])
            c = values[n, z1, y0, x0] + dx * (values[n, z1, y0, x1] - values[n, z1, y0, x0])
            d = values[n, z1, y1, x0] + dx * (values[n, z1, y1, x1] - values[n, z1, y1, x0])
            near, far = a + dy * (b - a), c + dy * (d - c)
            found[n, i] = near + dz * (far - near)
