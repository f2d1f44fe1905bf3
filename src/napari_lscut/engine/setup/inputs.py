"""What the caller gave, before the seeds have told which axes are the grid's."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut._support import memory
from napari_lscut._support.compiled import copy_of
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut._support.settings import Settings
from napari_lscut.engine.setup.frame import directions_of
from napari_lscut.engine.setup.locks import Locks
from napari_lscut.engine.setup.probabilities import Maps, Probabilities, maps_by_label
from napari_lscut.model.pairwise import forbids
from napari_lscut.model.terms import term_for
from napari_lscut.model.terms.protocol import DataTerm
from napari_lscut.model.transfer import Model, channels_of

ONE_MAP = "The probabilities have the image's own shape and do not add up alike, as one structure's map in 3D would."
_MOST_COLOURS = 4


@runtime_checkable
class Placed(Protocol):
    """What the engine reads of a `Volume`."""

    @property
    def data(self) -> np.ndarray: ...
    @property
    def affine(self) -> np.ndarray: ...
    @property
    def spacing(self) -> tuple[float, ...]: ...


@dataclass(frozen=True)
class Inputs:
    image: np.ndarray
    spacing: Sequence[float] | None
    mask: ArrayLike | None
    channel_axis: int | None
    start: ArrayLike | None
    model: Model | None
    maps: Maps
    settings: Settings
    locks: Locks | None = None  # the widget's, which it passes as `locked`
    is_stack: bool = False  # whether the maps came as one array
    affine: np.ndarray | None = None  # if the image came as a Volume

    @classmethod
    def of(
        cls,
        image: ArrayLike | Placed,
        settings: Mapping[str, Any],
        spacing: Sequence[float] | None = None,
        mask: ArrayLike | None = None,
        channel_axis: int | None = None,
        start: ArrayLike | None = None,
        model: Model | None = None,
        probabilities: Probabilities | None = None,
    ) -> "Inputs":
        if model is not None and (start is not None or not isinstance(model, Model)):
            raise InputError(
                "model must come from learn, Result.model or Model.load, and cannot be combined with start."
            )
        settings = dict(settings)
        locks = settings.pop("locked") if isinstance(settings.get("locked"), Locks) else None
        checked = Settings.of({**(model.settings if model else {}), **settings})
        maps = {} if probabilities is None else maps_by_label(probabilities)
        is_stack = bool(maps) and not isinstance(probabilities, Mapping)
        affine = None
        if isinstance(image, Placed):
            if spacing is not None or channel_axis not in (None, 3, -1):
                raise InputError(
                    "A Volume has its own spacing, and its channels come last. Leave out spacing and channel_axis."
                )
            spacing, affine, channel_axis = image.spacing, image.affine, 3
            image = np.reshape(image.data, (*(*np.shape(image.data), 1)[:3], -1))
        pixels = real_array(image, "image")
        return cls(pixels, spacing, mask, channel_axis, start, model, maps, checked, locks, is_stack, affine)

    @property
    def directions(self) -> np.ndarray | None:
        return None if self.affine is None else directions_of(self.affine)

    def __post_init__(self) -> None:
        if self.settings.locked and self.start is None:
            raise InputError("locked names labels of an existing segmentation. Give that as start.")
        if self.maps and (self.model is not None or self.settings.appearance != "auto"):
            raise InputError("probabilities are the data term, so they go with no model and no appearance. Give one.")

    @property
    def needs_seeds(self) -> bool:
        return self.model is None and self.start is None and not self.maps

    @property
    def term(self) -> type[DataTerm]:
        return term_for(self.settings, has_probabilities=bool(self.maps))

    @property
    def allows_stages(self) -> bool:
        """Not if what is asked for must hold voxel by voxel."""
        settings = self.settings
        plain_borders = settings.prior == "potts" and not (settings.pair_costs or forbids(settings))
        plain_cut = settings.method != "paper" and settings.slice_axis is None and not settings.exact
        return plain_borders and plain_cut and not settings.tensor and (self.term.multiscale or self.model is not None)

    def detached(self) -> "Inputs":
        """With copies of the arrays, so that the caller may go on to change theirs."""

        def copied(values: ArrayLike | None, name: str) -> Any:
            if values is None:
                return None
            array = real_array(values, name)
            memory.require(array.nbytes, f"A copy of {name}", "Crop the image.")
            return copy_of(array)

        return replace(
            self,
            image=copied(self.image, "the image"),
            spacing=copy.copy(self.spacing),
            mask=copied(self.mask, "the mask"),
            start=copied(self.start, "start"),
            maps={label: copied(one, "the probabilities") for label, one in self.maps.items()},
        )

    def may_be_one_map(self, shape: tuple[int, ...]) -> bool:
        """Whether the stack may rather be one structure's map in 3D: it has the image's shape, and no one sum."""
        if not self.is_stack or self.channel_axis is not None or self.image.shape != (*shape, len(self.maps)):
            return False
        sums = np.sum(list(self.maps.values()), axis=0, dtype=float)
        return len(shape) == 2 and not np.allclose(sums, sums.max(), 0.05, 0)

    def grid_shape(self, seeds: ArrayLike | None) -> tuple[int, ...]:
        like = next((array for array in (seeds, self.mask, self.start) if array is not None), None)
        if like is not None:
            return np.shape(like)
        if self.maps:
            shape = next(iter(self.maps.values())).shape
            if len(self.maps) > _MOST_COLOURS and self.may_be_one_map(shape):
                raise InputError(
                    f"{ONE_MAP} Give the background's too, as {{1: 1 - p, 2: p}}. For a picture, give channel_axis."
                )
            return shape
        several = self.channel_axis is not None or (self.model is not None and channels_of(self.model) > 1)
        channels = (-1 if self.channel_axis is None else self.channel_axis) % max(self.image.ndim, 1)
        return tuple(size for axis, size in enumerate(self.image.shape) if not several or axis != channels)
