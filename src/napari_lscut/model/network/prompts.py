"""All that the network can be told about an image. Each input is optional."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_lscut.model.network.likelihood import Likelihood
from napari_lscut.model.network.views import Views
from napari_lscut.model.prepare.outlines import Outline
from napari_lscut.model.prepare.strokes import Painted

NO_VOXELS = np.empty(0, np.int64)
_MOST_SAMPLES = 400
# Stands for whatever has no label.
_REST = 0
# In a typical label's deviations from its peak. What fills more of the scan than this share is no surprise.
_NOVEL, _MOST_NOVEL = 7, 0.1


class Gesture(NamedTuple):
    label: int
    voxels: np.ndarray


@dataclass(frozen=True, eq=False)
class Prompts:
    """A click is a stroke of one voxel. The background has no outlines, since an area to take away is a stroke.

    `last` has each voxel's label in the last result, and the `newest` gesture came after it. `priors` have each voxel's
    log-odds of a label, as float32, and the result takes the share `trust` from them directly. A `background`
    takes what no other label does, and need not be painted.
    """

    views: Views
    strokes: Painted = field(default_factory=dict)
    outlines: Mapping[int, Sequence[Outline]] = field(default_factory=dict)
    last: np.ndarray | None = None
    newest: Gesture | None = None
    priors: Mapping[int, np.ndarray] = field(default_factory=dict)
    background: int | None = None
    trust: float = 0

    @cached_property
    def marks(self) -> dict[int, np.ndarray]:
        """By label, the voxels that its gestures point at: its strokes, and the middle of its outlines."""
        found = {label: [strokes.voxels] for label, strokes in self.strokes.items()}
        for label, outlines in self.outlines.items():
            found.setdefault(label, []).extend(outline.core for outline in outlines)
        return {label: np.concatenate(parts) for label, parts in found.items()}

    def pointed_voxels(self, label: int) -> np.ndarray:
        """Those of its clicks and outlines, if it stands against a background and has neither strokes nor a prior."""
        own, outlined = self.strokes.get(label), [outline.voxels for outline in self.outlines.get(label, ())]
        if self.background in (None, label) or label in self.priors or (own and len(own.clicks) < len(own.voxels)):
            return NO_VOXELS
        return np.concatenate([own.voxels if own else NO_VOXELS, *outlined])

    def likelihoods(self, label: int) -> tuple[Likelihood, Likelihood, int]:
        """In the plain and the blurred view, and which of their sets is the `label`'s."""
        if label in self._examples:
            return *self._shared_likelihoods, list(self._examples).index(label)
        own = self._samples(self.last == label) if self.last is not None else NO_VOXELS
        return *self._likelihoods([own if len(own) else self.views.grid.sample, *self._examples.values()]), 0

    def novel_bins(self) -> np.ndarray:
        """Marks the bins of the blurred view that look like no label, though every label is painted."""
        likelihood, view = self._shared_likelihoods[1], self.views.blurred
        units = np.maximum(likelihood.deviations, 0.7 * self.views.noise)[:, None]
        novel = np.linalg.norm((view.value - likelihood.peaks[:, None]) / units, axis=2).min(axis=0) > _NOVEL
        return novel & (view.share[novel].sum() < _MOST_NOVEL and self.background in (None, *self.strokes))

    @cached_property
    def _shared_likelihoods(self) -> tuple[Likelihood, Likelihood]:
        return self._likelihoods(list(self._examples.values()))

    def _likelihoods(self, examples: Sequence[np.ndarray]) -> tuple[Likelihood, Likelihood]:
        plain, blurred = (
            Likelihood(view, [view.code[voxels] for voxels in examples])
            for view in (self.views.plain, self.views.blurred)
        )
        return plain, blurred

    @cached_property
    def _examples(self) -> dict[int, np.ndarray]:
        grid, rest = self.views.grid, self.background or _REST
        found = {
            label: [strokes.voxels, grid.shifted(strokes.clicks, grid.near).ravel()]
            for label, strokes in self.strokes.items()
        }
        for label, outlines in self.outlines.items():
            found.setdefault(label, []).extend(outline.core for outline in outlines)
            found.setdefault(rest, []).extend(outline.surround for outline in outlines)
        for label, prior in self.priors.items():
            found.setdefault(label, []).append(self._samples(prior >= min(prior.max(), 1)))
        examples = {label: np.concatenate(parts) for label, parts in found.items()}
        examples = {label: voxels[voxels >= 0] for label, voxels in examples.items() if (voxels >= 0).any()}
        if rest not in examples and (self.background or len(examples) < 2):
            examples[rest] = grid.sample
        return examples

    def _samples(self, region: np.ndarray) -> np.ndarray:
        voxels = np.flatnonzero(region & self.views.grid.inside.ravel())
        return voxels[:: 1 + len(voxels) // _MOST_SAMPLES]
