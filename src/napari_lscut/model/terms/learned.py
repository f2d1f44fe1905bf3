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
from napari_lscut.model.network.costs import compete, run_network, winners
from napari_lscut.model.network.prompts import Gesture, Prompts
from napari_lscut.model.network.scores import PriorScores
from napari_lscut.model.network.voxels.paths import Paths
from napari_lscut.model.network.voxels.shading import fit_shading
from napari_lscut.model.network.voxels.views import make_views
from napari_lscut.model.packed_costs import SMOOTHNESS, TEMPERATURE, Costs, empty_costs, uncertainty
from napari_lscut.model.pairwise import USUAL_BETA, border_costs, link_image
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import Painted, Strokes, marked, much_the_same, voxels_of
from napari_lscut.model.terms import mixture
from napari_lscut.model.terms.protocol import CorrectingTerm, Fit
from napari_lscut.solver.energy import GridEnergy

# For a volume and for a 2D image: the cells of the paths, and the nodes of the lattice in a full and a quick pass.
_MOST_CELLS = {3: 600_000, 2: 100_000}
_MOST_NODES = {3: 10_000, 2: 7_000}
_FEWEST_NODES = {3: 6_000, 2: 4_000}
# Many labels get fewer: these are the most for all of them together.
_MOST_DISTANCES, _MOST_STATES = 2_400_000, 200_000
# A prior knows the shapes already, and more smoothing would wear thin structures away.
_SMOOTHNESS_WITH_PRIOR = 0.25
# A correction says that the prior is wrong somewhere, so it counts for less. With none, right borders would move.
_PRIOR_IN_CORRECTION = np.float32(0.35)
# The mixture's costs count this much, where the strokes span so many slices along each axis. In a 2D image more would
# cost scattered cells and vessels.
_MIXTURE_SHARE, _FEWEST_SLICES = {3: 0.55, 2: 0.2}, 4
# The network has seen no image that is smaller, and none that is constant.
_FEWEST_VOXELS = 100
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
            examples = [one.examples for one in self._first.values()]
            standard = standardise(image.pixels, image.grid, examples)
            most_cells = min(_MOST_CELLS[_axes(image.grid)], _MOST_DISTANCES / len(painted))
            paths = Paths(standard, image.grid, np.inf if settings.exact else most_cells)
            may_help = settings.bias == "auto" and not settings.tensor and len(self._first) > 1
            if self._first and (settings.bias == "on" or may_help):
                self._shading = fit_shading(image, standard.plateau, paths, self._first, settings.bias == "on")
            if corrects := self._shading and self._shading.corrects:
                standard = standardise(self._shading.corrected(), image.grid, examples)
        self._views = make_views(standard, image.grid, paths)
        self._is_no_picture = image.grid.count < _FEWEST_VOXELS or len(self._views.plain.share) == 1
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
        return self._first_fit(painted, quick=False)

    def quick_fit(self, painted: Painted) -> Fit:
        return self._first_fit(painted, quick=True)

    def preview(self, before: Fit, painted: Painted, box: tuple[slice, ...]) -> Fit:
        wanted = np.zeros_like(self._image.grid.inside)
        wanted[box] = self._image.grid.inside[box]
        costs = _costs(self._prompts(painted), wanted, quick=True)
        return replace(before, energy=before.energy._replace(**costs._asdict()))

    def fit_borders(self, painted: Painted, last: np.ndarray) -> Fit:
        nothing, rows = np.zeros((1, len(painted)), np.float32), np.zeros(len(last), np.int32)
        uncertain = partial(_uncertainty_after, self._prompts(painted))
        return self._fit(painted, Costs(nothing, rows, nothing, rows), uncertain, last)

    def relabelling_odds(self, painted: Painted, label: int, gesture: np.ndarray, last: np.ndarray) -> np.ndarray:
        prompts = replace(self._prompts(painted), trust=0)
        priors = {one: _PRIOR_IN_CORRECTION * odds for one, odds in prompts.priors.items()}
        if prompts.background in (None, label) or label in last:
            prompts = replace(
                prompts, last=last, newest=Gesture(label, gesture), priors=priors
            ).with_bystanders_merged()
        else:  # a new structure is found as if it were the first
            pair = {one: own for one, own in painted.items() if one in (label, prompts.background)}
            prompts = replace(prompts, painted=pair, priors={label: priors[label]} if label in priors else {})
            prompts = _located(prompts, quick=False)
        return _scores(prompts, quick=False).margins(label)

    @staticmethod
    def bytes_needed(image: Image, labels: int, settings: Settings) -> float:
        return (
            24.0 + 4 * len(image.priors) + (48 * labels if settings.exact else 0)
        ) * image.grid.inside.size + 1e7 * min(labels, 20)

    def _first_fit(self, painted: Painted, *, quick: bool) -> Fit:
        prompts, inside = self._prompts(painted), self._image.grid.inside
        if len(painted) == 1:  # all the others are locked
            return self._fit(painted, costs := empty_costs(inside.size, 1), partial(uncertainty, costs))
        if self._is_no_picture and _all_have_strokes(prompts):
            costs, temperature = compete(PriorScores(prompts), inside, self._mixture_costs(painted, 1)), TEMPERATURE
        else:
            is_added = not quick and _all_have_strokes(prompts) and _span_the_scan(prompts)
            share = _MIXTURE_SHARE[_axes(prompts.grid)] * is_added
            scores = _scores(_located(prompts, quick=quick), quick=quick)
            costs = compete(scores, inside, self._mixture_costs(painted, share) if share else None)
            # Both terms read the same evidence, so their sum counts it more than once.
            temperature = TEMPERATURE * (1 + share)
        return self._fit(painted, costs, partial(_uncertainty, costs, prompts, temperature))

    def _mixture_costs(self, painted: Painted, share: float) -> Costs:
        """Its Gaussians tell tissues apart more finely than the network does."""
        if not (self._mixture and self._mixture.serves(painted)):
            settings = Settings(appearance="mixture", bias=self._settings.bias, tensor=self._settings.tensor)
            with one_blas_thread():
                self._mixture = mixture.Term(self._image, painted, settings, silent)
        costs = self._mixture.costs(painted)
        return costs._replace(table=share * costs.table, extra=share * costs.extra)

    def _prompts(self, painted: Painted) -> Prompts:
        """A label that has neither a gesture nor a prior here counts as the background, if none is named."""
        priors = {label: odds for label, odds in self._image.priors.items() if label in painted}
        unmarked = [label for label, one in painted.items() if not (one or label in priors)]
        background = self._settings.background if self._settings.background in painted else min(unmarked, default=None)
        priors.pop(background or 0, None)
        return Prompts(self._views, painted, priors=priors, background=background, trust=self._image.trust)

    def _fit(
        self, painted: Painted, costs: Costs, uncertain: partial[np.ndarray], values: np.ndarray | None = None
    ) -> Fit:
        settings, grid, examples = self._settings, self._image.grid, marked(painted)
        for label in painted.keys() - examples.keys():
            found = (
                np.array(list(painted))[costs.at(grid.sample).argmin(axis=1)] if values is None else values[grid.sample]
            )
            own = grid.sample[found == label]
            examples[label] = Strokes(grid, own if len(own) else grid.sample[:1])
        examples = {label: examples[label] for label in painted}
        borders = border_costs(list(painted), settings, settings.smoothness or 0)
        energy = GridEnergy(*costs, self._links.steps, self._links.weights, borders[None])
        mixtures = AppearanceMixtures(self._image, examples)
        return Fit(energy, examples, settings, uncertain, mixtures.curves, mixtures.confusion, settings.exact)


def _scores(prompts: Prompts, *, quick: bool) -> PriorScores:
    if not any(prompts.painted.values()) and prompts.priors.keys() >= set(prompts.labels) - {prompts.background}:
        return PriorScores(prompts)
    most = (_FEWEST_NODES if quick else _MOST_NODES)[_axes(prompts.grid)]
    return run_network(prompts, min(most, _MOST_STATES / len(prompts.labels)))


def _located(prompts: Prompts, *, quick: bool) -> Prompts:
    """A first pass finds where to look, as a prior does. A gesture that only points always needs one."""
    if (quick or prompts.priors) and not any(map(prompts.is_pointed, prompts.labels)):
        return prompts
    return replace(prompts, last=winners(_scores(prompts, quick=True)))


def _all_have_strokes(prompts: Prompts) -> bool:
    return not prompts.priors and all(one and not one.outlines for one in prompts.painted.values())


def _span_the_scan(prompts: Prompts) -> bool:
    """From one slice the mixture runs into every look-alike."""
    slices = [len(np.unique(at)) for at in prompts.grid.positions(voxels_of(prompts.painted)).T]
    return bool((slices >= np.minimum(prompts.grid.shape, _FEWEST_SLICES)).all())


def _costs(prompts: Prompts, wanted: np.ndarray, *, quick: bool) -> Costs:
    is_alone = len(prompts.labels) == 1  # all the others are locked
    return empty_costs(wanted.size, 1) if is_alone else compete(_scores(prompts, quick=quick), wanted)


def _axes(grid: Grid) -> int:
    return 2 if min(grid.shape) == 1 else 3


def _uncertainty(costs: Costs, prompts: Prompts, temperature: float, positions: np.ndarray) -> np.ndarray:
    """The network chooses among the painted labels, so by itself it is sure even of a structure that has none yet."""
    found = uncertainty(costs, positions, temperature)
    return np.maximum(found, _NOVEL_UNCERTAINTY, out=found, where=prompts.novel_voxels() & (positions >= 0))


def _uncertainty_after(prompts: Prompts, positions: np.ndarray) -> np.ndarray:
    """Of a corrected result, from a pass that reads it as the last."""
    last = looked_up(positions, np.array(prompts.labels, label_type(max(prompts.labels))))
    costs = _costs(replace(prompts, last=last), prompts.grid.inside, quick=False)
    return _uncertainty(costs, prompts, TEMPERATURE, positions)
