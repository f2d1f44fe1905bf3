"""What a segmentation returns."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from napari_lscut.analysis.change import Change
from napari_lscut.engine.solve.solution import StagedSolution
from napari_lscut.model.transfer import Model


@dataclass(frozen=True, eq=False)
class Result:
    """A segmentation, and what is known about it.

    Attributes
    ----------
    labels : array
        The seeds' shape and the seeds' own label values, and 0 outside the mask.
    energy : float
        Of the labelling that the solver found. A large scan is solved in stages, and this is their sum.
    settings : dict
        Every setting, with the values that were chosen. Passing them to `segment` pins them.
    clipped : float
        The share of `paper`'s fitted links that were negative.
    notices : tuple of str
        What was left out or assumed. These also go to the `napari_lscut` logger.
    change : object or None
        How the labels differ from the same `Segmenter`'s last result, and None for its first. Its `box` is a slice for
        each axis, and its `gained` and `lost` count voxels by label.
    solution : object
        What the properties are worked out from. It is internal, and its form may change.

    Examples
    --------
    >>> import napari_lscut as lscut
    >>> result = lscut.segment([[0, 1, 0, 9, 8, 9]], [[1, 0, 0, 0, 0, 2]])
    >>> result.labels.tolist(), result.uncertainty.shape, result.settings["method"]
    ([[1, 1, 1, 2, 2, 2]], (1, 6), 'refined')
    """

    labels: np.ndarray = field(repr=False)
    energy: float
    settings: dict[str, Any]
    clipped: float
    notices: tuple[str, ...]
    solution: StagedSolution = field(repr=False)
    change: Change | None = None

    @cached_property
    def uncertainty(self) -> np.ndarray:
        """From 0 to 1: about the chance that a voxel's label is wrong. 0 on strokes and outside the mask."""
        return self.solution.uncertainty()

    @cached_property
    def model(self) -> Model:
        """What was learned, to `save`, or to pass to `segment` with a scan that has no strokes."""
        return self.solution.model()

    def next_stroke(self, axis: int = -1) -> tuple[int, ...]:
        """Where to paint next.

        Parameters
        ----------
        axis : int
            The axis along which the user steps through slices.

        Returns
        -------
        tuple of int
            A voxel. Its index along `axis` is the slice where a stroke would help most.
        """
        return next_stroke(self.uncertainty, axis)


def next_stroke(uncertainty: np.ndarray, axis: int) -> tuple[int, ...]:
    """The most uncertain spot of the most uncertain slice along `axis`, or of a 2D image.

    Every border is uncertain, and no stroke helps that. Squaring a local mean lets solid patches count instead.
    """
    patches = ndimage.uniform_filter(uncertainty, 3) ** 2 * (uncertainty > 0)
    if uncertainty.ndim == 2:
        return _peak(patches)
    index = int(np.moveaxis(patches, axis, 0).sum(axis=(1, 2)).argmax())
    spot = list(_peak(patches.take(index, axis)))
    spot.insert(axis % 3, index)
    return tuple(spot)


def _peak(plane: np.ndarray) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index((ndimage.gaussian_filter(plane, 3) * (plane > 0)).argmax(), plane.shape)))
