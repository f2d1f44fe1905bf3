"""A turned, bent and resized piece of a case, as a new canvas."""

import numba
import numpy as np
from scipy.spatial.transform import Rotation

from training.scenes.canvas import Canvas, Form
from training.scenes.random import RandomGenerator
from training.scenes.sources import Case


class Piece:
    """It holds one of the `spots`, which are positions in the case, and has at most about `most_voxels`.

    `step` is its pixels' side in the case's finest spacing. A `slab` so thick is projected, as in a radiograph.
    """

    def __init__(
        self,
        rng: RandomGenerator,
        case: Case,
        form: Form,
        spots: np.ndarray,
        step: float,
        most_voxels: float,
        *,
        margin: float | None = None,
        slab: float = 0,
    ) -> None:
        """With a `margin`, in shares of their box, it is cropped around the spots."""
        self.rng, self._case, flat = rng, case, form == "flat"
        is_even = case.truth.shape[2] > 1 and case.spacing.max() < 2.1
        order = rng.numpy.permutation(3) if is_even else np.array([*rng.numpy.permutation(2), 2])
        spacing, lengths, spots = case.spacing[order], np.array(case.truth.shape)[order], spots[:, order]
        low, high = np.full(3, -0.5), lengths - 0.5
        if margin is not None:
            room = margin * (np.ptp(spots, axis=0) * spacing).max() / spacing * rng.numpy.uniform(0.6, 1.4, (2, 3)) + 2
            low, high = np.maximum(spots.min(axis=0) - room[0], low), np.minimum(spots.max(axis=0) + room[1], high)
        extent = (high - low) * spacing * (rng.numpy.uniform(0.8, 1.05, 3) if margin is None else 1)

        ratio = rng.scale(2, 8) if form == "thick" else rng.pick((1, 1, 1, 1.6))
        excess = np.prod(extent[:2] / step) * (1 if flat else extent[2] / max(step * ratio, spacing[2])) / most_voxels
        if excess > 1 and rng.odds(0.5):  # otherwise it is cropped
            step *= min(excess ** (1 / 2 if flat else 1 / 3), 1.8)
        thickness = max(min(step * ratio, extent[2] / 7), step)
        steps = np.array([step, step, thickness if is_even else spacing[2] * max(round(thickness / spacing[2]), 1)])
        shape = np.maximum(extent / steps, (24, 24, 4))
        shape[2] = 1 if flat else shape[2]
        while shape.prod() > most_voxels:
            shape[(shape * steps * rng.numpy.uniform(0.7, 1.3, 3) * (shape > 20)).argmax()] *= 0.9
        self.shape = tuple(np.rint(shape).astype(int).tolist())
        self.spacing = np.array([1, 1, 1 if flat else max(steps[2] / step, 1)])

        angles = rng.numpy.normal(0, 0.2, 3) * (is_even, is_even, 1.3) * rng.pick((0.2, 1))
        stretch = np.exp(rng.numpy.normal(0, 0.07, 3) * (1, 1, is_even))
        matrix = Rotation.from_rotvec(angles).as_matrix() * (steps * stretch) / spacing[:, None]
        half = np.minimum(np.array(self.shape) * steps / spacing, high - low) / 2 * (1, 1, not flat)
        centre = np.clip(rng.pick(spots) + half * rng.numpy.uniform(-0.6, 0.6, 3), low + half, high - half)
        offset = centre - matrix @ (np.array(self.shape) - 1) / 2
        offset[2] = offset[2] if is_even else np.rint(offset[2])
        # A thick slice is the mean of the thin ones within it.
        depth = slab or (0 if flat else steps[2])
        count = int(np.clip(round(depth / spacing[2]), 1, 12 if slab else 4))
        layers = ((np.arange(count) + 0.5) / count - 0.5)[:, None] * matrix[:, 2] * depth / steps[2]
        grain = max(self.shape[:2]) * rng.scale(0.12, 0.4)
        bend = grain * step * rng.between(0, 0.09) / spacing * (1, 1, is_even)
        bends = np.stack([rng.field(self.shape, self.spacing, grain) * np.float32(one) for one in bend])
        back = np.argsort(order)
        self._placing = (matrix[back], np.ascontiguousarray((offset + layers)[:, back]), bends[back])

    def canvas(self, channels: int) -> Canvas:
        return Canvas(self.rng, self.shape, self.spacing, channels)

    def image(self) -> np.ndarray:
        assert self._case.image is not None
        return _interpolate(self._case.image, *self._placing)

    def labels(
        self, table: np.ndarray, tones: np.ndarray | None = None, favour: np.ndarray | None = None, sharpness: float = 1
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The truth, the case's own labels, and the mix of those labels' `tones`, with partial volumes.

        A voxel's truth is the entry of `table` that fills most of it, each weighed by its `favour`.
        """
        tones = np.zeros((256, 0)) if tones is None else tones
        favour = np.ones(256) if favour is None else favour
        return _vote(self._case.truth, table, tones.astype(np.float32), favour, float(sharpness), *self._placing)


@numba.njit(inline="always")
def _between(at: float, length: int, sharpness: float) -> tuple[int, int, float]:
    at = min(max(at, 0.0), length - 1.0)
    low = int(at)
    return low, min(low + 1, length - 1), min(max((at - low - 0.5) * sharpness + 0.5, 0.0), 1.0)


@numba.njit(inline="always")
def _place(matrix: np.ndarray, bends: np.ndarray, axis: int, i: int, j: int, k: int) -> float:
    return matrix[axis, 0] * i + matrix[axis, 1] * j + matrix[axis, 2] * k + bends[axis, i, j, k]


@numba.njit(cache=True)
def _interpolate(image: np.ndarray, matrix: np.ndarray, offsets: np.ndarray, bends: np.ndarray) -> np.ndarray:
    found = np.zeros((*bends.shape[1:], image.shape[3]), np.float32)
    for i, j, k, layer in np.ndindex(*bends.shape[1:], len(offsets)):
        x0, x1, dx = _between(_place(matrix, bends, 0, i, j, k) + offsets[layer, 0], image.shape[0], 1.0)
        y0, y1, dy = _between(_place(matrix, bends, 1, i, j, k) + offsets[layer, 1], image.shape[1], 1.0)
        z0, z1, dz = _between(_place(matrix, bends, 2, i, j, k) + offsets[layer, 2], image.shape[2], 1.0)
        for n in range(image.shape[3]):
            for x, across in ((x0, 1 - dx), (x1, dx)):
                for y, along in ((y0, 1 - dy), (y1, dy)):
                    found[i, j, k, n] += across * along * ((1 - dz) * image[x, y, z0, n] + dz * image[x, y, z1, n])
    return found / np.float32(len(offsets))


@numba.njit(cache=True)
def _vote(
    parts: np.ndarray,
    table: np.ndarray,
    tones: np.ndarray,
    favour: np.ndarray,
    sharpness: float,
    matrix: np.ndarray,
    offsets: np.ndarray,
    bends: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    shape = bends.shape[1:]
    truth, nearest = np.empty(shape, np.uint8), np.empty(shape, np.uint8)
    mixed = np.zeros((*shape, tones.shape[1]), np.float32)
    shares, votes, met = np.zeros(256), np.zeros(256), np.empty(256, np.uint8)
    for i, j, k in np.ndindex(shape):
        count = 0
        for layer in range(len(offsets)):
            x0, x1, dx = _between(_place(matrix, bends, 0, i, j, k) + offsets[layer, 0], parts.shape[0], sharpness)
            y0, y1, dy = _between(_place(matrix, bends, 1, i, j, k) + offsets[layer, 1], parts.shape[1], sharpness)
            z0, z1, dz = _between(_place(matrix, bends, 2, i, j, k) + offsets[layer, 2], parts.shape[2], sharpness)
            for corner in range(8):
                part = parts[x1 if corner & 4 else x0, y1 if corner & 2 else y0, z1 if corner & 1 else z0]
                if shares[part] == 0:
                    met[count], count = part, count + 1
                share = (dx if corner & 4 else 1 - dx) * (dy if corner & 2 else 1 - dy) * (dz if corner & 1 else 1 - dz)
                shares[part] += share + 1e-9
        best, fullest = table[met[0]], met[0]
        for at in range(count):
            part, label = met[at], table[met[at]]
            votes[label] += shares[part] * favour[label]
            best, fullest = (
                label if votes[label] > votes[best] else best,
                part if shares[part] > shares[fullest] else fullest,
            )
            for n in range(tones.shape[1]):
                mixed[i, j, k, n] += shares[part] * tones[part, n] / len(offsets)
        truth[i, j, k], nearest[i, j, k] = best, fullest
        for at in range(count):
            shares[met[at]] = votes[table[met[at]]] = 0
    return truth, nearest, mixed
