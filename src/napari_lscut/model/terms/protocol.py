"""All that the engine knows of a data term."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_lscut._support.progress import Progress
from napari_lscut._support.settings import Settings
from napari_lscut.model.cues.curves import Curves
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.strokes import Painted
from napari_lscut.solver.energy import GridEnergy


@dataclass(frozen=True)
class Fitted:
    """An energy over the labels of `painted`, with the `settings` as they were chosen.

    Given a labelling, `doubt` is each voxel's chance of being wrong, and `curves` the labels' intensities.
    `confusion` is how often appearance alone mistakes the worst label's strokes. A `thorough` energy is solved
    without shortcuts.
    """

    energy: GridEnergy
    painted: Painted
    settings: Settings
    doubt: Callable[[np.ndarray], np.ndarray]
    curves: Callable[[np.ndarray], Curves]
    confusion: Callable[[], float]
    thorough: bool

    @property
    def labels(self) -> tuple[int, ...]:
        return tuple(self.painted)


class DataTerm(ABC):
    """Made for an image and its first strokes. It keeps whatever the next strokes can use again."""

    @abstractmethod
    def __init__(self, image: Image, painted: Painted, settings: Settings, progress: Progress) -> None: ...

    @abstractmethod
    def fit(self, painted: Painted) -> Fitted:
        """For the first strokes, or for any that the term `serves`."""

    def serves(self, painted: Painted) -> bool:
        """Whether a term made for these strokes would come out much the same."""
        return False

    def sketch(self, before: Fitted, painted: Painted, plane: tuple[slice, ...]) -> Fitted:
        """Quick, and good for one `plane` only. The labels are those of `before`."""
        return before

    @staticmethod
    def bytes_needed(image: Image, labels: int, settings: Settings) -> float:
        """For the costs, beyond what grows with the image alone."""
        by_voxel = 4 if settings.exact else 1 if image.pixels.shape[1] > 1 else 0
        return 4.0 * by_voxel * labels * image.grid.count
