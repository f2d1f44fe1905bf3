"""One finished scan, cut down to its structures and their surroundings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_lscut.model.atlas.patch import Patch, Subject

# Around the structures, in shares of their size. A small one gets more, so that there is enough to find it by.
_MARGIN = 0.3
_LEAST_SHARE_OF_SCAN = 0.25
# Structures that span more of their scan along an axis may go on through all of another.
_SPANNING = 0.7
_LEVELS = 80
_STRAYS = 0.002
# The search's cells, along one side of an atlas.
_CELLS_ACROSS = 22


@dataclass(frozen=True, eq=False)
class Atlas:
    """The `patch` has the structures' middle at 0 mm. `classes` holds each cell's position among the model's labels.

    `directions` are the scan's, and `spans` tells for each axis whether the structures fill it. `place` is where
    they lie in the body.
    """

    patch: Patch
    classes: np.ndarray
    directions: np.ndarray
    spans: np.ndarray
    place: np.ndarray

    @classmethod
    def of(cls, subject: Subject, classes: np.ndarray, rest: int | None, most_cells: int, is_ct: bool) -> "Atlas":
        """The class `rest` is the background's."""
        low, high = (_trimmed_box(classes != rest, _STRAYS) + np.array([[-0.5], [0.5]])) * subject.grid.spacing
        long = np.array(subject.grid.shape) > 1
        size = np.sort((high - low)[long])[-2:].mean()
        margin = max(_MARGIN * size, (_LEAST_SHARE_OF_SCAN * np.sort(subject.extent[long])[-2:].mean() - size) / 2)
        blocks = subject.blocks(low - margin, high + margin, most_cells)
        patch = subject.patch(blocks, is_ct)
        patch = Patch(from_bytes(to_bytes(patch.values)), patch.spacing, patch.origin - (low + high) / 2)
        spans = high - low > _SPANNING * subject.extent
        cells = blocks.sampled(classes).astype(np.uint8, order="C")
        return cls(patch, cells, subject.directions, spans, subject.place_of((low + high) / 2))

    @cached_property
    def coarse_side(self) -> float:
        """Of the cells on which it is searched for."""
        return float(np.sort(self.patch.extent[self.patch.long])[-2:].mean() / _CELLS_ACROSS)

    def classes_at(self, positions: np.ndarray) -> np.ndarray:
        """At (3, points) millimetres, and −1 beyond the patch."""
        cells = np.rint(self.patch.indices(positions)).astype(int) * self.patch.long[:, None]
        nearest = cells.T.clip(0, np.subtract(self.patch.shape, 1)).T
        return np.where((cells == nearest).all(axis=0), self.classes[tuple(nearest)].astype(int), -1)


def to_bytes(values: np.ndarray) -> np.ndarray:
    """An atlas's intensities are kept in one byte each, which is enough to register them."""
    return np.rint(values * _LEVELS).clip(-127, 127).astype(np.int8)


def from_bytes(values: np.ndarray) -> np.ndarray:
    return values / np.float32(_LEVELS)


def _trimmed_box(region: np.ndarray, strays: float) -> np.ndarray:
    """(2, 3): a region's first and last voxel along each axis, but for this share of its voxels at either end."""
    plane, ends = region.sum(axis=0, dtype=np.uint16 if len(region) < 2**16 else int), []
    for counts in (np.array([np.count_nonzero(one) for one in region]), plane.sum(axis=1), plane.sum(axis=0)):
        before, after = (np.searchsorted(one.cumsum(), strays * one.sum(), "right") for one in (counts, counts[::-1]))
        ends.append((before, len(counts) - 1 - after))
    return np.array(ends).T
