"""The user's seeds, and what they must be."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type, nonzero, whole_labels
from napari_lscut._support.settings import MOST_LABELS, Settings
from napari_lscut.model import pairwise

NO_STROKES = "There are no strokes. Give seeds, outlines, probabilities, or a model that was learned on another scan."
_FEW_LABELS = 8


class SparseOutline(NamedTuple):
    """A label's area on one slice across `axis`, which is −1 in a 2D image."""

    label: int
    axis: int
    voxels: np.ndarray


class ClearedSlices(NamedTuple):
    """The slices from `start` to before `stop`, across `axis`, in which the `label` may not lie."""

    label: int
    axis: int
    start: int
    stop: int


class SparseSeeds(NamedTuple):
    """The painted `voxels` of an array of this `shape`, as rising flat indices, and their `values`."""

    shape: tuple[int, ...]
    voxels: np.ndarray = np.empty(0, np.int64)
    values: np.ndarray = np.empty(0, np.uint8)
    outlines: tuple[SparseOutline, ...] = ()
    cleared: tuple[ClearedSlices, ...] = ()

    @classmethod
    def of(cls, seeds: np.ndarray, name: str = "the seeds") -> "SparseSeeds":
        order: Any = "C" if seeds.flags.c_contiguous or not seeds.flags.f_contiguous else "F"
        flat = seeds.ravel(order)
        voxels = np.concatenate(in_chunks(lambda a, b: a + np.flatnonzero(nonzero(flat[a:b])), len(flat), size=2**20))
        if order == "F":
            voxels = np.sort(np.ravel_multi_index(np.unravel_index(voxels, seeds.shape, order), seeds.shape))
        values = whole_labels(seeds[np.unravel_index(voxels, seeds.shape)], name)
        return cls(seeds.shape, voxels[values > 0], values[values > 0])

    @property
    def labels(self) -> set[int]:
        return {*np.unique(self.values).tolist(), *(outline.label for outline in self.outlines)}

    def shares_gesture_with(self, other: "SparseSeeds") -> bool:
        _, own, theirs = np.intersect1d(self.voxels, other.voxels, assume_unique=True, return_indices=True)
        return bool((self.values[own] == other.values[theirs]).any()) or any(
            one[:2] == two[:2] and np.isin(one.voxels, two.voxels).any()
            for one in self.outlines
            for two in other.outlines
        )

    def over(self, voxels: np.ndarray, label: int) -> "SparseSeeds":
        """Laid over strokes of the `label` at these `voxels`."""
        both, first = np.unique(np.concatenate([self.voxels, voxels]), return_index=True)
        values = np.concatenate([self.values, np.full(len(voxels), label, label_type(label))])
        return self._replace(voxels=both, values=values[first])

    def dense(self) -> np.ndarray:
        seeds = np.zeros(self.shape, self.values.dtype)
        seeds.put(self.voxels, self.values)
        return seeds


def check_seeds(seeds: SparseSeeds, pixels: np.ndarray) -> None:
    """`pixels` is a sample of the image."""
    labels, painted_share = len(np.unique(seeds.values)), len(seeds.values) / np.prod(seeds.shape, dtype=float)
    if labels > MOST_LABELS:
        raise InputError(
            f"The seeds hold {labels:,} labels, and at most {MOST_LABELS} can be segmented at once. "
            "Were the image and the seeds swapped?"
        )
    # A scan of bytes passes for seeds, so look at whether the image is the sparser and the plainer of the two.
    if labels > _FEW_LABELS and np.mean(pixels != 0) < painted_share / 2 and len(np.unique(pixels)) < labels:
        raise InputError(
            f"The seeds look like an image, with {labels} values, and the image looks like strokes. "
            "They seem to be swapped: give the image first."
        )


def check_labels(labels: Collection[int], settings: Settings) -> None:
    if not labels:
        raise InputError("There are no strokes. Paint a structure, inside the mask if there is one.")
    if len(labels) + len(settings.locked) == 1:
        raise InputError(
            f"Only one label, {next(iter(labels))}, has strokes. Paint another too, inside the mask if there is one."
        )
    if len(labels) > MOST_LABELS:
        raise InputError(f"There are {len(labels)} labels in all, and at most {MOST_LABELS} can be segmented.")
    if missing := sorted(pairwise.named_labels(settings) - {*labels, *settings.locked}):
        raise InputError(f"The settings name label {missing[0]}, which has no strokes. Paint it, or leave it out.")
