"""A labelling with its energy, and what can be worked out from the two on demand."""

from dataclasses import dataclass, replace

import numpy as np

from napari_lscut._support.notices import notice
from napari_lscut.engine.setup.problem import Problem
from napari_lscut.model.cues.curves import Curves
from napari_lscut.model.terms.protocol import Fitted
from napari_lscut.model.transfer import Model, learn_model

_LOOK_ALIKE = 0.1


@dataclass(frozen=True)
class Solution:
    """`labels` are positions in `fitted.labels`, on the problem's grid."""

    problem: Problem
    fitted: Fitted
    labels: np.ndarray
    pinned: np.ndarray

    def energy(self) -> float:
        return self.fitted.energy.of(self.labels)

    def output(self) -> np.ndarray:
        return self.problem.output(self.labels, self.fitted.labels)

    def uncertainty(self) -> np.ndarray:
        found = self.fitted.doubt(self.labels)
        found[self.pinned] = 0
        return self.problem.frame.paste(found)

    def curves(self) -> Curves:
        return self.fitted.curves(self.labels)

    def model(self) -> Model:
        fitted, image = self.fitted, self.problem.image
        if fitted.confusion() > _LOOK_ALIKE:
            notice(
                "Some labels look alike, and only their strokes' places told them apart. "
                "A model holds no places, so it will confuse them on other scans."
            )
        settings = replace(self.problem.settings, locality=0.0, connected=(), locked=())
        if settings.appearance == "learned":  # which weighs places, and a model holds none
            settings = replace(settings, appearance="auto")
        found, strokes = self.labels[image.grid.sample], list(fitted.painted.values())
        return learn_model(image.pixels, image.grid, found, fitted.labels, strokes, settings)
