"""How a label's gestures are laid out. People paint all over a structure, so that tells its size and its shape."""

import numpy as np

from napari_lscut.model.network.lattice import Lattice


class Layout:
    """Of the label's `own` voxels and the `others`, in millimetres along the lattice's axes.

    The `gap` leads from the middle of its own to the nearest of the others, and the `hollow` to the nearest of its own.
    """

    def __init__(self, own: np.ndarray, others: np.ndarray, lattice: Lattice) -> None:
        grid, self._lattice = lattice.grid, lattice
        points, rivals = ((grid.positions(one) * grid.spacing)[:, lattice.axes] for one in (own, others))
        self.extent = float(np.max(grid.spacing * grid.shape))
        self._middle = points.mean(axis=0)
        self._covariance = _covariance(points, grid.finest)
        self.axes = np.sqrt(np.linalg.eigvalsh(self._covariance))
        self.radius = float(np.linalg.norm(self.axes))
        self.hollow, self.gap = (self._nearest(one) + grid.finest for one in (points, rivals))
        self.other_radius = float(np.sqrt(np.trace(_covariance(rivals, grid.finest)))) if len(rivals) else self.radius
        # It is 0 if the others lie evenly all round, and 1 if they lie to one side.
        ways = rivals - self._middle
        ways /= np.linalg.norm(ways, axis=1, keepdims=True) + grid.finest
        self.one_sidedness = float(np.linalg.norm(ways.mean(axis=0))) if len(rivals) else 1.0

    def from_middle(self) -> np.ndarray:
        return np.sqrt(sum(one**2 for one in self._offsets()) + self._lattice.finest_side**2 / 9)

    def deviations(self) -> np.ndarray:
        """By cell, the Mahalanobis distance from the gestures, which are taken to have some thickness."""
        inverse, offsets = np.linalg.inv(self._covariance + 0.08 * self.radius**2 * np.eye(3)), self._offsets()
        products = (
            np.float32(inverse[a, b] * (2 - (a == b))) * offsets[a] * offsets[b] for a in range(3) for b in range(a + 1)
        )
        return np.sqrt(np.abs(sum(products)))

    def _offsets(self) -> tuple[np.ndarray, ...]:
        return np.ix_(
            *((at - middle).astype(np.float32) for at, middle in zip(self._lattice.centres, self._middle, strict=True))
        )

    def _nearest(self, points: np.ndarray) -> float:
        return float(np.linalg.norm(points - self._middle, axis=1).min(initial=self.extent))


def _covariance(points: np.ndarray, finest: float) -> np.ndarray:
    return np.cov(points.T, bias=True) + np.eye(3) * finest**2 / 2
