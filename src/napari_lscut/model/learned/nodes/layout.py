"""Where the strokes lie, relative to each other and to each node. Nothing here knows a place in the image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut.model.learned.nodes.flows import nearest_points
from napari_lscut.model.learned.nodes.lattice import Lattice
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Strokes


class Layout:
    """By label, in millimetres. `gaps` lead from the middle of a label's strokes to its rivals' nearest."""

    def __init__(self, grid: Grid, labels: Sequence[Strokes]) -> None:
        self.grid, self.long = grid, np.array(grid.shape) > 1
        self.positions = [grid.positions(strokes.voxels) for strokes in labels]
        points = [at * grid.spacing for at in self.positions]
        self.centres = np.array([own.mean(axis=0) for own in points])
        self.spreads = np.array([np.cov(own.T, bias=True) + np.eye(3) * grid.finest**2 / 2 for own in points])
        self.radii = np.sqrt(np.trace(self.spreads, axis1=1, axis2=2))
        apart = np.array([[_closest(own, centre) for own in points] for centre in self.centres])
        self.hollows = apart.diagonal().copy()
        np.fill_diagonal(apart, np.inf)
        self.gaps = apart.min(axis=1) + grid.finest
        self.sizes = np.maximum(self.radii, 0.5 * self.gaps)
        self.reaches = np.sqrt(self.spreads.diagonal(axis1=1, axis2=2) + self.sizes[:, None] ** 2)

    def facts(self) -> np.ndarray:
        """(labels, facts)"""
        grid, count = self.grid, len(self.radii)
        axes = np.sqrt(np.linalg.eigvalsh(self.spreads))
        painted = np.log([len(at) for at in self.positions])
        extent = (grid.count * grid.spacing[self.long].prod()) ** (1 / max(self.long.sum(), 1))
        by_label = [
            painted / 2 - 3,
            painted - painted.max(),
            painted - np.log(self.radii / grid.finest) - 2.5,
            2 * np.log(self.radii / self.radii.max()),
            np.log(self.radii / extent) + 2,
            np.log(self.radii / grid.finest) - 2.5,
            np.log(axes[:, 0] / axes[:, 2]) + 1,
            np.log(axes[:, 1] / axes[:, 2]) + 1,
            2 * self.hollows / self.radii,
            np.log(self.gaps / self.radii),
            np.minimum(np.log(axes[:, 0] / grid.finest), 1.5),
        ]
        thickest = grid.spacing[self.long].max(initial=grid.finest)
        shared = [np.log(count) - 1, 2.0 * (self.long.sum() > 2) - 1, np.log(thickest / grid.finest)]
        return np.column_stack([*by_label, *(np.full(count, fact) for fact in shared)])


class Anchors(NamedTuple):
    """One label's painted voxels, gathered by node: each voxel's `group`, and the group `nearest` to each node."""

    group: np.ndarray
    nearest: np.ndarray

    def nearest_mean(self, values: np.ndarray) -> np.ndarray:
        return _group_means(self.group, values)[self.nearest]


def node_places(by_axis: Sequence[np.ndarray]) -> np.ndarray:
    return np.stack(np.meshgrid(*by_axis, indexing="ij"), axis=-1).reshape(-1, 3).astype(np.float32)


def ways_to(positions: np.ndarray, lattice: Lattice, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, Anchors]:
    """From each node to the nearest of some voxels, in millimetres, and the nodes that hold those."""
    nodes, group = np.unique(lattice.node_of(positions), return_inverse=True)
    points = _group_means(group, positions * lattice.grid.spacing)
    nearest = nearest_points(places, points)
    return points[nearest] - places, nodes, Anchors(group, nearest)


def position_features(
    layout: Layout, lattice: Lattice, side: np.ndarray
) -> tuple[np.ndarray, list[Anchors], np.ndarray, np.ndarray]:
    """The (nodes, labels, features), each label's anchors, the painted nodes, and the distances to them."""
    places, count = node_places(lattice.centres()), len(layout.radii)
    ways, painted = np.empty((len(places), count, 3), np.float32), np.zeros((len(places), count), bool)
    anchors, deviations = [], np.empty((len(places), count), np.float32)
    for label, positions in enumerate(layout.positions):
        ways[:, label], nodes, anchor = ways_to(positions, lattice, places)
        painted[nodes, label] = True
        anchors.append(anchor)
        rounded = layout.spreads[label] + 0.08 * layout.sizes[label] ** 2 * np.eye(3)
        deviations[:, label] = lengths((places - layout.centres[label]) @ np.linalg.inv(np.linalg.cholesky(rounded)).T)
    near, slack = lengths(ways), side[:, None] / 3
    order = np.argsort(near, axis=1, kind="stable")
    rival = np.where(np.arange(count) == order[:, :1], order[:, 1:2], order[:, :1])
    rival_ways, rival_near = np.take_along_axis(ways, rival[..., None], 1), np.take_along_axis(near, rival, 1)
    margins = (rival_near * painted).sum(axis=0) / painted.sum(axis=0) + layout.grid.finest
    from_centre = lengths(places[:, None] - layout.centres) + slack
    features = [
        np.log((rival_near + slack) / (near + slack)),
        np.log((near + slack) / layout.radii),
        np.log((near + slack) / margins),
        np.log((near + slack) / side[:, None]),
        2 * np.einsum("nla,nla->nl", ways, rival_ways) / ((near + slack) * (rival_near + slack)),
        1.5 * np.log(from_centre / layout.gaps),
        2 * np.log(deviations + 0.5) - 2,
    ]
    return np.stack(features, axis=2), anchors, painted, near


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...a,...a->...", vectors, vectors))


def _closest(points: np.ndarray, place: np.ndarray) -> float:
    return float(lengths(points - place).min())


def _group_means(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    sums = np.stack([np.bincount(group, column) for column in values.T], axis=1)
    return (sums / np.bincount(group)[:, None]).astype(np.float32)
