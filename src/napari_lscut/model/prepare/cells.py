"""A coarse grid over the image, on which distances and smooth fields are cheap."""

from dataclasses import dataclass

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel

_RUN = 2048
_TOLERANCE = 4.0
_NARROWING = 0.9  # the noise falls with each round


@dataclass(frozen=True)
class Cells:
    """Blocks of voxels, with a rim of dead cells so that no step leaves the grid.

    `values` is each cell's mean intensity by channel, and `size` its edge lengths. A voxel's `parent` is the
    nearby cell that looks most like it, so that what cells know follows the image's edges and not the blocks'.
    """

    shape: tuple[int, ...]
    size: np.ndarray
    live: np.ndarray
    values: np.ndarray
    parent: np.ndarray


def block_factors(shape: tuple[int, ...], spacing: np.ndarray, voxels: int, most_cells: float) -> np.ndarray:
    """Voxels to a cell along each axis: as few as `most_cells` allows, for cells that are nearly cubes."""
    factors = np.ones(len(shape), int)
    while voxels / factors.prod() > most_cells and (factors < shape).any():
        edges = np.where(factors < shape, (factors + 0.5) * spacing, np.inf)
        # Axes of equal spacing grow together, so that their order does not matter.
        factors += edges <= 1.05 * edges.min()
    return factors


def coarsen(image: np.ndarray, inside: np.ndarray, spacing: np.ndarray, factors: np.ndarray) -> Cells:
    """`image` is (voxels, channels) on the 3D grid of `inside`."""
    cell_of, sides = zip(*map(split_axis, inside.shape, factors), strict=True)
    shape = tuple(int(axis[-1]) + 2 for axis in cell_of)
    strides = (shape[1] * shape[2], shape[2], 1)
    offsets = tuple(axis * stride for axis, stride in zip(cell_of, strides, strict=True))
    values = np.zeros((np.prod(shape), image.shape[1]), np.float32)
    counts = np.zeros(len(values), np.int32)
    layers = np.searchsorted(cell_of[0], np.arange(1, shape[0]))
    in_chunks(_add_up, shape[0] - 2, layers, image, inside, offsets, values, counts, size=max(1, shape[0] // 8))
    values /= np.maximum(counts, 1)[:, None]
    parent = np.zeros(inside.size, np.int32)
    steps = tuple(side * stride for side, stride in zip(sides, strides, strict=True))
    means = np.where(counts > 0, values[:, 0], np.float32(np.inf))
    in_chunks(_adopt, len(inside), image, inside, offsets, steps, values, means, parent, size=8)
    return Cells(shape, spacing * factors, counts > 0, values, parent)


def denoise(cells: Cells, noise: float, rounds: int) -> None:
    """In place: each round averages a cell with the neighbours that differ from it by little more than `noise`."""
    near = (np.array(cells.shape) > 3) & (cells.size < 2 * cells.size.min())
    steps = np.array([cells.shape[1] * cells.shape[2], cells.shape[2], 1])[near]
    before, present = np.empty_like(cells.values.T, order="C"), cells.live.astype(np.float32)
    after, rim = np.ascontiguousarray(cells.values.T), int(steps.max(initial=0))
    for done in range(rounds):
        tolerance, before[...] = np.float32(_TOLERANCE * noise / (1 + done) ** _NARROWING), after
        in_chunks(_diffuse, len(present) - 2 * rim, rim, before, present, np.r_[steps, -steps], tolerance, after)
    cells.values[...] = after.T


def split_axis(length: int, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """Each voxel's cell, from 1, and the side of it that the voxel is on. Both are the same from either end."""
    count = -(-length // factor)
    if length % 2 and not count % 2:  # the middle voxel needs a middle cell
        count += 1
    twice_from_middle = 2 * np.arange(length) - (length - 1)
    away = np.abs(twice_from_middle) * count
    half = (away + length) // (2 * length) * 2 if count % 2 else away // (2 * length) * 2 + 1
    cell = (np.sign(twice_from_middle) * half + count - 1) // 2
    centre = np.bincount(cell, np.arange(length)) / np.maximum(np.bincount(cell), 1)
    return cell + 1, np.sign(np.arange(length) - centre[cell]).astype(np.int64)


@kernel
def _add_up(
    start: int,
    stop: int,
    layers: np.ndarray,
    image: np.ndarray,
    inside: np.ndarray,
    offsets: tuple[np.ndarray, ...],
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    _, height, width = inside.shape
    for z in range(layers[start], layers[stop]):
        for y in range(height):
            for x in range(width):
                if inside[z, y, x]:
                    cell = offsets[0][z] + offsets[1][y] + offsets[2][x]
                    counts[cell] += 1
                    for channel in range(image.shape[1]):
                        sums[cell, channel] += image[(z * height + y) * width + x, channel]


@kernel
def _adopt(
    start: int,
    stop: int,
    image: np.ndarray,
    inside: np.ndarray,
    offsets: tuple[np.ndarray, ...],
    steps: tuple[np.ndarray, ...],
    values: np.ndarray,
    means: np.ndarray,
    parent: np.ndarray,
) -> None:
    """`means` is the first channel of `values`, and infinite in dead cells."""
    (_, height, width), first = inside.shape, image[:, 0]
    for z in range(start, stop):
        for y in range(height):
            for x in range(width):
                if not inside[z, y, x]:
                    continue
                i, own = (z * height + y) * width + x, offsets[0][z] + offsets[1][y] + offsets[2][x]
                best, nearest = own, np.float32(np.inf)
                for corner in range(8):
                    cell = own + (corner >> 2) * steps[0][z] + (corner >> 1 & 1) * steps[1][y]
                    cell += (corner & 1) * steps[2][x]
                    squared = (first[np.uint64(i)] - means[np.uint64(cell)]) ** 2
                    for channel in range(1, image.shape[1]):
                        squared += (image[i, channel] - values[cell, channel]) ** 2
                    best = cell if squared < nearest else best
                    nearest = min(nearest, squared)
                parent[i] = best


@kernel
def _diffuse(
    start: int,
    stop: int,
    rim: int,
    values: np.ndarray,
    live: np.ndarray,
    steps: np.ndarray,
    tolerance: np.float32,
    smooth: np.ndarray,
) -> None:
    """`values` is (channels, cells), and the first and last `rim` cells are dead. The loops suit vector code."""
    scratch, one, share = np.empty(_RUN, np.float32), np.float32(1), np.float32(1 / (len(steps) + 1))
    for first in range(rim + start, rim + stop, _RUN):
        last = min(first + _RUN, rim + stop)
        weights, own_live = scratch[: last - first], live[first:last]
        for step in steps:
            weights[:] = 0
            for channel in range(len(values)):
                own, other = values[channel, first:last], values[channel, first + step : last + step]
                for n in range(len(weights)):
                    weights[n] += ((other[n] - own[n]) / tolerance) ** 2
            other_live = live[first + step : last + step]
            for n in range(len(weights)):
                weights[n] = share * own_live[n] * other_live[n] / (one + weights[n] * weights[n])
            for channel in range(len(values)):
                own, other = values[channel, first:last], values[channel, first + step : last + step]
                out = smooth[channel, first:last]
                for n in range(len(weights)):
                    out[n] += weights[n] * (other[n] - own[n])
