"""The base of a data term that only gives each voxel a cost for each label."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax

from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.model.features.curves import AppearanceMixtures
from napari_lscut.model.pairwise import USUAL_BETA, border_costs, link_image
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.model.terms.protocol import DataTerm, Fit
from napari_lscut.solver.energy import GridEnergy


class DenseTerm(DataTerm):
    """It adds the usual pairwise term, and takes the uncertainty from the costs."""

    smoothness = 0.5

    def __init__(self, image: Image, painted: Painted, settings: Settings, progress: Progress) -> None:
        beta = USUAL_BETA if settings.beta is None else settings.beta
        smoothness = self.smoothness if settings.smoothness is None else settings.smoothness
        self.image, self.settings = image, replace(settings, smoothness=smoothness, beta=beta)
        standardised = standardise(image.pixels, image.grid)
        self._links = link_image(image, standardised.values, settings, beta / standardised.step**2)
        self._rows = np.maximum(np.cumsum(image.grid.inside, dtype=np.int32) - 1, 0)

    @abstractmethod
    def costs(self, painted: Painted) -> np.ndarray:
        """(voxels inside the grid, labels in rising order): `−log` of each label's likelihood, which is finite."""

    def fit(self, painted: Painted) -> Fit:
        table, rows, links = np.ascontiguousarray(self.costs(painted), np.float32), self._rows, self._links
        wanted = (self.image.grid.count, len(painted))
        # The kernels check no index. Without a mask, a wrong shape could even seem to work.
        if table.shape != wanted or not np.isfinite(table).all():
            raise ValueError(
                f"{type(self).__module__}.Term.costs must return finite numbers of the shape {wanted}, a row for each "
                f"voxel inside the grid and a column for each label. It gave the shape {table.shape}."
            )
        settings, mixtures = self.settings, AppearanceMixtures(self.image, painted)
        borders = border_costs(list(painted), settings, settings.smoothness or 0)[None]
        energy = GridEnergy(table, rows, 0 * table[:1], np.zeros_like(rows), links.steps, links.weights, borders)
        uncertainty = partial(_uncertainty, energy)
        return Fit(energy, painted, settings, uncertainty, mixtures.curves, mixtures.confusion, settings.exact)


def _uncertainty(energy: GridEnergy, labels: np.ndarray) -> np.ndarray:
    return (1 - softmax(-energy.table, axis=1)[energy.row, np.maximum(labels, 0)]) * (labels >= 0)
