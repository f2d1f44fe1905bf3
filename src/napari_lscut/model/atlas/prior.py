"""What a model expects of one scan."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_lscut.model.atlas.patch import along_axis, interpolation
from napari_lscut.model.prepare.blocks import Blocks
from napari_lscut.model.prepare.strokes import Painted, Strokes

# In log-odds. The network reads no more than this.
SURE = np.float32(7.9)
_ANCHORS = 200
# In shares of the structures' size, and of their greatest depth.
_NEAR, _MIDDLE = 0.2, 0.7


@dataclass(frozen=True, eq=False)
class Prior:
    """`odds` is (labels, *cells of the `blocks`): each label's log-odds. Beyond them lies the label `rest`.

    `trust` is its share in a result that has gestures too, from 0 to 1.
    """

    blocks: Blocks
    labels: tuple[int, ...]
    rest: int | None
    odds: np.ndarray
    trust: float

    def on(self, blocks: Blocks) -> dict[int, np.ndarray]:
        """Flat, on the cells of other blocks of the scan."""
        own, matrices, box = self.blocks, [], []
        for edges, theirs in zip(own.edges, blocks.edges, strict=True):
            middles = (theirs[:-1] + theirs[1:]) / 2
            box.append(slice(*np.searchsorted(middles, edges[[0, -1]])))
            places = np.interp(middles[box[-1]], (edges[:-1] + edges[1:]) / 2, np.arange(len(edges) - 1))
            is_same = np.array_equal(places, np.arange(len(edges) - 1))
            matrices.append(None if is_same else interpolation(places, len(edges) - 1))
        found = {}
        for label, odds in zip(self.labels, self.odds[:, None], strict=True):
            found[label] = np.full(blocks.shape, SURE if label == self.rest else -SURE)
            if all(side.stop > side.start for side in box):
                for axis, matrix in enumerate(matrices):
                    odds = odds if matrix is None else along_axis(odds, matrix, axis)
                found[label][tuple(box)] = odds[0]
        return {label: odds.ravel() for label, odds in found.items()}

    def anchors(self) -> Painted:
        """Voxels well within each label that it finds, to stand in for strokes."""
        grid, found = self.blocks.grid, {}
        middles = [(edges[:-1] + edges[1:]) // 2 for edges in self.blocks.edges]
        for label, odds in zip(self.labels, self.odds, strict=True):
            if len(cells := np.flatnonzero(odds > max(odds.max() / 2, 0))):
                at = np.unravel_index(np.random.default_rng(0).choice(cells, _ANCHORS), odds.shape)
                voxels = np.ravel_multi_index(tuple(one[n] for one, n in zip(middles, at, strict=True)), grid.shape)
                if len(voxels := np.unique(voxels[grid.inside[np.unravel_index(voxels, grid.shape)]])):
                    found[label] = Strokes(grid, voxels)
        return found

    def is_refuted(self, label: int, voxels: np.ndarray) -> bool:
        """Whether a gesture says that the structures lie elsewhere: one of theirs that is well away from them all, or
        one of the background that goes through their very middle."""
        if self.rest is None:
            return False
        found, positions = self.odds[self.labels.index(self.rest)] < 0, self.blocks.grid.positions(voxels)
        if not found.any():
            return label != self.rest
        if label == self.rest:
            rim = [(int(length > 1),) * 2 for length in found.shape]
            depths = ndimage.distance_transform_edt(np.pad(found, rim), self.blocks.spacing)
            cells = tuple(at + side for at, (side, _) in zip(self.blocks.cells_at(positions), rim, strict=True))
            return bool(depths[cells].max() > _MIDDLE * depths.max())
        low, high = self.blocks.corners(ndimage.find_objects(found.view(np.uint8))[0])
        reach = _NEAR * ((high - low) * self.blocks.grid.spacing).max() / self.blocks.grid.spacing
        return not ((positions >= low - reach - 1) & (positions <= high + reach)).all(axis=1).any()
