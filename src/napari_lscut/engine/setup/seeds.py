"""The user's seeds, checked, as each label's strokes."""

from collections.abc import Mapping

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import nonzero, whole_labels
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import MOST_LABELS
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.model.prepare.strokes import Strokes, by_label

_FEW_LABELS = 8


def read_strokes(seeds: np.ndarray, scan: Scan, before: Mapping[int, Strokes]) -> dict[int, Strokes]:
    """By rising label. Strokes that are as they were `before` stay the same object, and keep what they know."""
    order = "F" if seeds.flags.f_contiguous else "C"
    flat = seeds.ravel(order)  # type: ignore[arg-type]
    painted = np.flatnonzero(nonzero(flat))
    values = whole_labels(flat[painted], "the seeds")
    painted, values = painted[values > 0], values[values > 0]
    labels = np.unique(values)
    if len(labels) > MOST_LABELS:
        raise InputError(
            f"The seeds hold {len(labels):,} labels, and at most {MOST_LABELS} can be segmented at once. "
            "Were the image and the seeds swapped?"
        )
    _refuse_swapped(scan, len(labels), len(painted) / seeds.size)

    voxels, usable = scan.locate(np.unravel_index(painted, seeds.shape, order))  # type: ignore[call-overload]
    voxels, values = voxels[usable], values[usable]
    if not usable.all():
        lost = ", ".join(map(str, np.setdiff1d(labels, values)))
        notice(
            f"{np.count_nonzero(~usable):,} painted voxels lie outside the mask, or on NaN or locked voxels, and are "
            "ignored." + (f" That leaves no strokes of label {lost}." if lost else "")
        )
    return {
        label: before[label] if label in before and np.array_equal(before[label].voxels, strokes.voxels) else strokes
        for label, strokes in by_label(scan.image.grid, voxels, values).items()
    }


def require_two_labels(strokes: Mapping[int, Strokes], locked: int) -> None:
    cure = "Paint at least two labels inside the mask, if there is one. The background needs a label too."
    if not strokes:
        raise InputError(f"There are no strokes. {cure}")
    if len(strokes) + locked == 1:
        raise InputError(f"Only one label, {next(iter(strokes))}, has strokes. {cure}")


def _refuse_swapped(scan: Scan, labels: int, painted_share: float) -> None:
    """A scan of bytes passes for seeds, so look at whether the image is the sparser and the plainer of the two."""
    if labels > _FEW_LABELS:
        sample = scan.image.pixels[scan.image.grid.sample]
        if np.mean(sample != 0) < painted_share / 2 and len(np.unique(sample)) < labels:
            raise InputError(
                f"The seeds look like an image, with {labels} values, and the image looks like strokes. "
                "They seem to be swapped: give the image first."
            )
