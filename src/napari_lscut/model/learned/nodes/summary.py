"""What the image says of each node of a lattice."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut.model.learned.image_features.views import BinnedView
from napari_lscut.model.learned.nodes.lattice import Lattice
from napari_lscut.model.learned.nodes.layout import node_places
from napari_lscut.model.learned.nodes.pyramid import PyramidLevel, build_pyramid, link_nodes


class Probes(NamedTuple):
    """(nodes, probes): voxels that stand for each node, and their weights, which are 0 outside the mask."""

    voxels: np.ndarray
    weight: np.ndarray

    def mean(self, values: np.ndarray) -> np.ndarray:
        """By node, of `values` with a row for each voxel."""
        rows = values.astype(np.float32, copy=False).reshape(*self.voxels.shape, -1)
        return (self.weight[:, None] @ rows).reshape(len(rows), *values.shape[1:])


class Nodes:
    """A lattice's nodes, with what the image alone says of them. `unit` is a typical spread of the blurred view."""

    def __init__(self, lattice: Lattice, views: Sequence[BinnedView], unit: float) -> None:
        self._lattice, self._texture, self._unit = lattice, views[2], unit
        voxels, long = lattice.probes(), np.array(lattice.grid.shape) > 1
        live = lattice.grid.inside.ravel()[voxels].astype(np.float32)
        self.probes = Probes(voxels, live / np.maximum(live.sum(axis=1, keepdims=True), 1))
        self._blurred = views[1].value[views[1].code[voxels.ravel()]] / np.float32(unit)
        self.values, self._inside = self.probes.mean(self._blurred), live.mean(axis=1)
        self.links = link_nodes(lattice.centres(), self.values, self._inside)
        self.sizes = node_places(lattice.widths())[:, long].prod(axis=1)
        self.side = self.sizes ** (1 / max(long.sum(), 1))

    def features(self, yardstick: float) -> np.ndarray:
        """(nodes, features). Their size is held against the `yardstick`, in millimetres."""
        probes, texture = self.probes, self._texture
        variance = np.maximum(probes.mean(self._blurred**2) - self.values**2, 0).sum(axis=1)
        features = [
            2 * self._inside - 1,
            np.log(self.side / self._lattice.grid.finest) - 1,
            np.log(self.side / yardstick) + 1,
            np.log1p(np.sqrt(variance)),
            np.log1p(self.links.change.max(axis=1)),
            probes.mean(texture.value[texture.code[probes.voxels.ravel()], 2] - np.log(self._unit)) / 2,
        ]
        return np.stack(features, axis=1)

    def pyramid(self) -> list[PyramidLevel]:
        return build_pyramid(self.links, self._lattice.centres(), self.values, self._inside)
