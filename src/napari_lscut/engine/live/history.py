"""Every result since the last fresh one, kept as differences, so that any of them can come back exactly."""

import hashlib
from dataclasses import dataclass

import numpy as np

from napari_lscut.model.prepare.strokes import Painted


@dataclass(frozen=True, eq=False)
class Step:
    """From the `parent`'s labels to these: the `voxels` had the values `before`, and have those `after`."""

    parent: "Step | None"
    strokes: bytes
    voxels: np.ndarray
    before: np.ndarray
    after: np.ndarray


class History:
    """A tree, since a stroke may follow an undo. Only the present step's `values` are kept whole."""

    def __init__(self, values: np.ndarray, painted: Painted) -> None:
        self.values, self.painted = values, painted
        self._now = Step(None, _digest(painted), np.empty(0, np.int64), values[:0], values[:0])
        self._steps = [self._now]

    @property
    def at_start(self) -> bool:
        return self._now.parent is None

    def return_to(self, painted: Painted) -> None:
        """Goes to the step with these strokes, if there is one: the nearest behind us, or else the newest."""
        wanted, behind = _digest(painted), _lineage(self._now)
        goal = next((step for step in [*behind, *reversed(self._steps)] if step.strokes == wanted), None)
        if goal is None:
            return
        ahead = _lineage(goal)
        shared = set(behind) & set(ahead)
        for step in behind[: len(behind) - len(shared)]:
            self.values[step.voxels] = step.before
        for step in reversed(ahead[: len(ahead) - len(shared)]):
            self.values[step.voxels] = step.after
        self._now, self.painted = goal, painted

    def add(self, painted: Painted, voxels: np.ndarray, values: np.ndarray) -> None:
        self.values = self.values.astype(np.result_type(self.values, values), copy=False)
        self._now = Step(self._now, _digest(painted), voxels, self.values[voxels], values)
        self.values[voxels], self.painted = values, painted
        self._steps.append(self._now)


def _lineage(step: Step | None) -> list[Step]:
    steps = []
    while step:
        steps.append(step)
        step = step.parent
    return steps


def _digest(painted: Painted) -> bytes:
    digest = hashlib.sha256()
    for label, strokes in painted.items():
        digest.update(np.array([label, len(strokes.voxels)]).tobytes() + strokes.voxels.astype(np.int64).tobytes())
    return digest.digest()
