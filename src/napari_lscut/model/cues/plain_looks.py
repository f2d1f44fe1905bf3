"""Each label's appearance as a mixture, for the terms that fit none of their own. Only worked out on demand."""

from dataclasses import dataclass

import numpy as np

from napari_lscut.model.cues.appearance import learn
from napari_lscut.model.cues.curves import Channel, Curves, intensity_curves
from napari_lscut.model.cues.mixture import Mixture
from napari_lscut.model.cues.tuning import gather_evidence
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.intensity import Scale, measure_scale
from napari_lscut.model.prepare.strokes import Painted

_COMPONENTS = 3


@dataclass(frozen=True)
class PlainLooks:
    image: Image
    painted: Painted

    def curves(self, labels: np.ndarray) -> Curves:
        pixels, sample = self.image.pixels[:, :1], self.image.grid.sample
        scale, mixtures = self._learned(pixels)
        channel = Channel(sample, scale.apply(pixels[sample]), scale.unit, float(scale.centre[0]))
        return intensity_curves(channel, dict(zip(self.painted, mixtures, strict=True)), labels)

    def confusion(self) -> float:
        scale, mixtures = self._learned(self.image.pixels)
        return gather_evidence(scale.apply(self.image.pixels), list(self.painted.values()), mixtures).confusion

    def _learned(self, pixels: np.ndarray) -> tuple[Scale, list[Mixture]]:
        labels = list(self.painted.values())
        scale = measure_scale(pixels, self.image.grid, labels)
        return scale, [learn(scale.apply(pixels[strokes.examples]), _COMPONENTS) for strokes in labels]
