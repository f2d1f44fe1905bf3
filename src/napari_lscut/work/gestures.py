"""What a user draws on one volume besides strokes and clicks, which are voxels of the seeds.

Axes count among the three of the image layer's grid.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type
from napari_lscut._support.settings import LARGEST_LABEL
from napari_lscut.analysis.reshaping import inside_polygon
from napari_lscut.engine.setup.outlines import with_outlines
from napari_lscut.engine.setup.seeds import ClearedSlices, SparseSeeds


class Polygon(NamedTuple):
    """A box or a lasso on one slice across `axis`. Its `corners` are that slice's rows and columns."""

    label: int
    axis: int
    slice_index: int
    corners: tuple[tuple[float, float], ...]

    def positions(self, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """Of the voxels inside, as an index into the grid."""
        if self.slice_index >= shape[self.axis]:
            raise InputError("A box or a lasso lies outside this scan. Delete its label, and draw it again.")
        pixels = np.argwhere(inside_polygon(shape[: self.axis] + shape[self.axis + 1 :], np.array(self.corners)))
        return tuple(np.insert(pixels, self.axis, self.slice_index, axis=1).T)

    def lies_in(self, slices: ClearedSlices) -> bool:
        return (self.label, self.axis) == slices[:2] and slices.start <= self.slice_index < slices.stop


class Gestures(NamedTuple):
    polygons: tuple[Polygon, ...] = ()
    cleared: tuple[ClearedSlices, ...] = ()

    @property
    def labels(self) -> set[int]:
        return {polygon.label for polygon in self.polygons}

    def joined(self, other: "Gestures") -> "Gestures":
        return Gestures(self.polygons + other.polygons, self.cleared + other.cleared)

    def merged(self, label: int, into: int) -> "Gestures":
        """Into 0, a label's gestures are deleted. Where either was cleared, the other may lie, so that is forgotten."""
        polygons = (one._replace(label=into) if one.label == label else one for one in self.polygons)
        cleared = (one for one in self.cleared if one.label not in (label, into))
        return Gestures(tuple(one for one in polygons if one.label), tuple(cleared))

    def with_seeds(self, seeds: np.ndarray, background: int | None) -> SparseSeeds:
        """For the engine. Slices stay clear of a label until it is drawn there again."""
        sparse, shape, areas = SparseSeeds.of(seeds), seeds.shape, []
        for polygon in self.polygons:
            voxels = np.ravel_multi_index(polygon.positions(shape), shape)
            areas.append(SparseSeeds(shape, voxels, np.full(len(voxels), polygon.label, label_type(polygon.label))))

        def is_drawn_in(slices: ClearedSlices) -> bool:
            at = np.unravel_index(sparse.voxels[sparse.values == slices.label], shape)[slices.axis]
            return ((at >= slices.start) & (at < slices.stop)).any() or any(p.lies_in(slices) for p in self.polygons)

        cleared = tuple(one for one in self.cleared if not is_drawn_in(one))
        return with_outlines(sparse, areas, background)._replace(cleared=cleared)


# By frame, without the frames that have none.
FrameGestures = Mapping[int, Gestures]


def without_empty(gestures: FrameGestures) -> FrameGestures:
    return {frame: one for frame, one in gestures.items() if any(one)}


def gestures_to_json(gestures: FrameGestures) -> dict[str, Any]:
    return {str(frame): one._asdict() for frame, one in gestures.items()}


def gestures_from_json(entries: Mapping[str, Any]) -> FrameGestures:
    """Raises ValueError, KeyError or TypeError if they are damaged."""
    found = {}
    for frame, entry in entries.items():
        polygons = tuple(
            Polygon._make([*_checked(numbers), _corners(corners)]) for *numbers, corners in entry["polygons"]
        )
        found[int(frame)] = Gestures(polygons, tuple(ClearedSlices(*_checked(one)) for one in entry["cleared"]))
    return found


def _checked(numbers: list[Any]) -> Any:
    label, axis, *slices = numbers
    if not (all(type(one) is int and one >= 0 for one in numbers) and 0 < label <= LARGEST_LABEL and axis < 3):
        raise ValueError(f"a gesture has the label {label!r}, the axis {axis!r} and the slices {slices!r}")
    return numbers


def _corners(corners: Any) -> tuple[tuple[float, float], ...]:
    found = tuple((float(row), float(column)) for row, column in corners)
    if len(found) < 3 or not np.isfinite(found).all():
        raise ValueError("a box or a lasso lacks its corners")
    return found
