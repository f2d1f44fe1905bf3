"""What the caller gave, before the seeds have told which axes are the grid's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut._support.settings import Settings
from napari_lscut.model.transfer import Model


@dataclass(frozen=True)
class Inputs:
    image: np.ndarray
    spacing: Sequence[float] | None
    mask: ArrayLike | None
    channel_axis: int | None
    start: ArrayLike | None
    model: Model | None
    settings: Settings

    def __post_init__(self) -> None:
        if self.settings.locked and self.start is None:
            raise InputError("locked names labels of an existing segmentation. Give that as start.")

    def checked_seeds(self, seeds: ArrayLike | None) -> np.ndarray | None:
        if seeds is None and self.model is None and self.start is None:
            raise InputError("There are no strokes. Give seeds, or a model that was learned on another scan.")
        return None if seeds is None else real_array(seeds, "seeds")

    def grid_shape(self, seeds: np.ndarray | None) -> tuple[int, ...]:
        like = next((array for array in (seeds, self.mask, self.start) if array is not None), None)
        if like is not None:
            return np.shape(like)
        several = self.channel_axis is not None or (self.model is not None and self.model.looks.landmarks.shape[1] > 1)
        channels = (-1 if self.channel_axis is None else self.channel_axis) % max(self.image.ndim, 1)
        return tuple(size for axis, size in enumerate(self.image.shape) if not several or axis != channels)
