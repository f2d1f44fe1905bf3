"""Named structures that may overlap: as a file has them, whole on one grid, and as the one layer that they make."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import LARGEST_LABEL
from napari_lscut.analysis.volumes import LabelBox, count_labels, label_boxes
from napari_lscut.io.geometry import Placement, notice_other_frame
from napari_lscut.io.label_tables import listed, title_of
from napari_lscut.io.volume import Label, SparseRegion, Volume, labels_like, region_of

_MOST_LISTED = 3
_MOST_OFFERED = 40


class NoCommonGridError(InputError):
    """Only their scan's grid can hold the structures."""


class Structure(NamedTuple):
    """`region` is called only for a structure that is wanted.

    The last three are DICOM's: the space that it lies in, the UIDs of the images that it was drawn on, and its codes.
    """

    value: int
    label: Label
    region: Callable[[], SparseRegion]
    frame_of_reference: str = ""
    images: frozenset[str] = frozenset()
    codes: dict[str, Any] | None = None


class Structures(NamedTuple):
    """Only the geometry of `grid` counts. `series` are the UIDs of those that the structures were drawn on."""

    grid: Volume
    members: list[Structure]
    series: frozenset[str] = frozenset()

    @property
    def names(self) -> dict[int, Label]:
        return {member.value: member.label for member in self.members if any(member.label)}


@dataclass(frozen=True)
class Segments:
    """Structures on one grid, each of them whole. `regions` go by rising label, and none is empty."""

    grid: Volume
    regions: dict[int, SparseRegion]
    names: dict[int, Label]
    source: str
    codes: Mapping[int, dict[str, Any]] = field(default_factory=dict)

    def boxes(self) -> Iterator[LabelBox]:
        return ((value, region.box, region.inside) for value, region in self.regions.items())

    def merged(self) -> Volume:
        """Where structures overlap, the smaller wins."""
        labels, taken = self._blank(), []
        for value in sorted(self.regions, key=lambda value: -np.count_nonzero(self.regions[value].inside)):
            box, inside = self.regions[value].box, self.regions[value].inside
            taken += [(count, value, loser) for loser, count in count_labels(labels[box][inside]).items()]
            labels[box][inside] = value
        if taken:
            _notice_overlaps(taken, labels, self.names, self.source)
        return labels_like(self.grid, labels, self.names, self.codes)

    def layers(self) -> list[np.ndarray]:
        """A few label volumes that hold each structure whole: just one, unless some overlap."""
        layers = [self._blank()]
        for value, box, inside in self.boxes():
            if (free := next((layer for layer in layers if not layer[box][inside].any()), None)) is None:
                layers.append(free := self._blank())
            free[box][inside] = value
        return layers

    def _blank(self) -> np.ndarray:
        return np.zeros(self.grid.shape, label_type(max([0, *self.regions, *self.names])), order="F")


def grid_of(labels: Volume | Structures) -> Volume:
    return labels if isinstance(labels, Volume) else labels.grid


def segments_of(labels: Volume | Structures, like: Volume | None, name: str, **how: Any) -> Segments:
    """On the grid of `like`, or else on their own. `how` is as for `Placement`."""
    like = like or grid_of(labels)
    placement = Placement(like, name, **how)
    if isinstance(labels, Volume):
        notice_other_frame(labels.traits.frame_of_reference, like, name)
        data, codes = placement.reoriented(labels), labels.traits.codes
        moved = placement.move(labels, region_of(labels.data)) if data is None else SparseRegion((0, 0, 0), data)
        regions = {
            value: SparseRegion(tuple(at + side.start for at, side in zip(moved.corner, box, strict=True)), inside)
            for value, box, inside in (label_boxes(moved.inside) if moved.inside.size else ())
        }
    else:
        _notice_other_scans(labels, like, name)
        found = {member.value: member.region() for member in labels.members}
        regions = {value: placement.move(one.grid or labels.grid, one, value) for value, one in sorted(found.items())}
        codes = {member.value: member.codes for member in labels.members if member.codes}
    placement.report(labels.names)
    return Segments(like, {value: one for value, one in regions.items() if one.inside.size}, labels.names, name, codes)


def picked(structures: Structures, wanted: Sequence[str] | None, source: object) -> Structures:
    """A structure's label does not depend on which others are wanted."""
    members = structures.members
    values = [member.value for member in members]
    if len(set(values)) < len(values) or not all(0 < value <= LARGEST_LABEL for value in values):
        notice(f"The structures of {source} have no distinct labels above 0, so they are numbered in order from 1.")
        members = [member._replace(value=value) for value, member in enumerate(members, 1)]
    names = {member.value: member.label for member in members}
    names = names if wanted is None else _picked(names, wanted, source)
    return structures._replace(
        members=[one._replace(region=cache(one.region)) for one in members if one.value in names]
    )


def only(labels: Volume, wanted: Sequence[str], source: object) -> Volume:
    """For a plain label volume: the others become 0."""
    names = _picked(dict.fromkeys(count_labels(labels.data), Label("")) | labels.names, wanted, source)
    data = np.where(np.isin(labels.data, list(names)), labels.data, 0).astype(label_type(max(names)))
    return replace(labels, data=data, names={value: label for value, label in names.items() if any(label)})


def plain_name(label: Label) -> str:
    """Without the side or the time point that tells it from others of its name, and in lower case."""
    return re.sub(r" \([^()]*\)$", "", label.name).strip().casefold()


def _picked(names: dict[int, Label], wanted: Sequence[str], source: object) -> dict[int, Label]:
    """By name in either case, or else by the label's value."""
    known = [label.name or str(value) for value, label in names.items()]
    wanted = list(wanted) if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
    if not wanted:
        raise InputError(f"No structure of {source} is picked. Name at least one, or leave the option out.")
    values = set()
    for name in (str(name).strip() for name in wanted):
        found = (
            [value for value, label in names.items() if name and label.name == name]
            or [value for value, label in names.items() if name and label.name.strip().casefold() == name.casefold()]
            or [value for value in names if str(value) == name]
            or [value for value, label in names.items() if name and plain_name(label) == name.casefold()]
        )
        if not found:
            close = difflib.get_close_matches(name, known, 1)
            offer = ", ".join(known[:_MOST_OFFERED]) + ", …" * (len(known) > _MOST_OFFERED)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{source} has no structure called {name!r}.{hint} It has: {offer or 'none'}.")
        values.update(found)
    return {value: label for value, label in names.items() if value in values}


def _notice_other_scans(structures: Structures, like: Volume, name: str) -> None:
    by_frame, names, ours = defaultdict(list), structures.names, like.traits
    for member in structures.members:
        by_frame[member.frame_of_reference].append(title_of(member.value, names))
    told = [
        notice_other_frame(frame, like, name if len(by_frame) == 1 else f"{listed(titles)} in {name}")
        for frame, titles in by_frame.items()
    ]
    if told and all(told):
        return
    if ours.series and structures.series and ours.series not in structures.series:
        notice(f"{name} was drawn on another series than the image. Check that nothing moved between the two.")
    # Where no image is known, an anonymiser has renamed them all.
    elif any(member.images & ours.images for member in structures.members) and (
        strays := [title_of(member.value, names) for member in structures.members if member.images - ours.images]
    ):
        notice(f"In {name}, {listed(strays)} was drawn, at least in part, on another series or time point. Check it.")


def _notice_overlaps(
    taken: list[tuple[int, int, int]], labels: np.ndarray, names: dict[int, Label], source: object
) -> None:
    called = {value: title_of(value, names) for _, *pair in taken for value in pair}
    cases = [
        f"{called[winner]} takes {count:,} voxels from {called[loser]}"
        for count, winner, loser in sorted(taken, reverse=True)[:_MOST_LISTED]
    ]
    more = ", and so on" * (len(taken) > _MOST_LISTED)
    gone = sorted({loser for _, _, loser in taken} - count_labels(labels).keys())
    lost = f" Nothing is left of {', '.join(called[value] for value in gone)}." if gone else ""
    notice(
        f"Structures overlap in {source}, and there the smaller one wins: {', '.join(cases)}{more}.{lost} "
        "To keep one whole, pick structures by name (--structures)."
    )
