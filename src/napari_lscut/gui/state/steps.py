"""Every result of the present settings, by its strokes, so that undo outlasts the worker and a fresh solve."""

import hashlib
from collections.abc import Hashable

import numpy as np


class Steps:
    """The results of one frame. Only the newest is kept whole, and the others as differences."""

    def __init__(self) -> None:
        self._newest: np.ndarray | None = None
        self._log: list[tuple[Hashable, np.ndarray, np.ndarray]] = []

    def note(self, key: Hashable, labels: np.ndarray) -> None:
        """`labels` must never change afterwards."""
        before = labels if self._newest is None else self._newest
        voxels = np.flatnonzero(before != labels).astype(np.min_scalar_type(labels.size))
        self._log.append((key, voxels, before.flat[voxels]))
        self._newest = labels

    def recall(self, key: Hashable) -> np.ndarray | None:
        """The newest labels that were noted under this key."""
        at = next((at for at in reversed(range(len(self._log))) if self._log[at][0] == key), None)
        if at is None or self._newest is None:
            return None
        later = self._log[at + 1 :]
        labels = self._newest.astype(np.result_type(self._newest, *{before.dtype for *_, before in later}))
        for _, voxels, before in reversed(later):
            labels.flat[voxels] = before
        return labels


def digest(strokes: np.ndarray) -> bytes:
    voxels = np.flatnonzero(strokes != 0)
    return hashlib.sha256(voxels.tobytes() + strokes.flat[voxels].astype(np.int64).tobytes()).digest()
