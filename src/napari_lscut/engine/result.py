"""What a segmentation returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from napari_lscut.engine.uncertainty import next_stroke
from napari_lscut.model.curves import Curves
from napari_lscut.model.transfer import Model


@dataclass(frozen=True, eq=False)
class Result:
    """A segmentation, and what is known about it.

    Attributes
    ----------
    labels : array
        The seeds' shape and the seeds' own label values, and 0 outside the mask.
    energy : float
        Of the labelling that the solver found.
    settings : dict
        Every setting, with the values that were chosen. Passing them to `segment` pins them.
    clipped : float
        The share of `paper`'s fitted links that were negative.
    notices : tuple of str
        What was left out or assumed. These also go to the `napari_lscut` logger.
    """

    labels: np.ndarray = field(repr=False)
    energy: float
    settings: dict[str, Any]
    clipped: float
    notices: tuple[str, ...]
    _doubt: Callable[[], np.ndarray] = field(repr=False)
    _learned: Callable[[], Model] = field(repr=False)
    _curves: Callable[[], Curves] = field(repr=False)

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """From 0 to 1: about the chance that a voxel's label is wrong. 0 on strokes and outside the mask."""
        return self._doubt()

    @cached_property
    def model(self) -> Model:
        """What was learned, to `save`, or to pass to `segment` with a scan that has no strokes."""
        return self._learned()

    def next_stroke(self, axis: int = -1) -> tuple[int, ...]:
        """The voxel to paint at next. Its index along `axis` is the slice where a stroke would help most."""
        return next_stroke(self.uncertainty, axis)
