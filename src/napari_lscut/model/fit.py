"""From an image and its strokes to an energy, keeping what the next edit can use again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from napari_lscut._support.compiled import on_threads
from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.model.cues import tuning
from napari_lscut.model.cues.appearance import cost_table, learn, make_palette, without_exceptions
from napari_lscut.model.cues.locality import Locality
from napari_lscut.model.cues.mixture import Mixture
from napari_lscut.model.cues.shares import share_costs
from napari_lscut.model.curves import Channel
from napari_lscut.model.prepare import bias
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.intensity import mean_squared_step, measure_scale, whitening
from napari_lscut.model.prepare.strokes import Strokes
from napari_lscut.model.relations import WEAKEST_LINK, border_costs, forbids
from napari_lscut.solver.energy import GridEnergy
from napari_lscut.solver.links import Links, link_grid

_LEVELS = 4096
_PUBLISHED_LEVELS = 2**16
# How much may change before the scale, the cells and the bias field are fitted again.
_MOST_NEW_PAINT = 0.35
_MOST_UNIT_DRIFT = 1.25
_CLOSE_VERDICT = 0.02
_BETA = 0.3


@dataclass(frozen=True)
class Fitted:
    """An energy over `labels`, the settings as they were chosen, and each label's appearance."""

    energy: GridEnergy
    labels: tuple[int, ...]
    strokes: list[Strokes]
    settings: Settings
    mixtures: list[Mixture]
    evidence: tuning.Evidence
    first_channel: Channel
    levels: np.ndarray


class Fit:
    """Holds what depends on the strokes only loosely: scale, cells, bias field, palette and links.

    `image` is (voxels, channels), `dark` its darkest level, and `offsets` lead to each voxel's later neighbours.
    """

    def __init__(
        self,
        image: np.ndarray,
        dark: np.ndarray,
        grid: Grid,
        offsets: np.ndarray,
        painted: Mapping[int, Strokes],
        settings: Settings,
        progress: Progress,
    ) -> None:
        self._image, self._grid, self._settings, self._first = image, grid, settings, dict(painted)
        labels, published = list(painted.values()), settings.published
        progress("Measuring distances", 0)
        self.scale = measure_scale(image, grid, labels, clip=not published)
        self._plain = self.scale.apply(image)
        self._whitening = None if published else whitening(self._plain, labels)
        values = self._whitened(self._plain)
        step = mean_squared_step(values, grid)
        try_bias = settings.bias == "on" or (settings.bias == "auto" and not (published or settings.tensor))
        self._mixtures: dict[int, tuple[Strokes, Mixture]] = {}
        self._locality = None
        if try_bias or settings.locality or (settings.locality is None and not published):
            self._locality = Locality(values, grid, labels, np.sqrt(step), exact=settings.exact)

        progress("Learning appearance", 0.5)
        self._field, self._corrects = None, False
        if try_bias and self._locality:
            far = 2 * self._locality.log_ratios(labels, grid.sample)
            self._field = bias.fit_field(self._plain, (dark - self.scale.centre) / self.scale.unit, grid, labels, far)
            self._benefits = {label: self._field.benefit(self._plain, strokes) for label, strokes in painted.items()}
            self._corrects = settings.bias == "on" or bias.verdict(list(self._benefits.values())) > bias.WORTHWHILE
            if self._corrects:
                values = self._whitened(self._field.corrected(self._plain))
        self.values = values
        self._palette = make_palette(
            values, grid, None if settings.exact else _PUBLISHED_LEVELS if published else _LEVELS
        )
        self._beta = (1.0 if published else _BETA) if settings.beta is None else settings.beta
        self._links = self._link(offsets, step)

    def serves(self, painted: Mapping[int, Strokes]) -> bool:
        """Whether a fit to these strokes would come out much the same."""
        if painted.keys() != self._first.keys():
            return False
        edited = {label: strokes for label, strokes in painted.items() if strokes is not self._first[label]}
        for label, strokes in edited.items():
            first = self._first[label].voxels
            if len(np.setxor1d(first, strokes.voxels, assume_unique=True)) > _MOST_NEW_PAINT * len(first):
                return False
        scale = measure_scale(self._image, self._grid, list(painted.values()))
        if np.abs(np.log(scale.unit / self.scale.unit)).max() > np.log(_MOST_UNIT_DRIFT):
            return False
        if self._field is None or self._settings.bias == "on" or not edited:
            return True
        benefits = self._benefits | {label: self._field.benefit(self._plain, edited[label]) for label in edited}
        lead = bias.verdict(list(benefits.values())) - bias.WORTHWHILE
        return (lead if self._corrects else -lead) > _CLOSE_VERDICT

    def energy(self, painted: Mapping[int, Strokes]) -> Fitted:
        settings, grid, labels, row = self._settings, self._grid, list(painted.values()), self._palette.row
        appearance = "published" if settings.published else settings.appearance
        stale = [label for label in painted if self._mixtures.get(label, (None,))[0] is not painted[label]]
        learned = on_threads(lambda label: learn(self.values[painted[label].examples], appearance), stale)
        self._mixtures |= {label: (painted[label], mixture) for label, mixture in zip(stale, learned, strict=True)}
        mixtures = [self._mixtures[label][1] for label in painted]
        if appearance == "auto":
            appearance = "mixture" if any(len(mixture.weights) > 1 for mixture in mixtures) else "gaussian"

        evidence = tuning.gather_evidence(self.values, labels, mixtures)
        advice = tuning.PUBLISHED if settings.published else tuning.choose_weights(evidence)
        pinned = {name: getattr(settings, name) for name in advice._fields}
        weights = advice._replace(**{name: value for name, value in pinned.items() if value is not None})
        if not settings.published:
            mixtures = without_exceptions(mixtures, 1 - tuning.organ_degree(weights.locality))
        table = cost_table(self._palette.levels, mixtures, published=settings.published)
        if self._locality:
            extra = self._locality.costs(labels, weights.locality)
            cell, cell_size = self._locality.cells.parent, self._locality.cells.size
        else:
            extra, cell, cell_size = np.zeros((1, len(labels)), np.float32), np.zeros(len(row), np.int32), grid.spacing
        borders = border_costs(list(painted), settings, weights.smoothness)
        energy = GridEnergy(table, row, extra, cell, self._links.steps, self._links.weights, borders[None])
        if weights.shares and len(labels) > 1:
            beside = [
                energy.data_costs(strokes.beside(2 * cell_size[np.array(grid.shape) > 1].min())) for strokes in labels
            ]
            table += share_costs(energy.data_costs(grid.sample), beside, labels, weights.shares)
        correction = "on" if self._corrects else "off"
        chosen = replace(settings, appearance=appearance, bias=correction, beta=self._beta, **weights._asdict())
        first = np.eye(self.values.shape[1])[0] if self._whitening is None else np.linalg.inv(self._whitening)[:, 0]
        channel = Channel(self.values[grid.sample], first * self.scale.unit[0], float(self.scale.centre[0]))
        return Fitted(energy, tuple(painted), labels, chosen, mixtures, evidence, channel, self._palette.levels)

    def sketch(self, before: Fitted, painted: Mapping[int, Strokes], plane: tuple[slice, ...]) -> Fitted:
        """Quick, and good for one `plane` only: the distances follow the strokes, and all else stays as `before`."""
        if self._locality is None:
            return before
        cells = self._locality.cells.parent.reshape(self._grid.shape)[plane]
        extra = self._locality.costs_near(list(painted.values()), before.settings.locality or 0, before.strokes, cells)
        return replace(before, energy=before.energy._replace(extra=extra))

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        return values if self._whitening is None else values @ self._whitening

    def _link(self, offsets: np.ndarray, step: float) -> Links:
        grid, settings = self._grid, self._settings
        # The published Δ is on an image scaled to [0, 1]. Ours is relative to the image's typical step.
        yardstick = float((self.scale.high - self.scale.low).max()) ** 2 if settings.published else step
        links = link_grid(
            grid.inside, offsets, grid.spacing, self.values, settings.contrast, self._beta / (yardstick or 1)
        )
        if forbids(settings):  # even across the sharpest edge
            plain = link_grid(grid.inside, offsets, grid.spacing).weights
            np.maximum(links.weights, np.multiply(plain, WEAKEST_LINK, out=plain), out=links.weights)
        return links
