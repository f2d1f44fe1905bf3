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
        behind, ahead = self._lineage(self.present), self._lineage(index)
        back, forth = [at for at in behind if at not in ahead], [at for at in reversed(ahead) if at not in behind]
        labels = copy_of(self.labels) if back or forth else self.labels
        for at in back:
            labels.flat[self.steps[at].voxels] = self.steps[at].before
        for at in forth:
            labels.flat[self.steps[at].voxels] = self.steps[at].after
        return labels

    def record(self, seeds: SparseSeeds, held: Held, labels: np.ndarray) -> None:
        """Makes a copy of the `labels` the present."""
        digests, index = _digests(seeds, held), self.find(seeds, held)
        if not self.steps:
            self.steps, self.labels = [Step(None, *digests, *np.empty((3, 0), np.uint8))], copy_of(labels)
        elif (
            index is not None
            and self.steps[index].approvals == digests[1]
            and np.array_equal(known := self.labels_at(index), labels)
        ):
            self.present, self.labels = index, known
        else:
            self.labels = self.labels.astype(np.result_type(self.labels, labels), copy=False)
            box = changed_box(self.labels, labels)
            at = tuple(
                one + side.start for one, side in zip(np.nonzero(self.labels[box] != labels[box]), box, strict=True)
            )
            voxels = np.ravel_multi_index(at, labels.shape).astype(np.min_scalar_type(labels.size))
            self.steps.append(Step(self.present, *digests, voxels, self.labels[at], labels[at]))
            self.present, self.labels[at] = len(self.steps) - 1, labels[at]
        self.seeds, self.held = seeds, held

    def _lineage(self, index: int | None) -> dict[int, None]:
        """From a step back to the first, as an ordered set."""
        found: dict[int, None] = {}
        while index is not None:
            found[index], index = None, self.steps[index].parent
        return found


def _digests(seeds: SparseSeeds, held: Held) -> tuple[bytes, bytes]:
    def digest(voxels: np.ndarray, values: np.ndarray) -> bytes:
        return hashlib.sha256(np.concatenate([voxels, values], dtype=np.int64).data).digest()

    return digest(seeds.voxels, seeds.values), digest(held.approved, held.approvals)
