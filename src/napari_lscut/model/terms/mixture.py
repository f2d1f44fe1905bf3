"""Up to three Gaussians for each label, with costs for distance from its strokes and for its size."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import in_chunks, kernel, on_threads
from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.model.features import tuning
from napari_lscut.model.features.appearance import cost_table, learn, make_palette, novelty, without_exceptions
from napari_lscut.model.features.curves import Channel, intensity_curves
from napari_lscut.model.features.locality import Locality
from napari_lscut.model.features.mixture import Mixture
from napari_lscut.model.features.tuning import share_costs
from napari_lscut.model.packed_costs import Costs
from napari_lscut.model.pairwise import FORBIDDEN, USUAL_BETA, border_costs, link_image
from napari_lscut.model.prepare.bias import Shading
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.intensity import Scaled, mean_squared_step, measure_scale, whitening
from napari_lscut.model.prepare.strokes import Painted, Strokes, much_the_same
from napari_lscut.model.terms.protocol import DataTerm, Fit
from napari_lscut.solver.energy import GridEnergy
from napari_lscut.solver.links import Links

_MOST_UNIT_DRIFT = 1.25
# Costs count neighbours' evidence twice, and overstate it.
_TEMPERATURE = 2.0
_BLEND = (0.57, 0.12, 0.31)


class Term(DataTerm):
    """Keeps what depends on the strokes only loosely: scale, cells, shading, palette and links."""

    components = 3
    levels = 4096
    beta = USUAL_BETA
    # What takes the costs to the scale of log-likelihoods.
    cost_scale = 1.0
    # Whether outliers are clipped and channels whitened, locality and shading are on unless refused, and
    # shortcuts are taken.
    assisted = True

    def __init__(self, image: Image, painted: Painted, settings: Settings, progress: Progress) -> None:
        self._image, self._settings, self._first = image, settings, dict(painted)
        labels, grid = list(painted.values()), image.grid
        progress("Measuring distances", 0)
        self._scale = measure_scale(image.pixels, grid, labels, clip=self.assisted)
        plain = self._scale.apply(image.pixels)
        self._whitening = whitening(plain, labels) if self.assisted else None
        values = self._whitened(plain)
        step = mean_squared_step(values, grid)
        try_bias = settings.bias == "on" or (settings.bias == "auto" and self.assisted and not settings.tensor)
        self._locality = None
        if try_bias or settings.locality or (settings.locality is None and self.assisted):
            self._locality = Locality(values, grid, labels, np.sqrt(step), exact=settings.exact)

        progress("Learning appearance", 0.5)
        self._shading = None
        if try_bias and self._locality:
            dark = (image.dark - self._scale.centre) / self._scale.unit
            far = 2 * self._locality.log_ratios(labels, grid.sample)
            self._shading = Shading(Scaled(image.pixels, self._scale), dark, grid, painted, far, settings.bias == "on")
            if self._shading.corrects:
                values = self._whitened(self._shading.corrected())
        self._values = values
        self._palette = make_palette(values, grid, None if settings.exact else self.levels)
        self._beta = self.beta if settings.beta is None else settings.beta
        self._step = step
        self._known: dict[int, tuple[Strokes, Mixture]] = {}

    def serves(self, painted: Painted) -> bool:
        if not (self.assisted and much_the_same(self._first, painted)):
            return False
        scale = measure_scale(self._image.pixels, self._image.grid, list(painted.values()))
        if np.abs(np.log(scale.unit / self._scale.unit)).max() > np.log(_MOST_UNIT_DRIFT):
            return False
        return self._shading is None or self._shading.stands(painted)

    def costs(self, painted: Painted) -> Costs:
        """Those of `fit`, with no work on the borders."""
        mixtures, _, weights = self._tuned(painted)
        return self._costs(painted, self._table(mixtures), weights)

    def fit(self, painted: Painted) -> Fit:
        settings, appearance = self._settings, self._settings.appearance
        if appearance == "auto":
            single = all(len(mixture.weights) == 1 for mixture in self._mixtures(painted))
            appearance = "gaussian" if single and settings.term == "mixture" else settings.term
        mixtures, evidence, weights = self._tuned(painted)
        borders, links = border_costs(list(painted), settings, weights.smoothness), self._links
        energy = GridEnergy(
            *self._costs(painted, self._table(mixtures), weights), links.steps, links.weights, borders[None]
        )
        correction = "on" if self._shading and self._shading.corrects else "off"
        return Fit(
            energy,
            painted,
            replace(settings, appearance=appearance, bias=correction, beta=self._beta, **weights._asdict()),
            partial(_uncertainty, energy, self._image.grid.shape, self.cost_scale, self._palette.levels, mixtures),
            partial(intensity_curves, self._first_channel(), dict(zip(painted, mixtures, strict=True))),
            lambda: evidence.confusion,
            settings.exact or not self.assisted,
        )

    def preview(self, before: Fit, painted: Painted, box: tuple[slice, ...]) -> Fit:
        """The distances follow the strokes, and all else stays as `before`."""
        if self._locality is None:
            return before
        cells = self._locality.cells.parent.reshape(self._image.grid.shape)[box]
        now, earlier = list(painted.values()), list(before.painted.values())
        extra = self._locality.costs_near(now, before.settings.locality or 0, earlier, cells)
        return replace(before, energy=before.energy._replace(extra=extra))

    @staticmethod
    def bytes_needed(image: Image, labels: int, settings: Settings) -> float:
        by_voxel = 4 if settings.exact else 1 if image.pixels.shape[1] > 1 else 0
        return 4.0 * by_voxel * labels * image.grid.count

    def _learn(self, painted: np.ndarray) -> Mixture:
        return learn(painted, self.components)

    def _table(self, mixtures: list[Mixture]) -> np.ndarray:
        return cost_table(self._palette.levels, mixtures)

    def _advice(self, evidence: tuning.StrokeStatistics) -> tuning.Weights:
        return tuning.choose_weights(evidence)

    def _yardstick(self, step: float) -> float:
        """The Δ² that the contrast term counts as 1."""
        return step

    def _mixtures(self, painted: Painted) -> list[Mixture]:
        stale = [label for label in painted if self._known.get(label, (None,))[0] is not painted[label]]
        learned = on_threads(lambda label: self._learn(self._values[painted[label].examples]), stale)
        self._known |= {label: (painted[label], mixture) for label, mixture in zip(stale, learned, strict=True)}
        return [self._known[label][1] for label in painted]

    def _tuned(self, painted: Painted) -> tuple[list[Mixture], tuning.StrokeStatistics, tuning.Weights]:
        mixtures = self._mixtures(painted)
        evidence = tuning.stroke_statistics(self._values, list(painted.values()), mixtures)
        advice = self._advice(evidence)
        pinned = {name: getattr(self._settings, name) for name in advice._fields}
        weights = advice._replace(**{name: value for name, value in pinned.items() if value is not None})
        if self.assisted:
            mixtures = without_exceptions(mixtures, 1 - tuning.organ_degree(weights.locality))
        return mixtures, evidence, weights

    @cached_property
    def _links(self) -> Links:
        return link_image(self._image, self._values, self._settings, self._beta / (self._yardstick(self._step) or 1))

    def _costs(self, painted: Painted, table: np.ndarray, weights: tuning.Weights) -> Costs:
        grid, labels, row = self._image.grid, list(painted.values()), self._palette.row
        if self._locality:
            extra = self._locality.costs(labels, weights.locality)
            cell, cell_size = self._locality.cells.parent, self._locality.cells.size
        else:
            extra, cell, cell_size = np.zeros((1, len(labels)), np.float32), np.zeros(len(row), np.int32), grid.spacing
        costs = Costs(table, row, extra, cell)
        if weights.shares and len(labels) > 1:
            gap = 2 * cell_size[np.array(grid.shape) > 1].min()
            beside = [costs.at(strokes.beside(gap)) for strokes in labels]
            table += share_costs(costs.at(grid.sample), beside, labels, weights.shares)
        return costs

    def _first_channel(self) -> Channel:
        first = np.eye(self._values.shape[1])[0] if self._whitening is None else np.linalg.inv(self._whitening)[:, 0]
        sample = self._image.grid.sample
        return Channel(sample, self._values[sample], first * self._scale.unit[0], float(self._scale.centre[0]))

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        return values if self._whitening is None else values @ self._whitening


def _uncertainty(
    energy: GridEnergy,
    shape: tuple[int, ...],
    scale: float,
    levels: np.ndarray,
    mixtures: list[Mixture],
    labels: np.ndarray,
) -> np.ndarray:
    found = _label_uncertainty(energy, labels, shape, scale)
    return np.maximum(found, novelty(levels, mixtures)[energy.row] / 2, out=found, where=labels >= 0)


def _label_uncertainty(
    energy: GridEnergy, labels: np.ndarray, shape: tuple[int, ...], scale: float = 1.0
) -> np.ndarray:
    """About the chance that each voxel has another label.

    Neighbours vouch for each other, so a region that is wrong as a whole shows only in the costs by themselves.
    """
    table = energy.tables[0]
    mild = np.minimum(table, table[table < FORBIDDEN].max())
    supported, alone = np.zeros((2, len(labels)), np.float32)
    in_chunks(_chance_of_other, len(labels), energy, mild, labels, scale / _TEMPERATURE, supported)
    in_chunks(_chance_of_other, len(labels), energy, 0 * mild, labels, scale, alone)
    around = ndimage.uniform_filter(ndimage.uniform_filter(alone.reshape(shape), 3), 3).ravel().clip(0, 1)
    return (_BLEND[0] * supported + _BLEND[1] * alone + _BLEND[2] * around) * (labels >= 0)


@kernel
def _chance_of_other(
    start: int,
    stop: int,
    energy: GridEnergy,
    prior: np.ndarray,
    labels: np.ndarray,
    sharpness: float,
    found: np.ndarray,
) -> None:
    table, row, extra, extra_row, steps, weights, _ = energy
    costs = np.empty(len(prior))
    for i in range(start, stop):
        if labels[i] < 0:
            continue
        for label in range(len(costs)):
            costs[label] = table[row[i], label] + extra[extra_row[i], label]
        for d in range(len(steps)):
            j = i - steps[d]
            if weights[i, d] > 0 and labels[i + steps[d]] >= 0:
                for label in range(len(costs)):
                    costs[label] += weights[i, d] * prior[label, labels[i + steps[d]]]
            if j >= 0 and weights[j, d] > 0 and labels[j] >= 0:
                for label in range(len(costs)):
                    costs[label] += weights[j, d] * prior[labels[j], label]
        odds = 0.0
        for label in range(len(costs)):
            if label != labels[i]:
                odds += np.exp(np.float32(min(sharpness * (costs[labels[i]] - costs[label]), 50.0)))
        found[i] = odds / (1 + odds)
