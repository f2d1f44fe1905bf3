"""Hamarneh's data term, `1 − p(x) / p(μ)` for one Gaussian, with his λ and β."""

import numpy as np

from napari_lscut.model.features import tuning
from napari_lscut.model.features.appearance import cost_table, learn_published
from napari_lscut.model.features.mixture import Mixture
from napari_lscut.model.terms import mixture


class Term(mixture.Term):
    levels = 2**16
    beta = 1.0
    cost_scale = 8.0
    assisted = False

    def _learn(self, painted: np.ndarray) -> Mixture:
        return learn_published(painted)

    def _table(self, mixtures: list[Mixture]) -> np.ndarray:
        return cost_table(self._palette.levels, mixtures, published=True)

    def _advice(self, evidence: tuning.StrokeStatistics) -> tuning.Weights:
        return tuning.Weights(smoothness=0.1, locality=0.0, shares=0.0)

    def _yardstick(self, step: float) -> float:
        """The published Δ is on an image scaled to [0, 1]."""
        return float((self._scale.high - self._scale.low).max()) ** 2
