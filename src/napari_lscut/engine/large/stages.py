"""The solved levels of a large scan, and what can be worked out from them on demand."""

from dataclasses import dataclass, field, replace

import numpy as np

from napari_lscut._support.settings import Settings
from napari_lscut.engine.large.level import Level
from napari_lscut.engine.large.scan import LargeScan
from napari_lscut.engine.solve.solution import Solution
from napari_lscut.model.cues.curves import Curves
from napari_lscut.model.transfer import Model


@dataclass(frozen=True, eq=False)
class Stage:
    """In its box, it has the last word on where the labels that it `decides` are. `values` are its cells' labels."""

    level: Level
    solution: Solution
    decides: frozenset[int]
    values: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", self.solution.output())


def verdict_on_bias(stages: list[Stage]) -> str:
    """All close-ups share it. An overview is never corrected, since its cells mix the tissues."""
    return "on" if any(stage.solution.fitted.settings.bias == "on" for stage in stages) else "off"


@dataclass(frozen=True)
class Stages:
    """From the overview to the finest. The voxels `fixed` are beyond doubt."""

    scan: LargeScan
    stages: list[Stage]
    fixed: np.ndarray

    @property
    def settings(self) -> Settings:
        chosen = self.stages[-1].solution.fitted.settings
        return replace(chosen, bias=verdict_on_bias(self.stages), background=self.scan.settings.background)

    def energy(self) -> float:
        return sum(stage.solution.energy() for stage in self.stages)

    def uncertainty(self) -> np.ndarray:
        scan = self.scan
        whole = scan.frame.blank(np.dtype(np.float32))
        found = scan.frame.crop(whole)
        for stage in self.stages:
            blocks = stage.level.blocks
            blocks.spread(stage.solution.uncertainty(), found[blocks.box])
        if scan.has_gaps:
            found *= scan.grid.inside
        found[np.unravel_index(self.fixed, found.shape)] = 0
        return whole

    def curves(self) -> Curves:
        return self._fullest.curves()

    def model(self) -> Model:
        model, background = self._fullest.model(), self.scan.settings.background
        known = background in model.labels
        return replace(model, settings={**model.settings, "background": background}) if known else model

    @property
    def _fullest(self) -> Solution:
        """The finest of those with the most labels."""
        return max((stage.solution for stage in reversed(self.stages)), key=lambda one: len(one.fitted.labels))
