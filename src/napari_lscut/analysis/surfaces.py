"""A smooth, closed surface around a mask, with the volume and the centre of its voxels."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from skimage.measure import marching_cubes

_ROUNDS = 4
_STEPS = 4
_SPREAD = 12
_NEWTON_STEPS = 3


class Surface(NamedTuple):
    """Triangles run anticlockwise, seen from outside."""

    vertices: np.ndarray
    faces: np.ndarray


def surface_of(mask: np.ndarray, affine: np.ndarray) -> Surface:
    """`mask` has a voxel or more. It is closed off where it touches the array's edge."""
    padded = np.pad(mask, 1)
    rough, faces, *_ = marching_cubes(padded.astype(np.float32), 0.5, gradient_direction="ascent", method="lorensen")
    mesh = _Mesh(faces, len(rough))
    points = mesh.smoothed(np.ascontiguousarray(rough.T)).astype(float)
    points = mesh.fitted(points, *_voxel_moments(padded, rough, mesh.shell))
    vertices = (points.T - 1) @ affine[:3, :3].T + affine[:3, 3]
    return Surface(vertices, faces if np.linalg.det(affine[:3, :3]) > 0 else faces[:, ::-1])


class _Mesh:
    """Points are (3, vertices), in voxels, so that the steps between thick slices are smoothed as much as others."""

    def __init__(self, faces: np.ndarray, count: int) -> None:
        self.corners = np.ascontiguousarray(faces.T, np.intp)
        ones, ends = np.ones(faces.size, np.float32), faces.ravel()
        links = sparse.csr_array((ones, (ends, np.roll(faces, 1, axis=1).ravel())), (count, count))
        self.averaging = sparse.diags_array(0.7 / links.sum(axis=1)) @ links
        self.averaging += 0.3 * sparse.eye_array(count, dtype=np.float32)
        self.gathering = sparse.csr_array((ones, (ends, np.arange(faces.size) // 3)), (count, len(faces)))
        self.shell = sparse.csgraph.connected_components(links, directed=False)[1]

    def smoothed(self, rough: np.ndarray) -> np.ndarray:
        """Averaging shrinks. What a whole patch has lost is given back, so thin parts last and only steps go."""
        points = rough
        for _ in range(_ROUNDS):
            points = np.stack([self._averaged(axis, _STEPS) for axis in points])
            normals = _unit(self._volume_gradient(points))
            points += normals * self._averaged(((rough - points) * normals).sum(axis=0), _SPREAD)
        return points

    def fitted(self, points: np.ndarray, volumes: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """Each closed shell is offset until it has its volume, and moved onto its centre."""
        points, of_face = points - centres[:, self.shell], self.shell[self.corners[0]]
        normals = _unit(self._volume_gradient(points))
        for _ in range(_NEWTON_STEPS):
            gradient = self._volume_gradient(points)
            now = np.bincount(self.shell, (gradient * points).sum(axis=0)) / 3
            rate = np.bincount(self.shell, (gradient * normals).sum(axis=0))
            # In the cube root, where a small ball's volume is linear in the offset.
            points += normals * (3 * now * (np.cbrt(volumes / now) - 1) / rate)[self.shell]
        cones = (_face_vectors(points, self.corners) * points[:, self.corners[0]]).sum(axis=0) / 3
        moments = [np.bincount(of_face, cones * axis[self.corners].sum(axis=0) / 4) for axis in points]
        return points + (centres - np.array(moments) / volumes)[:, self.shell]

    def _averaged(self, values: np.ndarray, times: int) -> np.ndarray:
        for _ in range(times):
            values = self.averaging @ values
        return values

    def _volume_gradient(self, points: np.ndarray) -> np.ndarray:
        return np.stack([self.gathering @ axis for axis in _face_vectors(points, self.corners)]) / 3


def _voxel_moments(mask: np.ndarray, rough: np.ndarray, shell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The volume that each shell encloses, negative for a cavity, and its centre.

    Each rough vertex is the middle of one voxel face on the border, so these are sums by the divergence theorem.
    """
    below = np.floor(rough).astype(np.intp)
    outward = ((rough != below) * np.where(mask[tuple(below.T)], 1.0, -1.0)[:, None]).T
    volumes = np.bincount(shell, outward[0] * rough[:, 0])
    moments = [np.bincount(shell, sign * place * place / 2) for sign, place in zip(outward, rough.T, strict=True)]
    return volumes, np.array(moments) / volumes


def _face_vectors(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Each triangle's normal times its area."""
    first, second, third = (points.take(corner, axis=1) for corner in corners)
    (a, b, c), (x, y, z) = second - first, third - first
    return np.stack([b * z - c * y, c * x - a * z, a * y - b * x]) / 2


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-12)
