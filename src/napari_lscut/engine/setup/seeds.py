"""The user's seeds, checked, as each label's strokes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import nonzero, whole_labels
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import MOST_LABELS, Settings
from napari_lscut.engine.setup.frame import Cropped
from napari_lscut.model import relations
from napari_lscut.model.prepare.strokes import Painted, Strokes, by_label

_FEW_LABELS = 8


class Marks(NamedTuple):
    """The painted voxels of an array of this `shape`: their flat `indices` in its own `order`, and their `values`."""

    shape: tuple[int, ...]
    order: Any
    indices: np.ndarray
    values: np.ndarray

    @property
    def positions(self) -> tuple[np.ndarray, ...]:
        return np.unravel_index(self.indices, self.shape, self.order)

    def as_seeds(self) -> np.ndarray:
        seeds = np.zeros(self.shape, self.values.dtype)
        seeds[self.positions] = self.values
        return seeds


def no_marks(shape: tuple[int, ...]) -> Marks:
    return Marks(shape, "C", np.empty(0, np.int64), np.empty(0, np.uint8))


def read_marks(seeds: np.ndarray) -> Marks:
    order: Any = "F" if seeds.flags.f_contiguous else "C"
    flat = seeds.ravel(order)
    painted = np.concatenate(in_chunks(lambda a, b: a + np.flatnonzero(nonzero(flat[a:b])), len(flat), size=2**20))
    values = whole_labels(flat[painted], "the seeds")
    return Marks(seeds.shape, order, painted[values > 0], values[values > 0])


def read_strokes(marks: Marks, scan: Cropped, before: Mapping[int, Strokes]) -> dict[int, Strokes]:
    """By rising label. Strokes that are as they were `before` stay the same object, and keep what they know."""
    labels = np.unique(marks.values)
    if len(labels) > MOST_LABELS:
        raise InputError(
            f"The seeds hold {len(labels):,} labels, and at most {MOST_LABELS} can be segmented at once. "
            "Were the image and the seeds swapped?"
        )
    _refuse_swapped(scan.spots, len(labels), len(marks.values) / np.prod(marks.shape, dtype=float))

    voxels, usable = scan.locate(marks.positions)
    voxels, values = voxels[usable], marks.values[usable]
    if not usable.all():
        lost = ", ".join(map(str, np.setdiff1d(labels, values)))
        notice(
            f"{np.count_nonzero(~usable):,} painted voxels lie outside the mask, or on NaN or locked voxels, and are "
            "ignored." + (f" That leaves no strokes of label {lost}." if lost else "")
        )
    return {
        label: before[label] if label in before and np.array_equal(before[label].voxels, strokes.voxels) else strokes
        for label, strokes in by_label(scan.grid, voxels, values).items()
    }


def check_labels(taught: Painted, settings: Settings) -> None:
    cure = "Paint at least two labels inside the mask, if there is one. The background needs a label too."
    if not taught:
        raise InputError(f"There are no strokes. {cure}")
    if len(taught) + len(settings.locked) == 1:
        raise InputError(f"Only one label, {next(iter(taught))}, has strokes. {cure}")
    if len(taught) > MOST_LABELS:
        raise InputError(f"There are {len(taught)} labels in all, and at most {MOST_LABELS} can be segmented.")
    if missing := sorted(relations.named_labels(settings) - {*taught, *settings.locked}):
        raise InputError(f"The settings name label {missing[0]}, which has no strokes. Paint it, or leave it out.")


def _refuse_swapped(sample: np.ndarray, labels: int, painted_share: float) -> None:
    """A scan of bytes passes for seeds, so look at whether the image is the sparser and the plainer of the two."""
    if labels > _FEW_LABELS and np.mean(sample != 0) < painted_share / 2 and len(np.unique(sample)) < labels:
        raise InputError(
            f"The seeds look like an image, with {labels} values, and the image looks like strokes. "
            "They seem to be swapped: give the image first."
        )
