"""The pairwise term: what a border costs for each pair of labels, and the links between neighbouring voxels."""

import itertools
from collections.abc import Sequence

import numpy as np

from napari_lscut._support.settings import Settings
from napari_lscut.model.prepare.image import Image
from napari_lscut.solver.links import Links, forward_offsets, link_grid
from napari_lscut.solver.priors import named_prior

# Outweighs any data cost even on the weakest link.
FORBIDDEN = 1e6
WEAKEST_LINK = 1e-3
# For a Δ² in units of its mean over the image.
USUAL_BETA = 0.3


def named_labels(settings: Settings) -> set[int]:
    pairs = [*settings.never_touch, *(entry[:2] for entry in settings.pair_costs)]
    connected = () if isinstance(settings.connected, bool) else settings.connected
    return {*settings.order, *connected, *itertools.chain(*pairs), settings.background or 0} - {0}


def forbids(settings: Settings) -> bool:
    return bool(settings.never_touch) or len(settings.order) > 2


def border_costs(labels: Sequence[int], settings: Settings, smoothness: float) -> np.ndarray:
    """(labels, labels). Relations that name other labels are passed over."""
    index = {label: position for position, label in enumerate(labels)}
    table = named_prior(settings.prior, len(labels), settings.truncation)
    entries = [(other, one, cost) for one, other, cost in settings.pair_costs] + list(settings.pair_costs)
    for one, other, cost in entries:
        if one in index and other in index:
            table[index[one], index[other]] = cost
    table *= smoothness
    order = [label for label in settings.order if label in index]
    apart = [(one, other) for position, one in enumerate(order) for other in order[position + 2 :]]
    for one, other in [*apart, *settings.never_touch]:
        if one in index and other in index:
            table[index[one], index[other]] = table[index[other], index[one]] = FORBIDDEN
    return table


def link_image(image: Image, values: np.ndarray, settings: Settings, beta: float) -> Links:
    """`beta` weighs Δ² in the units of `values`."""
    grid = image.grid
    links = link_grid(grid.inside, image.offsets, grid.spacing, values, settings.contrast, beta)
    if forbids(settings):  # even across the sharpest edge
        plain = link_grid(grid.inside, image.offsets, grid.spacing).weights
        np.maximum(links.weights, np.multiply(plain, WEAKEST_LINK, out=plain), out=links.weights)
    return links


def neighbour_offsets(shape: tuple[int, ...], settings: Settings) -> np.ndarray:
    """A plane takes 6, 18 or 26 neighbours to mean those that lie in it."""
    neighbours = settings.neighbours
    if settings.slice_axis is None and min(shape) > 1:
        return forward_offsets(3, neighbours)
    offsets = forward_offsets(3, 6 if neighbours in (None, 4, 6) else 18)
    flat_axis = 0 if settings.slice_axis is not None else shape.index(1)
    return offsets[offsets[:, flat_axis] == 0]
