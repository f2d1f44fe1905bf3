"""Named structures that may overlap, and the one layer of labels that they make."""

import difflib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import LARGEST_LABEL
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.io.volume import Label, Volume, labels_like

_MOST_LISTED = 3
_MOST_OFFERED = 40


class NoCommonGridError(InputError):
    """Only their scan's grid can hold the structures."""


class Region(NamedTuple):
    """A box of the grid, and which of its voxels are inside."""

    box: tuple[slice, ...]
    inside: np.ndarray


class Structure(NamedTuple):
    """`region` is called only for a structure that is wanted."""

    value: int
    label: Label
    region: Callable[[], Region]


class Structures(NamedTuple):
    """Only the geometry of `grid` counts."""

    grid: Volume
    members: list[Structure]


def region_of(inside: np.ndarray) -> Region:
    spans = [np.flatnonzero(inside.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    box = tuple(slice(span[0], span[-1] + 1) if len(span) else slice(0, 0) for span in spans)
    return Region(box, inside[box].copy(order="K"))


def merged(structures: Structures, wanted: Sequence[str] | None, source: object) -> Volume:
    """Where structures overlap, the smaller wins. A structure's label does not depend on which others are wanted."""
    members = structures.members
    values = [member.value for member in members]
    if len(set(values)) < len(values) or not all(0 < value <= LARGEST_LABEL for value in values):
        notice(f"The structures of {source} have no distinct labels above 0, so they are numbered in order from 1.")
        members = [member._replace(value=value) for value, member in enumerate(members, 1)]
    names = {member.value: member.label for member in members}
    if wanted is not None:
        names = _picked(names, wanted, source)
    regions = {member.value: member.region() for member in members if member.value in names}
    labels = np.zeros(structures.grid.shape, label_type(max(names, default=0)), order="F")
    taken = []
    for value in sorted(regions, key=lambda value: -np.count_nonzero(regions[value].inside)):
        box, inside = regions[value]
        taken += [(count, value, loser) for loser, count in count_labels(labels[box][inside]).items()]
        labels[box][inside] = value
    if taken:
        _notice_overlaps(taken, labels, names, source)
    return labels_like(structures.grid, labels, {value: label for value, label in names.items() if any(label)})


def only(labels: Volume, wanted: Sequence[str], source: object) -> Volume:
    """For a plain label volume: the others become 0."""
    names = _picked(dict.fromkeys(count_labels(labels.data), Label("")) | labels.names, wanted, source)
    data = np.where(np.isin(labels.data, list(names)), labels.data, 0).astype(label_type(max(names)))
    return replace(labels, data=data, names={value: label for value, label in names.items() if any(label)})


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
        )
        if not found:
            close = difflib.get_close_matches(name, known, 1)
            offer = ", ".join(known[:_MOST_OFFERED]) + ", …" * (len(known) > _MOST_OFFERED)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"{source} has no structure called {name!r}.{hint} It has: {offer or 'none'}.")
        values.update(found)
    return {value: label for value, label in names.items() if value in values}


def _notice_overlaps(
    taken: list[tuple[int, int, int]], labels: np.ndarray, names: dict[int, Label], source: object
) -> None:
    called = {value: repr(label.name or value) for value, label in names.items()}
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
