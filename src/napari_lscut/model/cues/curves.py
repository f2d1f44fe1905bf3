"""Each label's fitted intensity curve, for drawing over the histogram."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from napari_lscut.model.cues.mixture import Mixture

_BINS = 80


class Curves(NamedTuple):
    """Densities over the first channel, in the image's own units. Each label's is weighted by its share."""

    edges: np.ndarray
    histogram: np.ndarray
    levels: np.ndarray
    by_label: dict[int, np.ndarray]


class Channel(NamedTuple):
    """`sampled @ weights + offset` is one channel at some `voxels`, in the image's own units."""

    voxels: np.ndarray
    sampled: np.ndarray
    weights: np.ndarray
    offset: float


def intensity_curves(channel: Channel, mixtures: Mapping[int, Mixture], labels: np.ndarray) -> Curves:
    """`labels` are positions among the `mixtures`."""
    found = labels[channel.voxels]
    values = channel.sampled @ channel.weights + channel.offset
    bins: np.ndarray | int = _BINS
    if np.allclose(values, np.rint(values), atol=0.01):  # bins of unequal numbers of grey levels would draw a comb
        width = max(1, round(np.ptp(values) / _BINS))
        bins = np.arange(round(values.min()) - 0.5, values.max() + width, width)
    histogram, edges = np.histogram(values, bins, density=True)
    levels = np.linspace(edges[0], edges[-1], 400)
    by_label = {}
    for position, (label, (weights, means, covariances)) in enumerate(mixtures.items()):
        variances = covariances @ channel.weights @ channel.weights
        squares = (levels[:, None] - means @ channel.weights - channel.offset) ** 2 / variances
        by_label[label] = np.exp(-squares / 2) / np.sqrt(2 * np.pi * variances) @ weights * np.mean(found == position)
    return Curves(edges, histogram, levels, by_label)
