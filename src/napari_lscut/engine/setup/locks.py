"""Locked labels, which neither gain nor lose a voxel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from napari_lscut._support.notices import notice
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.setup.seeds import SparseSeeds


@dataclass(frozen=True, eq=False)
class Locks:
    """`voxels` has the user's shape, and holds the locked labels, with 0 elsewhere.

    Those of `locked=` take no part in the solve. The widget's serve `as_strokes`, in place of their own.
    """

    voxels: np.ndarray
    as_strokes: bool

    @cached_property
    def labels(self) -> list[int]:
        return list(count_labels(self.voxels))

    def free(self, seeds: SparseSeeds) -> SparseSeeds:
        """Without the strokes that lie on a locked voxel."""
        under = self.voxels.flat[seeds.voxels]
        if lost := np.count_nonzero((under != 0) & (under != seeds.values)):
            notice(f"{lost:,} painted voxels lie on a locked label, which keeps them.")
        return SparseSeeds(seeds.shape, seeds.voxels[under == 0], seeds.values[under == 0])
