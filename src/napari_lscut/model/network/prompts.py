"""All that the network can be told about an image. Each input is optional."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_lscut.model.network.voxels.likelihood import Likelihood
from napari_lscut.model.network.voxels.views import Views
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Painted, Strokes

NO_VOXELS = np.empty(0, np.int64)
_MOST_SAMPLES = 400
# An unpainted background is taken to hold the voxels that are farther from the gestures than this share of the scan.
_FAR = 0.6
# A second label under a gesture counts if it holds this share of the error.
_LEAST_COVER = 0.1
# In a typical label's deviations from its peak. What fills more of the scan than this share is no surprise.
_NOVEL, _MOST_NOVEL = 7, 0.1


class Gesture(NamedTuple):
    label: int
    voxels: np.ndarray


@dataclass(frozen=True, eq=False)
class Prompts:
    """`painted` has every label, even those with no gesture. A click is a stroke of one voxel.

    `last` has each voxel's label in the last result, and the `newest` gesture came after it. `priors` have each voxel's
    log-odds of a label, as float32, and the result takes the share `trust` from them directly. A `background`
    takes what no other label does, so it has no prior and need not be painted.
    """

    views: Views
    painted: Painted
    last: np.ndarray | None = None
    newest: Gesture | None = None
    priors: Mapping[int, np.ndarray] = field(default_factory=dict)
    background: int | None = None
    trust: float = 0

    @property
    def grid(self) -> Grid:
        return self.views.grid

    @cached_property
    def labels(self) -> tuple[int, ...]:
        return tuple(self.painted)

    def is_pointed(self, label: int) -> bool:
        """Whether clicks and outlines are all that tell it from a background."""
        has_more = label in self.priors or self.painted[label].is_brushed
        return self.background not in (None, label) and bool(self.painted[label]) and not has_more

    @cached_property
    def marks(self) -> dict[int, np.ndarray]:
        """By label, its strokes and the middle of its outlines. The background also gets what lies around those."""
        found = {
            label: one.marks.voxels if one.outlines and not self._is_hollow(label) else one.voxels
            for label, one in self.painted.items()
        }
        if self.background and (around := [one.surround for own in self.painted.values() for one in own.outlines]):
            outlined = [one.voxels for own in self.painted.values() for one in own.outlines]
            free = np.setdiff1d(np.concatenate(around), np.concatenate([*outlined, *found.values()]))
            found[self.background] = np.union1d(found[self.background], free)
        return found

    @cached_property
    def sources(self) -> dict[int, np.ndarray]:
        """By label, the voxels that distances are measured from: its marks, and stand-ins where those say little."""
        found = dict(self.marks)
        for label, marks in self.marks.items():
            if label in self.priors:
                prior = self.priors[label]
                found[label] = np.union1d(marks, self._samples(prior >= min(prior[self._inside].max(), 1)))
            elif not len(marks) and label != self.background:
                own = NO_VOXELS if self.last is None else self._samples(self.last == label)
                found[label] = own if len(own) else thinned(self.grid.sample, _MOST_SAMPLES)
        if self.background and not self.painted[self.background].is_brushed:
            others = [voxels for label, voxels in found.items() if label != self.background]
            found[self.background] = np.union1d(found[self.background], self._far_from(others))
        return found

    @cached_property
    def likelihoods(self) -> list[Likelihood]:
        """Of the labels, in each view."""
        examples = [self._examples(label) for label in self.labels]
        return [Likelihood(view, [view.code[voxels] for voxels in examples]) for view in self.views.binned]

    def novel_voxels(self) -> np.ndarray:
        """Marks those that look like no label, though every label is painted. Blurring finds them in a noisy scan."""
        found = np.zeros(self.grid.inside.size, bool)
        if self.background and not self.painted[self.background].is_brushed:
            return found
        for likelihood, view in zip(self.likelihoods[:2], self.views.binned[:2], strict=True):
            units = np.maximum(likelihood.deviations, 0.7 * self.views.noise)[:, None]
            novel = np.linalg.norm((view.value - likelihood.peaks[:, None]) / units, axis=2).min(axis=0) > _NOVEL
            if 0 < view.share[novel].sum() < _MOST_NOVEL:
                found |= novel[view.code]
        return found

    @cached_property
    def losers(self) -> list[int]:
        """The labels that the newest gesture contradicts: none, one or two."""
        if self.newest is None or self.last is None:
            return []
        under = self.last[self.newest.voxels]
        labels, counts = np.unique(
            under[np.isin(under, self.labels) & (under != self.newest.label)], return_counts=True
        )
        return [int(labels[at]) for at in np.argsort(-counts)[:2] if counts[at] >= _LEAST_COVER * counts.sum()]

    def bystanders(self) -> list[int]:
        """The labels that the newest gesture leaves alone, with the background first."""
        involved = (self.newest.label, *self.losers) if self.newest else self.labels
        return sorted(set(self.labels) - set(involved), key=lambda label: (label != self.background, label))

    def with_bystanders_merged(self) -> "Prompts":
        """Into the first of them, so that a correction takes no longer with many labels than with few."""
        if len(merged := self.bystanders()) < 2 or self.last is None:
            return self
        marks = np.unique(np.concatenate([self.painted[label].marks.voxels for label in merged]))
        painted = {label: one for label, one in self.painted.items() if label not in merged[1:]}
        return replace(
            self,
            painted=painted | {merged[0]: Strokes(self.grid, marks)},
            last=np.where(np.isin(self.last, merged), np.array(merged[0], np.min_scalar_type(merged[0])), self.last),
            priors={label: odds for label, odds in self.priors.items() if label not in merged},
        )

    @property
    def _inside(self) -> np.ndarray:
        return self.grid.inside.ravel()

    def _is_hollow(self, label: int) -> bool:
        """Whether another label is painted in the middle of its outlines, so that its own strokes must stand for it."""
        own, others = self.painted[label], [one.voxels for key, one in self.painted.items() if key != label]
        return len(own.voxels) > 0 and any(np.isin(one, own.marks.voxels).any() for one in others)

    def _examples(self, label: int) -> np.ndarray:
        if label == self.background and len(self.marks[label]) == len(self.painted[label].clicks):
            return self.grid.sample
        around = self.grid.shifted(self.painted[label].clicks, self.grid.near).ravel()
        return np.concatenate([(self.marks if label == self.background else self.sources)[label], around[around >= 0]])

    def _samples(self, region: np.ndarray) -> np.ndarray:
        """Specks, such as a few voxels that were edited, do not stand for a region."""
        some = thinned(np.flatnonzero(region & self._inside), _MOST_SAMPLES)
        around = self.grid.shifted(some, self.grid.near)
        is_solid = (region[around] | (around < 0)).mean(axis=1) > 0.5
        return some[is_solid] if 2 * is_solid.sum() > len(some) else some

    def _far_from(self, others: list[np.ndarray]) -> np.ndarray:
        grid, voxels = self.grid, thinned(self.grid.sample, 5 * _MOST_SAMPLES)
        centres = np.array([grid.positions(one).mean(axis=0) for one in others])
        away = np.linalg.norm((grid.positions(voxels)[:, None] - centres) * grid.spacing, axis=2).min(axis=1)
        is_free = ~np.isin(voxels, np.concatenate(others))
        for odds in self.priors.values():
            is_free &= odds[voxels] < 0
        if self.last is not None:
            is_free &= self.last[voxels] == self.background
        far = voxels[is_free & (away >= np.quantile(away, _FAR))]
        return far if len(far) else voxels[[(away + is_free * away.max()).argmax()]]


def thinned(voxels: np.ndarray, most: int) -> np.ndarray:
    return voxels if len(voxels) <= most else voxels[np.linspace(0, len(voxels) - 1, most).astype(int)]
