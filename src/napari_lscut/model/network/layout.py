"""How the gestures are laid out. People paint all over a structure, so that tells its size and its shape."""

from collections.abc import Iterable

import numpy as np
from scipy.spatial import distance

from napari_lscut.model.network.prompts import thinned
from napari_lscut.model.prepare.grid import Grid

_MOST_VOXELS = 30_000


class Cloud:
    """Some voxels as `points` in millimetres, with their moments."""

    def __init__(self, grid: Grid, voxels: np.ndarray) -> None:
        self.count, self.voxels = len(voxels), thinned(voxels, _MOST_VOXELS)
        self.points = grid.positions(self.voxels) * grid.spacing
        self.centre = self.points.mean(axis=0)
        self.covariance = np.cov(self.points.T, bias=True) + np.eye(3) * grid.finest**2 / 2
        self.radius = float(np.sqrt(np.trace(self.covariance)))

    def focus(self, margin: float) -> tuple[np.ndarray, np.ndarray]:
        """Its centre, and how far it reaches along each axis with this `margin`."""
        return self.centre, np.sqrt(self.covariance.diagonal() + margin**2)


class Layout:
    """By label. From the middle of its gestures, `hollows` lead to the nearest of its own, and `gaps` to a rival's."""

    def __init__(self, grid: Grid, sources: Iterable[np.ndarray]) -> None:
        self.clouds = clouds = [Cloud(grid, voxels) for voxels in sources]
        long = np.array(grid.shape) > 1
        self.extent = float((grid.count * grid.spacing[long].prod()) ** (1 / max(long.sum(), 1)))
        self.counts, self.radii = np.array([(one.count, one.radius) for one in clouds]).T
        self.axes = np.sqrt(np.linalg.eigvalsh([one.covariance for one in clouds])).T
        centres = np.array([one.centre for one in clouds])
        apart = np.stack([distance.cdist(centres, one.points).min(axis=1) for one in clouds], axis=1)
        self.hollows = apart.diagonal().copy()
        np.fill_diagonal(apart, np.inf)
        self.gaps = apart.min(axis=1) + grid.finest
        self.sizes = np.maximum(self.radii, self.gaps / 2)

    def from_middles(self, points: np.ndarray) -> np.ndarray:
        """(labels, points), for `points` that are (3, points)."""
        return np.stack([lengths(points - np.float32(one.centre[:, None])) for one in self.clouds])

    def deviations(self, points: np.ndarray) -> np.ndarray:
        """(labels, points): the Mahalanobis distance from the gestures, which are taken to have some thickness."""
        found = []
        for one, size in zip(self.clouds, self.sizes, strict=True):
            whitening = np.linalg.inv(np.linalg.cholesky(one.covariance + 0.08 * size**2 * np.eye(3)))
            found.append(lengths(np.float32(whitening) @ (points - np.float32(one.centre[:, None]))))
        return np.stack(found)


def lengths(vectors: np.ndarray) -> np.ndarray:
    """Along the first axis."""
    return np.sqrt(np.einsum("a...,a...->...", vectors, vectors))
