"""Voxels whose label the user has settled: by hand, or by approving it. Indices are flat, in the user's array."""

from dataclasses import dataclass, field, replace

import numpy as np

from napari_lscut._support.label_values import label_type


def _nothing() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class Held:
    """The `edited` voxels have `edits`, and had the seeds `beneath` them then. The `approved` ones have `approvals`.

    A later stroke overrules an edit for as long as it is there. Nothing overrules an approval.
    """

    edited: np.ndarray = field(default_factory=_nothing)
    edits: np.ndarray = field(default_factory=_nothing)
    beneath: np.ndarray = field(default_factory=_nothing)
    approved: np.ndarray = field(default_factory=_nothing)
    approvals: np.ndarray = field(default_factory=_nothing)

    def __bool__(self) -> bool:
        return bool(len(self.edited) or len(self.approved))

    @property
    def labels(self) -> set[int]:
        """The approved ones, which serve as strokes."""
        return set(np.unique(self.approvals).tolist()) - {0}

    def with_edits(self, before: np.ndarray, after: np.ndarray, seeds: np.ndarray | None) -> "Held":
        """A hand may also change what it has approved."""
        voxels = np.flatnonzero(before != after)
        kept = ~np.isin(self.edited, voxels)
        new = (voxels, after.flat[voxels], _seeds_at(seeds, voxels))
        old = (self.edited, self.edits, self.beneath)
        edited, edits, beneath = (np.concatenate([one[kept], other]) for one, other in zip(old, new, strict=True))
        approvals = np.where(np.isin(self.approved, voxels), after.flat[self.approved], self.approvals)
        return Held(edited, edits, beneath, self.approved, approvals)

    def with_approved(self, where: np.ndarray, labels: np.ndarray) -> "Held":
        """In place of what was approved before."""
        voxels = np.flatnonzero(where)
        return replace(self, approved=voxels, approvals=labels.flat[voxels])

    def without_edits_at(self, voxels: np.ndarray) -> "Held":
        return self._keeping_edits(~np.isin(self.edited, voxels))

    def with_background(self, now: int | None, before: int | None) -> "Held":
        """Values are as the user sees them, so 0 stands for the background."""

        def shown(values: np.ndarray) -> np.ndarray:
            labels = np.where(values == 0, before or 0, values.astype(np.int64))
            return np.where(labels == now, 0, labels)

        return replace(self, edits=shown(self.edits), approvals=shown(self.approvals))

    def within(self, shape: tuple[int, ...], axis: int, index: int) -> "Held":
        """The part at one `index` of an axis, for the array without that axis."""

        def kept(voxels: np.ndarray, *values: np.ndarray) -> list[np.ndarray]:
            at = list(np.unravel_index(voxels, shape))
            here = at.pop(axis) == index
            return [np.ravel_multi_index(at, np.delete(shape, axis))[here], *(one[here] for one in values)]

        return Held(*kept(self.edited, self.edits, self.beneath), *kept(self.approved, self.approvals))

    def standing(self, seeds: np.ndarray | None) -> "Held":
        """Without the edits that a later stroke overrules."""
        now = _seeds_at(seeds, self.edited)
        return self._keeping_edits((now == 0) | (now == self.beneath))

    def laid_on(self, labels: np.ndarray) -> np.ndarray:
        """In place, unless the labels' type is too small."""
        largest = max(self.edits.max(initial=0), self.approvals.max(initial=0))
        labels = labels if largest <= np.iinfo(labels.dtype).max else labels.astype(label_type(int(largest)))
        labels.put(self.edited, self.edits)
        labels.put(self.approved, self.approvals)
        return labels

    def _keeping_edits(self, kept: np.ndarray) -> "Held":
        return replace(self, edited=self.edited[kept], edits=self.edits[kept], beneath=self.beneath[kept])


def _seeds_at(seeds: np.ndarray | None, voxels: np.ndarray) -> np.ndarray:
    if seeds is None:
        return np.zeros(len(voxels), np.int64)
    found = seeds.flat[voxels]
    return (np.rint(np.nan_to_num(found)) if found.dtype.kind == "f" else found).astype(np.int64)
