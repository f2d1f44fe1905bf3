"""Scores one file of labels against another, on a grid that drops no voxel of either."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice, unheard
from napari_lscut.analysis.tables import score_rows
from napari_lscut.io import reading
from napari_lscut.io.geometry import voxel_map
from napari_lscut.io.label_tables import completed, listed, title_of
from napari_lscut.io.registry import DICOM, format_of
from napari_lscut.io.structures import NoCommonGridError, Segments, Structures, grid_of, segments_of
from napari_lscut.io.volume import Label, SparseRegion, Volume, bounds, has_size
from napari_lscut.runs.label_inputs import shared_out
from napari_lscut.work.strokes import is_work, read_strokes

Labels = Volume | Structures


def score_files(
    labels: Path,
    truth: Path,
    *,
    seeds: Path | None,
    ignore_zero: bool,
    distances: bool,
    structures: Sequence[str],
    names: dict[int, Label],
) -> list[list[Any]]:
    """The rows of `score_rows`. The grid is the truth's, beyond its sides too, and divided where the other is finer."""
    read = _read_both(labels, truth, structures)
    grid, finer = grid_of(read[1]), _finer(grid_of(read[0]), grid_of(read[1]), str(labels))
    found = segments_of(read[0], grid, str(labels), whole=True, finer=finer)
    true = segments_of(read[1], grid, str(truth), whole=True, finer=finer)
    _notice_unmatched(found, true)
    within, left_out = _united(true) if ignore_zero else None, None
    if seeds:
        strokes = read_strokes(seeds, grid) if is_work(seeds) else reading.read_unplaced(seeds, grid, None)
        left_out = _united(segments_of(strokes, grid, str(seeds), strokes=True, whole=True, finer=finer))
    spacing = np.divide((grid if has_size(grid) else grid_of(read[0])).spacing, finer).tolist() if distances else None
    rows = []
    for value, label in completed(found.names | true.names | names, true.regions).items():
        corner, shape = bounds(filter(None, (true.regions[value], found.regions.get(value))))
        margin = np.array(grid.shape) > 1  # so that only a picture counts as flat
        box = corner - margin, shape + 2 * margin
        own = found.regions[value].within(*box) if value in found.regions else np.zeros(box[1], bool)
        scored = within.within(*box) if within else np.ones(box[1], bool)
        scored = scored & ~left_out.within(*box) if left_out else scored
        masks = own.view(np.uint8), true.regions[value].within(*box).view(np.uint8)
        rows += [[value, *row[1:]] for row in score_rows(*masks, {1: label}, scored=scored, spacing=spacing)]
    if not rows:
        raise InputError(f"{truth} has no labelled voxels to score. Give the truth as the second file.")
    return rows


def _read_both(labels: Path, truth: Path, structures: Sequence[str]) -> tuple[Labels, Labels]:
    """One that has a grid of its own is read first, and lends it to the other."""
    picks = shared_out(structures, (truth, labels), None)

    def in_order(first: Path, second: Path) -> tuple[Labels, Labels]:
        one = reading.read_unplaced(first, None, picks.get(first))
        return one, reading.read_unplaced(second, grid_of(one), picks.get(second))

    if format_of(truth) is DICOM and format_of(labels) is not DICOM:
        return in_order(labels, truth)
    try:
        return in_order(truth, labels)[::-1]
    except NoCommonGridError:
        return in_order(labels, truth)


@unheard()
def _finer(labels: Volume, truth: Volume, name: str) -> list[int]:
    """Into how many parts to divide the truth's voxels along each axis, so that none is larger than the labels'."""
    steps = np.linalg.norm(np.linalg.inv(voxel_map(labels, truth, name))[:3, :3], axis=0)
    is_flat = (np.array(truth.shape) == 1) & (1 in labels.shape)
    return np.where(is_flat, 1, np.maximum(np.ceil(steps - 0.02), 1)).astype(int).tolist()


def _united(segments: Segments) -> SparseRegion | None:
    if not segments.regions:
        return None
    corner, shape = bounds(segments.regions.values())
    inside = np.zeros(shape, bool)
    for region in segments.regions.values():
        inside[region._replace(corner=tuple(region.corner - corner)).box] |= region.inside
    return SparseRegion(tuple(corner), inside)


def _notice_unmatched(labels: Segments, truth: Segments) -> None:
    if extra := [title_of(value, labels.names) for value in labels.regions if value not in truth.regions]:
        notice(f"Not in the truth, and so not scored: {listed(extra)}.")
    values = {label.name: value for value, label in labels.names.items() if label.name}
    for value, (name, _) in truth.names.items():
        if values.get(name, value) != value and labels.names.get(value, ("",))[0] != name:
            notice(f"{name!r} is {values[name]} in the labels and {value} in the truth. Labels are compared by value.")
            return
