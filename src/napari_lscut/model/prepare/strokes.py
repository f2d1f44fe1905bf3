"""One label's strokes and outlines."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from napari_lscut.model.prepare.grid import Grid, moments
from napari_lscut.model.prepare.outlines import Outline

_MOST_EXAMPLES = 3000
_MOST_TRACED = 50_000
_MOST_NEW_PAINT = 0.35
_LATER = np.argwhere(np.ones((3, 3, 3)))[14:] - 1
_FACES = np.concatenate([np.eye(3, dtype=np.int64), -np.eye(3, dtype=np.int64)])
_MOST_CLICKS = 40


@dataclass(frozen=True, eq=False)
class Strokes:
    """`voxels` are flat indices into `grid`, in rising order.

    Only a term that `reads_gestures` gets `outlines`, or a label with no voxels.
    """

    grid: Grid
    voxels: np.ndarray
    outlines: tuple[Outline, ...] = ()

    def __bool__(self) -> bool:
        return bool(len(self.voxels) or self.outlines)

    @cached_property
    def marks(self) -> "Strokes":
        """With the middle of each outline in its place."""
        cores = [outline.core for outline in self.outlines]
        return Strokes(self.grid, np.unique(np.concatenate([self.voxels, *cores])))

    @cached_property
    def examples(self) -> np.ndarray:
        """As many voxels as a fit needs, since a wide brush paints millions."""
        if len(self.voxels) <= _MOST_EXAMPLES:
            return self.voxels
        return np.sort(np.random.default_rng(0).choice(self.voxels, _MOST_EXAMPLES, replace=False))

    @cached_property
    def clicks(self) -> np.ndarray:
        """The voxels that touch no other, unless they are so many that a program must have scattered them."""
        if not 0 < len(self.voxels) <= _MOST_EXAMPLES:
            return self.voxels[:0]
        single = self.voxels[~self._holds(self.grid.shifted(self.voxels, np.r_[_LATER, -_LATER])).any(axis=1)]
        return single if len(single) <= _MOST_CLICKS else single[:0]

    @property
    def is_brushed(self) -> bool:
        """Whether it has more than clicks and outlines."""
        return len(self.clicks) < len(self.voxels)

    @cached_property
    def spread(self) -> np.ndarray:
        """The covariance of the strokes' positions in mm², at least a voxel's."""
        millimetres = self.grid.positions(self.examples) * self.grid.spacing
        return np.cov(millimetres.T, bias=True) + np.diag(self.grid.spacing**2)

    @cached_property
    def thoroughness(self) -> float:
        """From 0 to 1: whether the strokes show how far the structure reaches. A dab or one painted slice does not."""
        long = np.array(self.grid.shape) > 1
        steps = np.diag(1 / self.grid.spacing[long])
        if len(self.voxels) > _MOST_TRACED or np.linalg.eigvalsh(steps @ self.spread[long][:, long] @ steps)[0] < 1.5:
            return 0.0
        around = self.grid.shifted(self.voxels, _LATER)
        one, way = np.nonzero(self._holds(around))
        touching = (np.ones(len(one), bool), (one, np.searchsorted(self.voxels, around[one, way])))
        pieces = connected_components(coo_array(touching, (len(self.voxels),) * 2), directed=False)[0]
        return float(np.interp(pieces, (2, 5), (0, 1)))

    def along(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of `values` around each example, within the stroke: tissue apart from noise."""
        return moments(values, self.mates)

    def beside(self, distance: float) -> np.ndarray:
        """Unpainted voxels at about `distance` millimetres from the examples."""
        steps = np.maximum(np.rint(distance / self.grid.spacing), 1).astype(np.int64)
        found = self.grid.shifted(self.examples[:: 1 + len(self.examples) // 1000], _FACES * steps).ravel()
        return found[(found >= 0) & ~self._holds(found)]

    @cached_property
    def mates(self) -> np.ndarray:
        """(examples, offsets): the painted voxels around each example, and −1 for the others."""
        around = self.grid.shifted(self.examples, self.grid.near)
        return np.where(self._holds(around), around, -1)

    def _holds(self, voxels: np.ndarray) -> np.ndarray:
        return self.voxels[np.minimum(np.searchsorted(self.voxels, voxels), len(self.voxels) - 1)] == voxels


Painted = Mapping[int, Strokes]  # by rising label


def joined(first: Painted, second: Painted) -> Painted:
    """Strokes of the `first` that gain nothing stay the same object, and so keep what has been worked out from them."""
    both = {**second, **first}
    for label in first.keys() & second.keys():
        own, other = first[label], second[label]
        voxels, more = np.union1d(own.voxels, other.voxels), _outlines_not_in(other, own)
        if more or len(voxels) > len(own.voxels):
            both[label] = Strokes(own.grid, voxels, own.outlines + more)
    return dict(sorted(both.items()))


def overruled(painted: Painted, newer: Painted) -> Painted:
    """Both, with the `newer` label where they meet."""
    taken = {
        label: Strokes(own.grid, np.sort(voxels_of({other: newer[other] for other in newer.keys() - {label}})))
        for label, own in painted.items()
    }
    return joined(without(painted, taken), newer)


def without(painted: Painted, other: Painted) -> Painted:
    """Label by label. Labels that have nothing left are dropped."""
    left = dict(painted)
    for label in painted.keys() & other.keys():
        own, theirs = painted[label], other[label]
        rest = own.voxels[:0] if own is theirs else np.setdiff1d(own.voxels, theirs.voxels, assume_unique=True)
        outlines = _outlines_not_in(own, theirs)
        if len(rest) < len(own.voxels) or len(outlines) < len(own.outlines):
            left[label] = Strokes(own.grid, rest, outlines)
    return {label: strokes for label, strokes in left.items() if strokes}


def _outlines_not_in(strokes: Strokes, other: Strokes) -> tuple[Outline, ...]:
    known = {outline.key for outline in other.outlines}
    return tuple(outline for outline in strokes.outlines if outline.key not in known)


def with_labels(painted: Painted, labels: Iterable[int], grid: Grid) -> Painted:
    """Those of the `labels` that are not painted get no voxels."""
    return dict(sorted((dict.fromkeys(labels, Strokes(grid, np.empty(0, np.int64))) | dict(painted)).items()))


def marked(painted: Painted) -> dict[int, Strokes]:
    """As plain strokes, which can serve as examples. Labels that have no gesture are dropped."""
    return {label: one.marks if one.outlines else one for label, one in painted.items() if one}


def by_label(grid: Grid, voxels: np.ndarray, values: np.ndarray) -> Painted:
    return {label: Strokes(grid, np.sort(voxels[values == label])) for label in np.unique(values[values > 0]).tolist()}


def voxels_of(*parts: Painted) -> np.ndarray:
    return np.concatenate([np.empty(0, np.int64), *(one.voxels for part in parts for one in part.values())])


def touched_by(*parts: Painted) -> np.ndarray:
    """The voxels of strokes and of outlines."""
    outlines = (outline for part in parts for one in part.values() for outline in one.outlines)
    return np.concatenate([voxels_of(*parts), *(outline.voxels for outline in outlines)])


def much_the_same(first: Painted, now: Painted) -> bool:
    """Whether what was fitted loosely to the `first` strokes may stay."""
    return first.keys() == now.keys() and all(
        len(np.setxor1d(strokes.voxels, now[label].voxels, assume_unique=True)) <= _MOST_NEW_PAINT * len(strokes.voxels)
        for label, strokes in first.items()
        if strokes is not now[label]
    )


def confinements(labels: Sequence[Strokes]) -> np.ndarray:
    """0 for the label whose strokes range the widest, and towards 1 for one that keeps to a spot."""
    radii = np.sqrt([np.trace(strokes.spread) for strokes in labels])
    return 1 - radii / radii.max()


def noise_in(values: np.ndarray, labels: Sequence[Strokes]) -> tuple[float, float]:
    """The variance between neighbouring voxels of a typical label: as a share of all its variance, and as it is."""
    within = np.array([strokes.along(values)[1].mean(axis=0).sum() for strokes in labels])
    whole = np.array([values[strokes.examples].var(axis=0).sum() + 1e-3 for strokes in labels])
    return float(min(np.median(within / whole), 1)), float(np.median(within))
