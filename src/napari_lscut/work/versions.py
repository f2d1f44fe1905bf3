"""A patient's earlier versions: copies of saved work, taken before a save that would lose any of it."""

import re
import shutil
import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support import files
from napari_lscut.work.gestures import FrameGestures
from napari_lscut.work.saved_work import ENDING, Work

# A patient keeps this many of the newest versions, and as many of the older ones.
KEPT = 25
_NAME = re.compile(r"(\d+)_painted-(\d+)_lost-(\d+)(_done)?" + re.escape(ENDING))


class Version(NamedTuple):
    """`lost` counts the painted, edited and approved voxels that the next version lacked."""

    path: Path
    number: int
    saved: datetime
    painted: int
    lost: int
    done: bool


@dataclass(frozen=True, eq=False)
class Summary:
    """Enough of saved work to compare it with the next. Each voxel that is listed is packed with its label."""

    strokes: np.ndarray
    gestures: frozenset[Hashable]
    held: np.ndarray
    result: str | None
    solved: Hashable
    inputs: tuple[int | None, int | None]
    placement: dict[str, Any] | None

    @classmethod
    def of(cls, work: Work) -> "Summary":
        painted, held = np.flatnonzero(work.seeds), work.held
        return cls(
            _packed(painted, work.seeds.flat[painted]),
            _listed(work.gestures),
            np.concatenate([_packed(held.edited, held.edits), ~_packed(held.approved, held.approvals)]),
            work.checksum,
            None if work.solved is None else (_crc(work.solved), _listed(work.solved_gestures)),
            (_crc(work.inside), _crc(work.start)),
            work.choices.placement if work.choices else None,
        )

    def has_gestures_of(self, other: "Summary") -> bool:
        return np.array_equal(self.strokes, other.strokes) and self.gestures == other.gestures

    def voxels_missing_from(self, later: "Summary") -> int:
        # To make them unique first, numpy would hold the GIL, and with it the window, for half a second.
        pairs = (self.strokes, later.strokes), (self.held, later.held)
        return sum(len(np.setdiff1d(own, others, assume_unique=True)) for own, others in pairs)

    def is_continued_by(self, later: "Summary") -> bool:
        """Whether `later` only adds to this. A result may give way to new strokes or edits, and to nothing else."""
        corrected = self.solved not in (None, later.solved) or len(later.held) > len(self.held)
        return (
            not self.voxels_missing_from(later)
            and self.gestures <= later.gestures
            and all(one in (None, other) for one, other in zip(self.inputs, later.inputs, strict=True))
            and (self.result in (None, later.result) or (corrected and later.result is not None))
        )


def versions_in(folder: Path) -> list[Version]:
    """The newest first."""
    found = [
        Version(path, int(at[1]), datetime.fromtimestamp(path.stat().st_mtime), int(at[2]), int(at[3]), bool(at[4]))
        for path in folder.glob(f"*{ENDING}")
        if (at := _NAME.fullmatch(path.name))
    ]
    return sorted(found, key=lambda version: -version.number)


def keep_version(work: Path, folder: Path, *, painted: int, lost: int, done: bool) -> None:
    number = max((version.number for version in versions_in(folder)), default=0) + 1
    name = f"{number}_painted-{painted}_lost-{lost}{'_done' * done}{ENDING}"
    with files.replacing(files.make_folder(folder) / name) as scratch:
        shutil.copy2(work, scratch)
    # Many small erasures must not push out a finished result, or the strokes of before a fresh start.
    older = sorted(versions_in(folder)[KEPT:], key=lambda version: (not version.done, -version.lost))
    for version in older[KEPT:]:
        version.path.unlink(missing_ok=True)


def _packed(voxels: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """One number for each voxel with its label, so that two sets of them can be compared."""
    return voxels.astype(np.int64) << 31 | labels.astype(np.int64)


def _listed(gestures: FrameGestures) -> frozenset[Hashable]:
    return frozenset((frame, one) for frame, drawn in gestures.items() for one in (*drawn.polygons, *drawn.cleared))


def _crc(labels: np.ndarray | None) -> int | None:
    if labels is None:
        return None
    return zlib.crc32(np.ascontiguousarray(labels, np.min_scalar_type(int(labels.max()))).data)
