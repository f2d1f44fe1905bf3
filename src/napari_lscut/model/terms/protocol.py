"""All that the engine knows of a data term."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.model.features.curves import Curves
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.solver.energy import GridEnergy


@dataclass(frozen=True)
class Fit:
    """An energy over the labels of `painted`, with the `settings` as they were chosen.

    Given a labelling, `uncertainty` is each voxel's chance of being wrong, and `curves` the labels' intensities.
    `confusion` is how often appearance alone mistakes the worst label's strokes. A `thorough` energy is solved
    without shortcuts. `state` is whatever the term needs when it is handed this fit again.
    """

    energy: GridEnergy
    painted: Painted
    settings: Settings
    uncertainty: Callable[[np.ndarray], np.ndarray]
    curves: Callable[[np.ndarray], Curves]
    confusion: Callable[[], float]
    thorough: bool
    state: Any = None

    @property
    def labels(self) -> tuple[int, ...]:
        return tuple(self.painted)


class DataTerm(ABC):
    """Made for an image and its first strokes. It may cache, but each result depends on that call's arguments alone."""

    # Whether a large scan may be solved in stages, where each voxel of `image` is the mean of several.
    multiscale = False
    # Whether it reads outlines, and needs no strokes of the background.
    reads_gestures = False

    @abstractmethod
    def __init__(self, image: Image, painted: Painted, settings: Settings, progress: Progress) -> None: ...

    @abstractmethod
    def fit(self, painted: Painted) -> Fit:
        """For the first strokes, or for any that the term `serves`."""

    def quick_fit(self, painted: Painted) -> Fit:
        """For a large scan's overview, which need only be about right."""
        return self.fit(painted)

    def serves(self, painted: Painted) -> bool:
        """Whether a term made for these strokes would come out much the same."""
        return False

    def preview(self, before: Fit, painted: Painted, box: tuple[slice, ...]) -> Fit:
        """Quick, and good within the `box` only. The labels are those of `before`."""
        return before

    @staticmethod
    def bytes_needed(image: Image, labels: int, settings: Settings) -> float:
        """For the costs, beyond what grows with the image alone."""
        return 4.0 * labels * image.grid.count


class CorrectingTerm(DataTerm):
    """One that can also tell how far the error under a new stroke reaches."""

    @abstractmethod
    def fit_borders(self, painted: Painted, last: np.ndarray) -> Fit:
        """With no data costs, for correcting the label values `last`."""

    @abstractmethod
    def relabelling_odds(self, painted: Painted, label: int, gesture: np.ndarray, last: np.ndarray) -> np.ndarray:
        """For each voxel, the log-odds that it should have the `label`, whose newest `gesture` is those voxels.

        `painted` holds that gesture too, and every label of the values `last`.
        """
