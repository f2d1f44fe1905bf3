"""Whether to correct a scan's shading, and whether that choice still stands after an edit."""

import numpy as np

from napari_lscut.model.prepare import bias
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.intensity import Scaled
from napari_lscut.model.prepare.strokes import Painted

_CLOSE_VERDICT = 0.02


class Shading:
    """`values` are in units of the strokes' spread. `remoteness` is (the grid's sample, labels), a cost for each."""

    def __init__(
        self, values: Scaled, dark: np.ndarray, grid: Grid, painted: Painted, remoteness: np.ndarray, forced: bool
    ) -> None:
        self._values, self._first, self._forced = values, dict(painted), forced
        self._field = bias.fit_field(values, dark, grid, list(painted.values()), remoteness)
        self._benefits = {label: self._field.benefit(values, strokes) for label, strokes in painted.items()}
        self.corrects = forced or bias.verdict(list(self._benefits.values())) > bias.WORTHWHILE

    def corrected(self) -> np.ndarray:
        return self._field.corrected(self._values.scale.apply(self._values.pixels))

    def stands(self, painted: Painted) -> bool:
        edited = {label: painted[label] for label, first in self._first.items() if painted[label] is not first}
        if self._forced or not edited:
            return True
        benefits = self._benefits | {label: self._field.benefit(self._values, edited[label]) for label in edited}
        margin = bias.verdict(list(benefits.values())) - bias.WORTHWHILE
        return (margin if self.corrects else -margin) > _CLOSE_VERDICT
