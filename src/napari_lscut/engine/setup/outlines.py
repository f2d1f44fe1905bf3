"""The user's boxes and lassos, and what they must be."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut.engine.setup.seeds import SparseOutline, SparseSeeds

Outlines = ArrayLike | Sequence[ArrayLike]


def outline_arrays(outlines: Outlines | None) -> list[np.ndarray]:
    """Nested lists of numbers are one array."""
    if isinstance(outlines, list | tuple) and all(getattr(one, "ndim", 0) >= 2 for one in outlines):
        return [real_array(one, "the outlines") for one in outlines]
    return [] if outlines is None else [real_array(cast(ArrayLike, outlines), "the outlines")]


def with_outlines(seeds: SparseSeeds, outlines: list[SparseSeeds], background: int | None) -> SparseSeeds:
    """What the `background` outlines is taken away, as by its strokes. Other strokes there still hold."""
    slices: dict[tuple[int, int, int], list[np.ndarray]] = {}
    for drawn in outlines:
        for label in np.unique(drawn.values).tolist():
            own = drawn.voxels[drawn.values == label]
            if label == background:
                seeds = seeds.over(own, label)
                continue
            for area in _areas(own, seeds.shape):
                slices.setdefault((label, *_slice_of(area, seeds.shape, label)), []).append(area)
    found = (SparseOutline(*place[:2], np.unique(np.concatenate(areas))) for place, areas in sorted(slices.items()))
    return seeds._replace(outlines=tuple(found))


def _areas(voxels: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Voxels that lie in just one slice are one area, however they connect."""
    positions = np.array(np.unravel_index(voxels, shape))
    positions -= positions.min(axis=1, keepdims=True)
    if len(shape) == 2 or (positions.max(axis=1) == 0).any():
        return [voxels]
    box = np.zeros(positions.max(axis=1) + 1, bool)
    box[tuple(positions)] = True
    parts = ndimage.label(box, np.ones((3, 3, 3)))[0][tuple(positions)]
    return np.split(voxels[np.argsort(parts, kind="stable")], np.cumsum(np.bincount(parts))[1:-1])


def _slice_of(area: np.ndarray, shape: tuple[int, ...], label: int) -> tuple[int, int]:
    """Its axis, which is −1 in a 2D image, and its index."""
    if len(shape) == 2:
        return -1, 0
    positions = np.unravel_index(area, shape)
    axes = [shape.index(1)] if 1 in shape else [axis for axis, at in enumerate(positions) if at.min() == at.max()]
    where = f"An outline of label {label}, which begins in slice {positions[-1].min()} of the last axis,"
    if not axes:
        raise InputError(
            f"{where} does not lie in one slice. Give outlines that cross or touch apart: as a list of arrays, or "
            "in a file each."
        )
    if len(axes) > 1:
        raise InputError(f"{where} is only a line, so its slice is unknown. Fill an area, or paint it as a stroke.")
    return axes[0], int(positions[axes[0]][0])
