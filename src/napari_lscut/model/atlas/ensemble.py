"""The atlases of a model together, with what was learned from them, and how they segment a new scan."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import one_blas_thread
from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.model.atlas.atlases import Atlas
from napari_lscut.model.atlas.classifier import (
    Perceptron,
    feature_count,
    features_of,
    likeness_in,
    looks_of,
    normalised,
)
from napari_lscut.model.atlas.patch import Patch, Subject
from napari_lscut.model.atlas.prior import SURE, Prior
from napari_lscut.model.atlas.registration import Registration, Votes
from napari_lscut.model.atlas.search import Marks, Pose, find_poses
from napari_lscut.model.prepare.blocks import Blocks
from napari_lscut.model.prepare.strokes import Painted

UNLIKE = "This scan is unlike the finished ones, so their labels are only a guess. Check that it is of the same kind."
MOST_ATLASES = 10
_MOST_CELLS, _MOST_VALUES, _MOST_FEATURES = 1_000_000, 2_000_000, 60_000_000
# Of more atlases, those that fit best are registered.
_MOST_REGISTERED = 5
_MOST_MARKS = 40
_LEAST_VOTE = np.float32(0.02)
# A scan that is unlike the atlases gets log-odds no larger than this.
_DOUBTFUL = 1.5
# The prior's share in a result with gestures. Those show little of a volume, so there it rises with the model's Dice.
_TRUST, _TRUSTED_DICE = (0.4, 0.7), (0.7, 0.85)
# Between the looks of two scans of one kind.
_USUAL_GAP = 0.07


def most_cells(channels: int, classes: int) -> int:
    return min(_MOST_CELLS, _MOST_VALUES // channels, _MOST_FEATURES // feature_count(channels, classes))


class Evidence(NamedTuple):
    """The part of a scan that is classified, and the atlases' votes there."""

    blocks: Blocks
    patch: Patch
    votes: Votes


@dataclass(frozen=True, eq=False)
class Library:
    """The `atlases`, whose classes are positions among `classes` labels. `rest` is the background's.

    If the structures are `placed`, a search finds them, and the rest of a scan need not be looked at.
    """

    atlases: tuple[Atlas, ...]
    classes: int
    rest: int | None
    is_ct: bool
    placed: bool

    @property
    def channels(self) -> int:
        return len(self.atlases[0].patch.values)

    @cached_property
    def unit(self) -> float:
        """The side of the atlases' finest cells."""
        return float(np.median([one.patch.spacing[one.patch.long].min() for one in self.atlases]))

    def poses(self, subject: Subject, marks: Marks | None = None) -> list[tuple[Atlas, Pose]]:
        poses = find_poses(self.atlases, subject, self.is_ct, self.rest, marks)
        return sorted(zip(self.atlases, poses, strict=True), key=lambda pair: -pair[1].score)[:_MOST_REGISTERED]

    def blocks(self, subject: Subject, posed: Sequence[tuple[Atlas, Pose]], marks: Marks | None = None) -> Blocks:
        """Around the posed atlases and the structures' strokes."""
        corners = np.array([pose.corners_of(atlas) for atlas, pose in posed])
        low, high = np.quantile(corners[:, 0], 0.25, axis=0), np.quantile(corners[:, 1], 0.75, axis=0)
        if marks is not None and (own := marks.positions[:, marks.classes != self.rest]).size:
            low, high = (
                np.minimum(low, own.min(axis=1) - 5 * self.unit),
                np.maximum(high, own.max(axis=1) + 5 * self.unit),
            )
        is_open = np.any(
            [np.abs(pose.matrix.T / np.abs(pose.matrix).max()) @ atlas.spans > 0.8 for atlas, pose in posed], axis=0
        )
        is_open |= not self.placed
        low, high = np.where(is_open, -subject.extent, low), np.where(is_open, 2 * subject.extent, high)
        return subject.blocks(low, high, most_cells(self.channels, self.classes), self.unit)

    def evidence(self, subject: Subject, posed: Sequence[tuple[Atlas, Pose]], marks: Marks | None = None) -> Evidence:
        patch = subject.patch(blocks := self.blocks(subject, posed, marks), self.is_ct)
        side = np.median([atlas.coarse_side / pose.shrinkage for atlas, pose in posed])
        return Evidence(blocks, patch, Registration(patch, float(side)).votes(posed, self.classes, self.rest))


class Blend(NamedTuple):
    """How the perceptrons and the votes make one score. Both were chosen by leaving each atlas out in turn."""

    votes: float
    biases: np.ndarray

    def log_chances(self, classified: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Of (classes, cells)."""
        own = (classified + self.biases[:, None]) * np.float32(1 - self.votes)
        return normalised(own + np.float32(2 * self.votes) * np.log(shares + _LEAST_VOTE))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """`single` marks the classes that are one piece in every atlas.

    `dice` is (atlases, classes) from leaving each out, and NaN where that says nothing. `looks` has a row for each.
    The axes of the first scan ran in these `directions`, and an array's are taken to. So are a file's, unless the
    atlases were files too, and so are `oriented`.
    """

    library: Library
    perceptrons: tuple[Perceptron, ...]
    blend: Blend
    single: np.ndarray
    dice: np.ndarray
    looks: np.ndarray
    directions: np.ndarray = field(default_factory=lambda: np.eye(3))
    oriented: bool = False

    def prior(self, subject: Subject, labels: tuple[int, ...], strokes: Painted) -> Prior:
        """`labels` are the classes' values. The `strokes` tell where the structures lie."""
        library, marks = self.library, _marks(subject, labels, strokes)
        self._require_same_kind(subject)
        with one_blas_thread():
            evidence = library.evidence(subject, library.poses(subject, marks), marks)
            features = features_of(evidence.patch, evidence.votes, library.unit)
            odds = self.odds(self.perceptrons, features, evidence, marks)
        trust = self._trust()
        if self.is_unlike(looks_of(evidence.votes, features)):
            notice(UNLIKE)
            odds, trust = odds * np.float32(_DOUBTFUL / SURE), 0
        return Prior(evidence.blocks, labels, None if library.rest is None else labels[library.rest], odds, trust)

    def _trust(self) -> float:
        known = self.dice[~np.isnan(self.dice)]
        is_volume = self.library.atlases[0].patch.long.all()
        return float(np.interp(known.mean() if is_volume and known.size else 0, _TRUSTED_DICE, _TRUST))

    def is_unlike(self, looks: np.ndarray) -> bool:
        """Whether a scan lies much farther from the nearest atlas than they do from each other, or none fits on it."""
        gaps = np.abs(self.looks[:, None] - self.looks).mean(axis=2) + np.diag(np.full(len(self.looks), np.inf))
        usual = np.median(gaps.min(axis=1)) if len(gaps) > 1 else _USUAL_GAP
        fits_none = self.library.placed and likeness_in(looks) < np.median(list(map(likeness_in, self.looks))) / 4
        return bool(fits_none or np.abs(self.looks - looks).mean(axis=1).min() > _USUAL_GAP + 1.4 * usual)

    def odds(
        self, perceptrons: Sequence[Perceptron], features: np.ndarray, evidence: Evidence, marks: Marks | None = None
    ) -> np.ndarray:
        """(classes, *cells): each class's log-odds against its best rival."""
        shares, rest = evidence.votes.shares, self.library.rest
        classified = np.zeros((len(shares), features.shape[1]), np.float32)
        for perceptron in perceptrons:
            classified += np.maximum(perceptron.log_chances(features), -12) / len(perceptrons)
        scores = self.blend.log_chances(classified, shares.reshape(len(shares), -1)).reshape(shares.shape)
        if rest is not None:
            _keep_single_pieces(scores, np.flatnonzero(self.single), evidence.patch, marks, rest)
        best, second = np.full((2, *shares.shape[1:]), -np.inf, np.float32)
        for one in scores:
            second, best = np.maximum(second, np.minimum(best, one)), np.maximum(best, one)
        return (scores - np.where(scores == best, second, best)).clip(-SURE, SURE)

    def _require_same_kind(self, subject: Subject) -> None:
        library = self.library
        axes, own = np.count_nonzero(np.array(subject.grid.shape) > 1), library.atlases[0].patch.long.sum()
        if axes != own:
            raise InputError(
                f"The model was learned on {own}D scans, and this one is {axes}D. Learn one from its like."
            )


def _marks(subject: Subject, labels: tuple[int, ...], strokes: Painted) -> Marks | None:
    some = {
        labels.index(label): one.voxels[:: 1 + len(one.voxels) // _MOST_MARKS]
        for label, one in strokes.items()
        if label in labels
    }
    if not some:
        return None
    positions = subject.grid.positions(np.concatenate(list(some.values()))) * subject.grid.spacing
    return Marks(positions.T, np.repeat(list(some), list(map(len, some.values()))))


def _keep_single_pieces(scores: np.ndarray, classes: np.ndarray, patch: Patch, marks: Marks | None, rest: int) -> None:
    """In place. Each of these classes keeps the pieces that its strokes touch, or else its likeliest.

    A piece with much of a background stroke in it is the last choice.
    """
    winners, painted = scores.argmax(axis=0), np.full(patch.shape, -1, np.int16)
    if marks is not None:
        cells = np.rint(patch.indices(marks.positions)).astype(int)
        within = ((cells.T >= 0) & (patch.shape > cells.T)).all(axis=1)
        painted[tuple(cells[:, within])] = marks.classes[within]
    boxes = ndimage.find_objects(winners + 1, len(scores))
    for one in classes:
        if (box := boxes[one]) is None:
            continue
        pieces, count = ndimage.label(own := winners[box] == one, np.ones((3, 3, 3)))
        kept, denied = (
            np.bincount(pieces[own & (painted[box] == which)], minlength=count + 1) for which in (one, rest)
        )
        if not kept.any():
            sureness = np.bincount(pieces[own], np.exp(8 * scores[one][box][own]))
            kept[np.argmax(sureness * np.where(denied > _MOST_MARKS / 5, 1e-9, 1))] = 1
        scores[one][box][own & (kept == 0)[pieces]] -= 2 * SURE
