"""Features from the strokes, weighed by networks that were fitted once, on generated scenes."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import one_blas_thread
from napari_lscut._support.notices import notice
from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.model.features.curves import AppearanceMixtures
from napari_lscut.model.learned.correction import Correction, correction_inputs
from napari_lscut.model.learned.evidence import gather_evidence
from napari_lscut.model.learned.image_features.extraction import ImageFeatures
from napari_lscut.model.learned.image_features.paths import Paths
from napari_lscut.model.learned.islands import claim_islands
from napari_lscut.model.learned.network import ensemble_feature_weights, predict_feature_weights, stored_weights
from napari_lscut.model.learned.nodes.lattice import Lattice
from napari_lscut.model.learned.self_training import with_pseudo_labels
from napari_lscut.model.learned.voxel_features import VoxelFeatures, weigh
from napari_lscut.model.packed_costs import SMOOTHNESS, Costs, blended, empty_costs, uncertainty
from napari_lscut.model.pairwise import USUAL_BETA, border_costs, link_image
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.model.terms.protocol import CorrectingTerm, Fit
from napari_lscut.solver.energy import GridEnergy

_MOST_FOR_SELF_TRAINING = 2**20
# On a large scan's cells, the networks would otherwise take most of the time.
_QUICK_NODES = 5000
# In a preview, a change of the paths counts this many times more, in place of what the networks would make of it.
_PREVIEW_BOOST = np.float32(2)
_NOVEL_UNCERTAINTY = np.float32(0.2)


class _Pass(NamedTuple):
    """One run of the networks, on at most `most_nodes`. `novel` is as in `Evidence`."""

    features: VoxelFeatures
    feature_weights: np.ndarray
    lattice: Lattice
    novel: np.ndarray
    most_nodes: int | None

    def costs(self, wanted: np.ndarray) -> Costs:
        return weigh(self.features, self.feature_weights, self.lattice, wanted)


class Term(CorrectingTerm):
    multiscale = True

    def __init__(self, image: Image, painted: Painted, settings: Settings, progress: Progress) -> None:
        if settings.locality or settings.shares:
            notice("The learned data term has no locality or shares, so they are ignored. They are the mixture's.")
        self._image = image
        with one_blas_thread():
            self._features = features = ImageFeatures(image, painted, settings, progress)
        beta = USUAL_BETA if settings.beta is None else settings.beta
        values, step = features.hand_over_values()
        self._links = link_image(image, values, settings, beta / step**2)
        smoothness = SMOOTHNESS if settings.smoothness is None else settings.smoothness
        bias = "on" if features.corrects else "off"
        self._settings = replace(settings, appearance="learned", smoothness=smoothness, beta=beta, bias=bias)

    def serves(self, painted: Painted) -> bool:
        return self._features.serves(painted)

    def fit(self, painted: Painted) -> Fit:
        fit, inside, paths = self._single_pass(painted, None), self._image.grid.inside, self._features.paths
        first, costs = fit.state, Costs(*fit.energy[:4])
        affordable = self._settings.exact or inside.size <= _MOST_FOR_SELF_TRAINING
        if not (first and affordable and (extended := with_pseudo_labels(painted, costs, first.lattice))):
            return fit
        costs = blended(costs, self._run_networks(extended, paths.forked(), None).costs(inside))
        claim_islands(costs, first.features, paths, inside)  # pseudo-labels there are no evidence
        # The uncertainty stays the first pass's, since the second takes its own guesses for strokes.
        return _with_costs(fit, costs)

    def quick_fit(self, painted: Painted) -> Fit:
        return self._single_pass(painted, _QUICK_NODES)

    def fit_for_correction(self, painted: Painted, *, quick: bool) -> Fit:
        """A single pass is what the correction network has learned to read."""
        return self._single_pass(painted, _QUICK_NODES if quick else None)

    def preview(self, before: Fit, painted: Painted, box: tuple[slice, ...]) -> Fit:
        """The paths follow the strokes, and the networks do not run again."""
        if (run := before.state) is None:
            return before
        wanted = np.zeros_like(self._image.grid.inside)
        wanted[box] = self._image.grid.inside[box]
        margins = self._features.paths.margins(list(painted.values()))
        margins *= 1 + _PREVIEW_BOOST
        margins -= _PREVIEW_BOOST * run.features.margins
        return _with_costs(before, run._replace(features=run.features._replace(margins=margins)).costs(wanted))

    def relabelling_odds(self, fit: Fit, label: int, stroke: np.ndarray, before: np.ndarray) -> np.ndarray:
        strokes, costs, run = list(fit.painted.values()), Costs(*fit.energy[:4]), fit.state
        self._features.paths.measure(strokes)
        with one_blas_thread():
            inputs, features, lattice = correction_inputs(
                self._features, strokes, run.features.margins, costs, Correction(label, stroke, before), run.most_nodes
            )
            feature_weights = predict_feature_weights(stored_weights("correction"), inputs)
        return features.weigh(feature_weights, lattice)

    @staticmethod
    def bytes_needed(image: Image, labels: int, settings: Settings) -> float:
        return image.grid.inside.size * (20.0 + (16 + 60 * labels if settings.exact else 0))

    def _single_pass(self, painted: Painted, most_nodes: int | None) -> Fit:
        settings, inside, paths = self._settings, self._image.grid.inside, self._features.paths
        if len(painted) > 1:
            run = self._run_networks(painted, paths, most_nodes)
            costs, novel = run.costs(inside), (run.novel, self._features.views[1].code)
            claim_islands(costs, run.features, paths, inside)
        else:  # all the others are locked
            run, costs, novel = None, empty_costs(inside.size, 1), None
        borders = border_costs(list(painted), settings, settings.smoothness or 0)
        energy = GridEnergy(*costs, self._links.steps, self._links.weights, borders[None])
        mixtures, uncertain = AppearanceMixtures(self._image, painted), partial(_uncertainty, costs, novel)
        return Fit(energy, painted, settings, uncertain, mixtures.curves, mixtures.confusion, settings.exact, run)

    def _run_networks(self, painted: Painted, paths: Paths, most_nodes: int | None) -> _Pass:
        with one_blas_thread():
            found = gather_evidence(self._image.grid, self._features.views, paths, list(painted.values()), most_nodes)
            return _Pass(found.features, ensemble_feature_weights(found.inputs), found.lattice, found.novel, most_nodes)


def _with_costs(fit: Fit, costs: Costs) -> Fit:
    return replace(fit, energy=fit.energy._replace(**costs._asdict()))


def _uncertainty(costs: Costs, novel: tuple[np.ndarray, np.ndarray] | None, labels: np.ndarray) -> np.ndarray:
    """The network chooses among the painted labels, so by itself it is sure even of a structure that has none yet."""
    found = uncertainty(costs, labels)
    if novel:
        bins, code = novel
        np.maximum(found, _NOVEL_UNCERTAINTY, out=found, where=bins[code] & (labels >= 0))
    return found
