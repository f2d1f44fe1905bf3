"""Each label's fitted intensity curve, for drawing over the histogram."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_lscut.model.features.appearance import learn
from napari_lscut.model.features.mixture import Mixture
from napari_lscut.model.features.tuning import stroke_statistics
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.intensity import Scale, measure_scale
from napari_lscut.model.prepare.strokes import Painted

_BINS = 80
_COMPONENTS = 3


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


@dataclass(frozen=True)
class AppearanceMixtures:
    """For the terms that fit no mixtures of their own. They are only worked out on demand."""

    image: Image
    painted: Painted

    def curves(self, labels: np.ndarray) -> Curves:
        pixels, sample = self.image.pixels[:, :1], self.image.grid.sample
        scale, mixtures = self._learned(pixels)
        channel = Channel(sample, scale.apply(pixels[sample]), scale.unit, float(scale.centre[0]))
        return intensity_curves(channel, dict(zip(self.painted, mixtures, strict=True)), labels)

    def confusion(self) -> float:
        scale, mixtures = self._learned(self.image.pixels)
        return stroke_statistics(scale.apply(self.image.pixels), list(self.painted.values()), mixtures).confusion

    def _learned(self, pixels: np.ndarray) -> tuple[Scale, list[Mixture]]:
        labels = list(self.painted.values())
        scale = measure_scale(pixels, self.image.grid, labels)
        return scale, [learn(scale.apply(pixels[strokes.examples]), _COMPONENTS) for strokes in labels]
