"""Bends a posed atlas onto a scan by the demons algorithm, and lets the atlases vote where each fits best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import kernel, on_threads
from napari_lscut.model.atlas.atlases import Atlas
from napari_lscut.model.atlas.patch import Patch, between, resized
from napari_lscut.model.atlas.search import Pose, landmarks

_MOST_CELLS = 160_000
# For each level: its cells' side, in the search's; its steps; and the blurs of a step and of the whole field, in cells.
_LEVELS = ((1, 10, 4, 2), (0.5, 10, 3, 1.5), (0.25, 6, 2.5, 1.3))
_SHARPNESS = 4


class Votes(NamedTuple):
    """On a patch's cells. `shares` has a volume for each class, `image` is the atlases' own, and `likeness` says how
    well that correlates with the scan."""

    shares: np.ndarray
    image: np.ndarray
    likeness: np.ndarray


class Registration:
    """Onto one `patch` of a scan. `side` is that of the coarsest cells."""

    def __init__(self, patch: Patch, side: float) -> None:
        long = patch.long
        least = patch.spacing[long].min()
        while np.minimum(patch.extent / least, patch.shape).prod() > _MOST_CELLS:
            least *= 1.1
        self._patch, self._sides = patch, [max(side * level[0], least) for level in _LEVELS]
        self._levels = [landmarks(patch, side) for side in self._sides]

    def votes(self, posed: Sequence[tuple[Atlas, Pose]], classes: int, rest: int | None) -> Votes:
        """Of so many `classes`. Where no atlas reaches, they go to the `rest`."""
        return self.fused(posed, on_threads(lambda pair: self.shifts(*pair), posed), classes, rest)

    def shifts(self, atlas: Atlas, pose: Pose) -> np.ndarray:
        """(3, *cells of the finest level): the millimetres from each to its match in the posed atlas."""
        shifts = np.zeros((3, 1, 1, 1), np.float32)
        for fixed, side, (_, steps, fluid, elastic) in zip(self._levels, self._sides, _LEVELS, strict=True):
            moving = landmarks(atlas.patch, side * pose.shrinkage)
            shifts, positions = resized(shifts, fixed.shape), fixed.positions()
            forces, spacing = np.empty((4, *fixed.shape), np.float32), fixed.spacing.astype(np.float32)
            for _ in range(steps):
                _forces(fixed.values, moving.at(pose.to_atlas(positions + shifts)), spacing, np.float32(side), forces)
                smooth = fixed.blurred(forces, fluid * side)
                shifts += 2 * smooth[:3] / (smooth[3] + np.float32(0.02 / side**2))
                shifts = fixed.blurred(shifts, elastic * side)
        return shifts

    def fused(
        self, posed: Sequence[tuple[Atlas, Pose]], shifts: Sequence[np.ndarray], classes: int, rest: int | None
    ) -> Votes:
        patch, fixed, side = self._patch, self._levels[-1], self._sides[-1]
        shares, image = np.zeros((classes, *patch.shape), np.float32), np.zeros_like(patch.values)
        total, likeness = np.full(patch.shape, 1e-4, np.float32), np.zeros(patch.shape, np.float32)
        positions = patch.positions()
        for (atlas, pose), shift in zip(posed, shifts, strict=True):
            moved = landmarks(atlas.patch, side * pose.shrinkage).at(pose.to_atlas(fixed.positions() + shift))
            fine = pose.to_atlas(positions + resized(shift, patch.shape))
            own = moved[:-1] * moved[-1]
            sums = np.stack([(own * fixed.values).sum(axis=0), (own**2 + fixed.values**2).sum(axis=0) / 2 + 0.05])
            near, wide = (np.divide(*fixed.blurred(sums, reach * side)) for reach in (1.5, 6))
            like = resized((near + wide)[None] / 2, patch.shape)[0]
            values = atlas.patch.at(fine)
            weights = np.exp(_SHARPNESS * like) * values[-1]
            _vote(atlas.classes, atlas.patch.indices(fine).reshape(3, -1), weights.ravel(), shares.reshape(classes, -1))
            image += weights * values[:-1]
            likeness += weights * like
            total += weights
        shares[slice(None) if rest is None else rest] += np.float32(1e-4 / (classes if rest is None else 1))
        return Votes(shares / total, (image + np.float32(1e-4) * patch.values) / total, likeness / total)


@kernel
def _forces(fixed: np.ndarray, moved: np.ndarray, spacing: np.ndarray, side: np.float32, forces: np.ndarray) -> None:
    """Along each axis, and then their stiffness. The last channel of `moved` says where it is known."""
    channels, depth, height, width = fixed.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                z0, y0, x0 = max(z - 1, 0), max(y - 1, 0), max(x - 1, 0)
                z1, y1, x1 = min(z + 1, depth - 1), min(y + 1, height - 1), min(x + 1, width - 1)
                fz = fy = fx = stiffness = np.float32(0)
                for n in range(channels if moved[channels, z, y, x] else 0):
                    gap = fixed[n, z, y, x] - moved[n, z, y, x]
                    gz = fixed[n, z1, y, x] - fixed[n, z0, y, x] + moved[n, z1, y, x] - moved[n, z0, y, x]
                    gy = fixed[n, z, y1, x] - fixed[n, z, y0, x] + moved[n, z, y1, x] - moved[n, z, y0, x]
                    gx = fixed[n, z, y, x1] - fixed[n, z, y, x0] + moved[n, z, y, x1] - moved[n, z, y, x0]
                    gz, gy, gx = gz / (4 * spacing[0]), gy / (4 * spacing[1]), gx / (4 * spacing[2])
                    fz, fy, fx = fz + gap * gz, fy + gap * gy, fx + gap * gx
                    stiffness += gz * gz + gy * gy + gx * gx + (gap / (3 * side)) ** 2
                forces[0, z, y, x], forces[1, z, y, x], forces[2, z, y, x], forces[3, z, y, x] = fz, fy, fx, stiffness


@kernel
def _vote(classes: np.ndarray, indices: np.ndarray, weights: np.ndarray, shares: np.ndarray) -> None:
    (depth, height, width), one = classes.shape, np.float32(1)
    for i in range(len(weights)):
        z0, z1, dz, _ = between(indices[0, i], depth)
        y0, y1, dy, _ = between(indices[1, i], height)
        x0, x1, dx, _ = between(indices[2, i], width)
        for z, across in ((z0, (one - dz) * weights[i]), (z1, dz * weights[i])):
            for y, along in ((y0, (one - dy) * across), (y1, dy * across)):
                shares[classes[z, y, x0], i] += (one - dx) * along
                shares[classes[z, y, x1], i] += dx * along
