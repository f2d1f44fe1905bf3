"""Another tool's probabilities as the data term."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.model.borders import USUAL_BETA, link_image
from napari_lscut.model.cues.plain_looks import PlainLooks
from napari_lscut.model.learned.sight.standard import standardise
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.model.relations import border_costs
from napari_lscut.model.terms.protocol import DataTerm, Fitted
from napari_lscut.solver.energy import GridEnergy

_SMOOTHNESS = 0.5


class Term(DataTerm):
    """The strokes only pin. The image only tells where borders are cheap."""

    def __init__(self, image: Image, painted: Painted, settings: Settings, progress: Progress) -> None:
        assert image.given_costs is not None
        beta = USUAL_BETA if settings.beta is None else settings.beta
        smoothness = _SMOOTHNESS if settings.smoothness is None else settings.smoothness
        self._image, self._settings = image, replace(settings, smoothness=smoothness, beta=beta)
        standard, table = standardise(image.pixels, image.grid), image.given_costs
        links = link_image(image, standard.values, settings, beta / standard.step**2)
        rows = np.maximum(np.cumsum(image.grid.inside, dtype=np.int32) - 1, 0)
        borders = border_costs(list(painted), settings, smoothness)[None]
        self._energy = GridEnergy(table, rows, 0 * table[:1], np.zeros_like(rows), links.steps, links.weights, borders)

    def serves(self, painted: Painted) -> bool:
        return True

    def fit(self, painted: Painted) -> Fitted:
        energy, settings, looks = self._energy, self._settings, PlainLooks(self._image, painted)
        return Fitted(energy, painted, settings, partial(_doubt, energy), looks.curves, looks.confusion, settings.exact)

    @staticmethod
    def bytes_needed(image: Image, labels: int, settings: Settings) -> float:
        return 0


def _doubt(energy: GridEnergy, labels: np.ndarray) -> np.ndarray:
    """By the given probabilities alone."""
    return -np.expm1(-energy.table[energy.row, np.maximum(labels, 0)]) * (labels >= 0)
