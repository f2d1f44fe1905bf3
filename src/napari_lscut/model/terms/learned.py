"""One network, fitted once, that reads strokes, clicks, outlines and the last result."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_lscut._support.compiled import looked_up, one_blas_thread
from napari_lscut._support.label_values import label_type
from napari_lscut._support.notices import notice
from napari_lscut._support.progress import Progress, silent
from napari_lscut._support.settings import Settings
from napari_lscut.model.features.curves import AppearanceMixtures
from napari_lscut.model.network.costs import cheapest_values, compete, run_network
from napari_lscut.model.network.prompts import Gesture, Prompts
from napari_lscut.model.network.scores import NEVER, PriorScores
from napari_lscut.model.network.shading import fit_shading
from napari_lscut.model.network.views import Views, make_views
from napari_lscut.model.packed_costs import SMOOTHNESS, Costs, empty_costs, uncertainty
from napari_lscut.model.pairwise import USUAL_BETA, border_costs, link_image
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import Painted, Strokes, marked, much_the_same, voxels_of
from napari_lscut.model.terms import mixture
from napari_lscut.model.terms.protocol import CorrectingTerm, Fit
from napari_lscut.solver.energy import GridEnergy

# A label's probes, for a volume and for a 2D image: in a first or quick pass, and at most.
_FEWEST_PROBES = {3: 74_000, 2: 18_000}
_MOST_PROBES = {3: 148_000, 2: 37_000}
# More labels than this share their probes.
_LABELS_IN_FULL = 3
# A label that fills more of the scan is whatever the others are not.
_MOST_SHARE = 0.65
_MOST_LOSERS = 2
# A prior knows the shapes already, and more smoothing would wear thin structures away.
_SMOOTHNESS_WITH_PRIOR = 0.25
# A correction says that the prior is wrong somewhere, so it counts for less. With none, right borders would move.
_PRIOR_IN_CORRECTION = np.float32(0.35)
# The mixture's costs count in full only for tissues that share the scan.
_MIXTURE_SHARE = 0.3
_FEWEST_SLICES = 4
_NOVEL_UNCERTAINTY = np.float32(0.2)


class Term(CorrectingTerm):
    multiscale = True
    reads_gestures = True

    def __init__(self, image: Image, painted: Painted, settings: Settings, progress: Progress) -> None:
        if settings.locality or settings.shares:
            notice("The learned data term has no locality or shares, so they are ignored. They are the mixture's.")
        self._image, self._first, self._shading = image, marked(painted), None
        self._mixture: mixture.Term | None = None
        progress("Learning appearance", 0)
        with one_blas_thread():
            standard = standardise(image.pixels, image.grid)
            may_help = settings.bias == "auto" and not settings.tensor and len(self._first) > 1
            if self._first and (settings.bias == "on" or may_help):
                self._shading = fit_shading(image, standard, self._first, settings.bias == "on")
            if corrects := self._shading and self._shading.corrects:
                standard = standardise(self._shading.corrected(), image.grid)
        self._views = make_views(standard, image.grid)
        beta = USUAL_BETA if settings.beta is None else settings.beta
        self._links = link_image(image, standard.values, settings, beta / standard.step**2)
        usual = SMOOTHNESS * (_SMOOTHNESS_WITH_PRIOR if image.priors else 1)
        smoothness = usual if settings.smoothness is None else settings.smoothness
        bias = "on" if corrects else "off"
        self._settings = replace(settings, appearance="learned", smoothness=smoothness, beta=beta, bias=bias)

    def serves(self, painted: Painted) -> bool:
        if self._shading is None:
            return marked(painted).keys() == self._first.keys()
        return much_the_same(self._first, marked(painted)) and self._shading.stands(marked(painted))

    def fit(self, painted: Painted) -> Fit:
        return self._two_passes(painted, quick=False)

    def quick_fit(self, painted: Painted) -> Fit:
        return self._two_passes(painted, quick=True)

    def preview(self, before: Fit, painted: Painted, box: tuple[slice, ...]) -> Fit:
        wanted = np.zeros_like(self._image.grid.inside)
        wanted[box] = self._image.grid.inside[box]
        costs = _costs(self._prompts(painted), tuple(painted), wanted, quick=True)
        return replace(before, energy=before.energy._replace(**costs._asdict()))

    def fit_borders(self, painted: Painted, last: np.ndarray) -> Fit:
        nothing, rows = np.zeros((1, len(painted)), np.float32), np.zeros(len(last), np.int32)
        uncertain = partial(_uncertainty_after, self._prompts(painted), tuple(painted))
        return self._fit(painted, Costs(nothing, rows, nothing, rows), last, uncertain)

    def relabelling_odds(self, painted: Painted, label: int, gesture: np.ndarray, last: np.ndarray) -> np.ndarray:
        priors = {one: _PRIOR_IN_CORRECTION * odds for one, odds in self._image.priors.items() if one in painted}
        prompts = replace(self._prompts(painted), last=last, newest=Gesture(label, gesture), priors=priors, trust=0)
        under, counts = np.unique(last[gesture], return_counts=True)
        losers = [one for one in under[np.argsort(-counts)].tolist() if one not in (label, 0)][:_MOST_LOSERS]
        rest = _rest(prompts, tuple(painted))
        asked = [one for one in (label, *losers) if one != rest]
        probes = _probes(self._views, len(asked), quick=False)
        if label == rest or label in last:
            scores = run_network(prompts, asked, probes)
        else:  # a new structure is found as in a first result
            fresh = replace(prompts, last=None, newest=None)
            found = run_network(fresh, [label], _probes(self._views, 1, quick=True))[label].everywhere() > 0
            scores = run_network(replace(fresh, last=found * label_type(label)(label)), [label], probes)
        odds = scores.pop(label).everywhere() if label != rest else np.full(len(last), NEVER)
        for loser, one in scores.items():
            own = np.flatnonzero(wanted := last == loser)
            against = -one.everywhere(wanted)[own]
            odds[own] = against if label == rest else (odds[own] + against) / 2
        return odds

    @staticmethod
    def bytes_needed(image: Image, labels: int, settings: Settings) -> float:
        return (20.0 + 4 * len(image.priors)) * image.grid.inside.size + 3e6 * labels

    def _two_passes(self, painted: Painted, *, quick: bool) -> Fit:
        """The first finds each label, and the second looks closely at where it lies."""
        prompts, labels, inside = self._prompts(painted), tuple(painted), self._image.grid.inside
        prompts = replace(prompts, last=cheapest_values(_costs(prompts, labels, inside, quick=True), labels))
        added = None if quick else self._mixture_costs(prompts, painted)
        costs = _costs(prompts, labels, inside, quick=quick, exact=self._settings.exact, added=added)
        assert prompts.last is not None
        uncertain = partial(_uncertainty, costs, replace(prompts, last=None))
        return self._fit(painted, costs, prompts.last, uncertain)

    def _mixture_costs(self, prompts: Prompts, painted: Painted) -> Costs | None:
        """Where every label is painted. Its Gaussians tell tissues apart more finely than the network does."""
        if prompts.priors or prompts.outlines or prompts.strokes.keys() != painted.keys() or len(painted) < 2:
            return None
        grid = self._image.grid
        slices = np.array([len(np.unique(at)) for at in grid.positions(voxels_of(painted)).T])
        if (slices < np.minimum(grid.shape, _FEWEST_SLICES)).any():  # from one slice it runs into every look-alike
            return None
        share = _MIXTURE_SHARE if _rest(prompts, tuple(painted)) else 1
        if not (self._mixture and self._mixture.serves(painted)):
            settings = Settings(appearance="mixture", bias=self._settings.bias, tensor=self._settings.tensor)
            with one_blas_thread():
                self._mixture = mixture.Term(self._image, painted, settings, silent)
        costs = self._mixture.costs(painted)
        return costs._replace(table=np.float32(share) * costs.table, extra=np.float32(share) * costs.extra)

    def _prompts(self, painted: Painted) -> Prompts:
        """A label that has neither a gesture nor a prior here counts as the background, if none is named."""
        strokes = {label: one for label, one in painted.items() if len(one.voxels)}
        outlines = {label: one.outlines for label, one in painted.items() if one.outlines}
        priors = {label: odds for label, odds in self._image.priors.items() if label in painted}
        unmarked = painted.keys() - {*strokes, *outlines, *priors}
        background = self._settings.background if self._settings.background in painted else min(unmarked, default=None)
        return Prompts(self._views, strokes, outlines, priors=priors, background=background, trust=self._image.trust)

    def _fit(self, painted: Painted, costs: Costs, values: np.ndarray, uncertain: partial[np.ndarray]) -> Fit:
        settings, grid, examples = self._settings, self._image.grid, marked(painted)
        for label in painted.keys() - examples.keys():
            own = grid.sample[values[grid.sample] == label]
            examples[label] = Strokes(grid, own if len(own) else grid.sample[:1])
        examples = {label: examples[label] for label in painted}
        borders = border_costs(list(painted), settings, settings.smoothness or 0)
        energy = GridEnergy(*costs, self._links.steps, self._links.weights, borders[None])
        mixtures = AppearanceMixtures(self._image, examples)
        return Fit(energy, examples, settings, uncertain, mixtures.curves, mixtures.confusion, settings.exact)


def _costs(
    prompts: Prompts,
    labels: tuple[int, ...],
    wanted: np.ndarray,
    *,
    quick: bool,
    exact: bool = False,
    added: Costs | None = None,
) -> Costs:
    if len(labels) == 1:  # all the others are locked
        return empty_costs(wanted.size, 1)
    rest = _rest(prompts, labels)
    asked = [label for label in labels if label != rest]
    if not prompts.marks and prompts.priors.keys() >= set(asked):
        return compete({label: PriorScores(prompts, label) for label in asked}, labels, rest, wanted)
    scores = run_network(prompts, asked, _probes(prompts.views, 1 if exact else len(asked), quick=quick))
    return compete(scores, labels, rest, wanted, added)


def _rest(prompts: Prompts, labels: tuple[int, ...]) -> int | None:
    """The label that the network is not asked about."""
    if prompts.background or prompts.last is None:
        return prompts.background
    sample = prompts.last[prompts.views.grid.sample]
    return next((label for label in labels if np.mean(sample == label) > _MOST_SHARE), None)


def _probes(views: Views, labels: int, *, quick: bool) -> int:
    axes = 2 if min(views.grid.shape) == 1 else 3
    return max(_FEWEST_PROBES[axes], 0 if quick else int(_MOST_PROBES[axes] * min(_LABELS_IN_FULL / labels, 1)))


def _uncertainty(costs: Costs, prompts: Prompts, positions: np.ndarray) -> np.ndarray:
    """The network chooses among the painted labels, so by itself it is sure even of a structure that has none yet."""
    found, novel = uncertainty(costs, positions), prompts.novel_bins()
    if novel.any():
        np.maximum(found, _NOVEL_UNCERTAINTY, out=found, where=novel[prompts.views.blurred.code] & (positions >= 0))
    return found


def _uncertainty_after(prompts: Prompts, labels: tuple[int, ...], positions: np.ndarray) -> np.ndarray:
    """Of a corrected result, from a pass that reads it as the last."""
    last = looked_up(positions, np.array(labels, label_type(max(labels))))
    costs = _costs(replace(prompts, last=last), labels, prompts.views.grid.inside, quick=False)
    return _uncertainty(costs, prompts, positions)
