"""Where a correction changed the labels."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_lscut.analysis.change import box_around
from napari_lscut.analysis.volumes import count_labels

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class ChangedRegions:
    """`parts` numbers the connected regions that changed, within a box that starts at the voxel `corner`.

    `labels` are those that gained or lost.
    """

    frame: int
    corner: tuple[int, ...]
    parts: np.ndarray
    sizes: np.ndarray
    spots: np.ndarray
    labels: list[int]

    @classmethod
    def between(cls, before: np.ndarray, after: np.ndarray, frame: int) -> "ChangedRegions | None":
        differs = before != after
        box = box_around(differs)
        if not differs[box].size:
            return None
        parts = ndimage.label(differs[box], np.ones((3, 3, 3)))[0]
        voxels = np.flatnonzero(parts)
        numbers = parts.flat[voxels]
        sizes = np.bincount(numbers)
        corner = tuple(at.start for at in box)
        # Each part's middle voxel in reading order, which unlike its centre lies in it.
        middles = voxels[np.argsort(numbers, kind="stable")[np.cumsum(sizes) - sizes // 2 - 1]]
        labels = list(count_labels(np.concatenate([one[box][differs[box]] for one in (before, after)])))
        return cls(
            frame, corner, parts, sizes, np.column_stack(np.unravel_index(middles, parts.shape)) + corner, labels
        )

    def within(self, box: Box) -> np.ndarray:
        """The parts' numbers where they meet a box of the grid."""
        moved = zip(box, self.corner, strict=True)
        return self.parts[tuple(slice(max(at.start - by, 0), max(at.stop - by, 0)) for at, by in moved)]

    def unseen_sizes(self, visible: Iterable[Box]) -> np.ndarray:
        """By part, with 0 for those that show in one of the boxes."""
        sizes = self.sizes.copy()
        for box in visible:
            sizes[self.within(box)] = 0
        return sizes
