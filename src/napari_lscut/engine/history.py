"""Every result of one image, kept as differences, so that its strokes can bring any of them back exactly."""

import hashlib
from dataclasses import dataclass, field
from uuid import UUID, uuid4

import numpy as np

from napari_lscut._support.compiled import copy_of
from napari_lscut.analysis.change import changed_box
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.seeds import SparseSeeds


@dataclass(frozen=True)
class Step:
    """From the labels of the step `parent` to these: the `voxels` had the values `before`, and have those `after`.

    `strokes` and `approvals` are digests. `name` tells the step in another process too.
    """

    parent: int | None
    strokes: bytes
    approvals: bytes
    voxels: np.ndarray
    before: np.ndarray
    after: np.ndarray
    name: UUID = field(default_factory=uuid4)


class History:
    """A tree, since a stroke may follow an undo. All is in the user's array, and holds nothing of the solver's.

    Only the `present` step's `labels` are kept whole, with its `seeds`. What is `held` lies on top of them, so an edit
    outlasts the undo of a stroke, and taking an edit back uncovers what it hid.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.present, self.labels, self.seeds, self.held = 0, np.empty(0, np.uint8), SparseSeeds(()), Held()

    def __bool__(self) -> bool:
        return bool(self.steps)

    def shown(self) -> np.ndarray:
        """The present result as the user sees it, which must not be changed."""
        return self.held.standing(self.seeds.dense()).laid_on(copy_of(self.labels)) if self.held else self.labels

    def find(self, seeds: SparseSeeds, held: Held) -> int | None:
        """The newest step with these strokes and approvals, or else with these strokes."""
        strokes, approvals = _digests(seeds, held)
        alike = [at for at, step in enumerate(self.steps) if step.strokes == strokes]
        return max(alike, key=lambda at: (self.steps[at].approvals == approvals, at == self.present, at), default=None)

    def labels_at(self, index: int) -> np.ndarray:
        """Which must not be changed."""
        return self.labels if index == self.present else self._walked(copy_of(self.labels), index)

    def record(self, seeds: SparseSeeds, held: Held, labels: np.ndarray) -> None:
        """Makes a copy of the `labels` the present. A step that is known already is not kept twice."""
        digests, index = _digests(seeds, held), self.find(seeds, held)
        if not self.steps:
            self.steps, self.labels = [Step(None, *digests, *np.empty((3, 0), np.uint8))], copy_of(labels)
        else:
            self.labels = self.labels.astype(np.result_type(self.labels, labels), copy=False)
            if index is not None:
                self.labels, self.present = self._walked(self.labels, index), index
            box = changed_box(self.labels, labels)
            within = np.nonzero(self.labels[box] != labels[box])
            at = tuple(one + side.start for one, side in zip(within, box, strict=True))
            if index is None or self.steps[index].approvals != digests[1] or len(at[0]):
                voxels = np.ravel_multi_index(at, labels.shape).astype(np.min_scalar_type(labels.size))
                self.steps.append(Step(self.present, *digests, voxels, self.labels[at], labels[at]))
                self.present, self.labels[at] = len(self.steps) - 1, labels[at]
        self.seeds, self.held = seeds, held

    def _walked(self, labels: np.ndarray, index: int) -> np.ndarray:
        """In place, from the present step's labels to another's."""
        behind, ahead = self._lineage(self.present), self._lineage(index)
        for step in (self.steps[at] for at in behind if at not in ahead):
            labels.flat[step.voxels] = step.before
        for step in (self.steps[at] for at in reversed(ahead) if at not in behind):
            labels.flat[step.voxels] = step.after
        return labels

    def _lineage(self, index: int | None) -> dict[int, None]:
        """From a step back to the first, as an ordered set."""
        found: dict[int, None] = {}
        while index is not None:
            found[index], index = None, self.steps[index].parent
        return found


def _digests(seeds: SparseSeeds, held: Held) -> tuple[bytes, bytes]:
    def digest(voxels: np.ndarray, values: np.ndarray) -> bytes:
        return hashlib.sha256(np.concatenate([voxels, values], dtype=np.int64).data).digest()

    outlines = b"".join(digest(one.voxels, np.array([one.label, one.axis])) for one in seeds.outlines)
    strokes = digest(seeds.voxels, seeds.values) + outlines + repr(seeds.cleared).encode()
    return hashlib.sha256(strokes).digest(), digest(held.approved, held.approvals)
