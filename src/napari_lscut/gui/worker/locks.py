"""Locked labels: they teach as strokes do, and neither gain nor lose a voxel."""

import numpy as np

from napari_lscut.analysis.edits.reshaping import give_to_nearest
from napari_lscut.analysis.volumes import count_labels


class Locks:
    """`voxels` holds the locked labels, and 0 elsewhere."""

    def __init__(
        self, voxels: np.ndarray, mask: np.ndarray | None, spacing: tuple[float, ...], has_background: bool
    ) -> None:
        self._voxels, self._spacing, self._held = voxels, spacing, voxels != 0
        self._has_background = has_background
        self._values = list(count_labels(voxels))
        self._inside = np.ones_like(self._held) if mask is None else mask

    def as_strokes(self, seeds: np.ndarray) -> np.ndarray:
        """In place of their own strokes, and of any that lie on them."""
        return np.where(self._held, self._voxels * self._inside, seeds * ~np.isin(seeds, self._values))

    def notices(self, seeds: np.ndarray) -> tuple[str, ...]:
        lost = np.count_nonzero(seeds[self._held & (seeds != self._voxels)])
        return (f"{lost:,} painted voxels lie on a locked label, which keeps them.",) if lost else ()

    def kept_in(self, labels: np.ndarray) -> np.ndarray:
        """What a locked label would gain goes to the background, or else to the nearest other label."""
        labels = np.where(self._held, self._voxels, labels)
        theirs = np.isin(labels, self._values)
        heirs = self._inside & ~theirs & (not self._has_background)
        give_to_nearest(labels, theirs & ~self._held, heirs, self._spacing)
        return labels
