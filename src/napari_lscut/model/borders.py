"""The links between neighbouring voxels, as the settings ask for them."""

import numpy as np

from napari_lscut._support.settings import Settings
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.relations import WEAKEST_LINK, forbids
from napari_lscut.solver.links import Links, link_grid

# For a Δ² in units of its mean over the image.
USUAL_BETA = 0.3


def link_image(image: Image, values: np.ndarray, settings: Settings, beta: float) -> Links:
    """`beta` weighs Δ² in the units of `values`."""
    grid = image.grid
    links = link_grid(grid.inside, image.offsets, grid.spacing, values, settings.contrast, beta)
    if forbids(settings):  # even across the sharpest edge
        plain = link_grid(grid.inside, image.offsets, grid.spacing).weights
        np.maximum(links.weights, np.multiply(plain, WEAKEST_LINK, out=plain), out=links.weights)
    return links
