"""The voxels that take part, and their neighbourhoods."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_lscut._support.compiled import kernel

_SAMPLE = 20_000


@dataclass(frozen=True)
class Grid:
    """A 3D box of voxels, of which those `inside` take part. A 2D image is a box of depth 1."""

    inside: np.ndarray
    spacing: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inside.shape

    @cached_property
    def count(self) -> int:
        is_broadcast = not any(self.inside.strides)  # as for a large scan with no mask
        return self.inside.size if is_broadcast and self.inside.flat[0] else int(np.count_nonzero(self.inside))

    @cached_property
    def finest(self) -> float:
        long = np.array(self.shape) > 1
        return float(self.spacing[long].min() if long.any() else 1)

    @cached_property
    def sample(self) -> np.ndarray:
        """Voxels that stand for the whole, in rising order."""
        if self.count <= 2 * _SAMPLE:
            return np.flatnonzero(self.inside)
        # One from each run of voxels, which is steadier than a free draw.
        ranks = (np.arange(_SAMPLE) + np.random.default_rng(0).random(_SAMPLE)) * (self.count / _SAMPLE)
        ranks = ranks.astype(np.int64)
        return ranks if self.count == self.inside.size else _nth_inside(self.inside.ravel(), ranks)

    @cached_property
    def near(self) -> np.ndarray:
        """Offsets to a voxel's surroundings, itself included. They do not cross thick slices."""
        reach = [
            (-1, 0, 1) if n > 1 and s < 2 * self.finest else (0,) for n, s in zip(self.shape, self.spacing, strict=True)
        ]
        return np.array(list(itertools.product(*reach)))

    def positions(self, voxels: np.ndarray) -> np.ndarray:
        return np.stack(np.unravel_index(voxels, self.shape), axis=1)

    def shifted(self, voxels: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """(voxels, offsets): the voxel at each offset, or −1 if that is not inside."""
        return _shifted(self.inside, np.ascontiguousarray(voxels), np.ascontiguousarray(offsets))

    def surroundings(self, values: np.ndarray, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of `values`, which may be of any type, around each voxel."""
        around = self.shifted(voxels, self.near)
        rows = np.where(around >= 0, np.arange(around.size).reshape(around.shape), -1)
        return moments(values[around.ravel()].astype(np.float32), rows)


@kernel
def moments(values: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance, by channel, of each group of rows. Entries of −1 are skipped."""
    means, variances = np.zeros((len(groups), values.shape[1])), np.zeros((len(groups), values.shape[1]))
    for group in range(len(groups)):
        for channel in range(values.shape[1]):
            count, total, squares = 0, 0.0, 0.0
            for row in groups[group]:
                if row >= 0:
                    value = np.float64(values[row, channel])
                    count, total, squares = count + 1, total + value, squares + value * value
            if count:
                means[group, channel] = total / count
                variances[group, channel] = max(squares / count - (total / count) ** 2, 0.0)
    return means, variances


@kernel
def _shifted(inside: np.ndarray, voxels: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    depth, height, width = inside.shape
    found = np.empty((len(voxels), len(offsets)), np.int64)
    for n in range(len(voxels)):
        line, x0 = divmod(voxels[n], width)
        z0, y0 = divmod(line, height)
        for d in range(len(offsets)):
            z, y, x = z0 + offsets[d, 0], y0 + offsets[d, 1], x0 + offsets[d, 2]
            there = 0 <= z < depth and 0 <= y < height and 0 <= x < width and inside[z, y, x]
            found[n, d] = (z * height + y) * width + x if there else -1
    return found


@kernel
def _nth_inside(inside: np.ndarray, ranks: np.ndarray) -> np.ndarray:
    found = np.empty(len(ranks), np.int64)
    i, seen = -1, -1
    for n in range(len(ranks)):
        while seen < ranks[n]:
            i += 1
            seen += inside[i]
        found[n] = i
    return found
