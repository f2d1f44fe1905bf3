"""A table of each label's measures."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice, unheard
from napari_lscut.analysis.measures import INTENSITY_COLUMNS, SHAPE_COLUMNS, as_suv, intensity_measures, shape_measures
from napari_lscut.analysis.tables import volume_rows
from napari_lscut.analysis.volumes import box_affine
from napari_lscut.io.exports.given import Given, GivenNames, called, has_grid, is_path, labels_of, scan_of
from napari_lscut.io.geometry import have_same_spacing, notice_other_frame
from napari_lscut.io.label_tables import completed, stem_of
from napari_lscut.io.registry import DICOM, format_of
from napari_lscut.io.structures import NoCommonGridError, Segments, Structures, grid_of, segments_of
from napari_lscut.io.volume import Label, SparseRegion, Volume, has_size, units_of


def measure(
    labels: Given,
    images: Given | Sequence[Given] | Mapping[str, Given] = (),
    *,
    like: Given | None = None,
    names: GivenNames | None = None,
    structures: Sequence[str] | None = None,
    spacing: Sequence[float] | None = None,
) -> list[dict[str, Any]]:
    """Measures each label's size, shape and place, and the intensities within it.

    Parameters
    ----------
    labels : path, Volume or array
        An array has the grid of `like`, or else that of the first image.
    images : path, Volume or array, or a list or dict of them, optional
        None is interpolated: the labels are put on each one's grid, by their position in the world. With several, the
        intensity columns start with each one's name: its key in a dict, its file's name, or image, image2, …
    like : path or Volume, optional
        The grid on which sizes and shapes are measured. By default it is the labels' own. For DICOM and for masks that
        share no grid, it is the image that they were drawn on, or else the first. Without `like`, what lies beyond the
        image counts too.
    names : dict or path, optional
        From a label to its name. They win over the names that the labels have.
    structures : sequence of str, optional
        Only the labels of these names, as in `read_labels`.
    spacing : sequence of float, optional
        In millimetres, where there are only arrays.

    Returns
    -------
    list of dict
        A row for each label but 0, as `pandas.DataFrame` and `csv.DictWriter` take them. The keys are label, name,
        voxels, mL, mean, sd, median, min, max, diameter_mm, area_mm2, centre_r, centre_a, centre_s and parts. Where a
        label covers no finite voxel of an image, its intensities are None. An image that states its unit adds the key
        unit, and PET adds suvbw_mean and so on. Structures that overlap are each measured whole.

    Raises
    ------
    LscutError
        If an input cannot be read, or if the labels lie elsewhere in space than an image.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_lscut as lscut
    >>> image = np.arange(1000).reshape(10, 10, 10)
    >>> (row,) = lscut.measure(image >= 500, image, spacing=(1, 1, 4), names={1: "Upper half"})
    >>> row["name"], row["mL"], row["mean"], row["parts"]
    ('Upper half', 2.0, 749.5, 1)
    """
    named = _named(images)
    scans = {name: scan_of(image) for name, image in named.items() if has_grid(image)}
    first = next(iter(scans.values()), None)
    if spacing is not None and (like is not None or scans):
        raise InputError("spacing is for arrays alone, since a file or a Volume has its own. Leave it out.")
    has_own_grid = has_grid(labels) and not (is_path(labels) and format_of(Path(labels)) is DICOM)
    grid = scan_of(like) if like is not None else None if has_own_grid else first
    if like is None and is_path(labels) and not has_own_grid and len(scans) > 1:
        with unheard():
            series = getattr(labels_of(labels, first, None, None, structures), "series", ())
        grid = first = next((scan for scan in scans.values() if scan.traits.series in series), first)
    try:
        found = labels_of(labels, grid, spacing, names, structures)
    except NoCommonGridError:
        if (grid := first) is None:
            raise
        found = labels_of(labels, grid, spacing, names, structures)
    if grid is None and first is not None and _takes_size_from(grid_of(found), first):
        grid = first
    # Placing them on that image for its intensities says the same.
    with unheard() if grid is not None and grid is first else nullcontext():
        segments = segments_of(found, grid, called(labels), whole=like is None)
    if first is not None and first.shape == segments.grid.shape and have_same_spacing(first, segments.grid):
        traits = replace(segments.grid.traits, pixel_sizes=first.traits.pixel_sizes)
        segments = replace(segments, grid=replace(segments.grid, traits=traits))
    scans = {name: scans.get(name) or scan_of(image, grid=segments.grid) for name, image in named.items()}
    prefixed = [(f"{name}_" * (len(scans) > 1), scan) for name, scan in scans.items()]
    return _rows(found, segments, prefixed, completed(segments.names, segments.regions))


def measure_rows(
    labels: Volume, scans: Iterable[tuple[str, Volume]], names: Mapping[int, Label]
) -> list[dict[str, Any]]:
    """A row for each label of `names`. Each scan comes with its columns' prefix. What cannot be measured is None."""
    return _rows(labels, segments_of(labels, None, "The segmentation"), list(scans), names)


def _rows(
    labels: Volume | Structures, segments: Segments, scans: list[tuple[str, Volume]], names: Mapping[int, Label]
) -> list[dict[str, Any]]:
    """Units stand last, so that the other columns have the same places with any scan."""
    rows, shapes, last = {}, {}, {value: dict[str, Any]() for value in names}
    for value, label in names.items():
        region = segments.regions.get(value)
        affine = _affine_of(region, segments.grid) if region else segments.grid.affine
        count = int(np.count_nonzero(region.inside)) if region else 0
        rows[value] = volume_rows({value: count}, {value: label}, affine)[0]._asdict()
        shapes[value] = (
            shape_measures(region.inside, affine, segments.grid.shape) if region else dict.fromkeys(SHAPE_COLUMNS)
        )
    _notice_other_frames(labels, scans)
    for start, scan in scans:
        name, units = segments.source + f" (on {start[:-1]})" * bool(start), units_of(scan)
        channels = intensity_measures(segments_of(labels, scan, name).boxes(), scan.data)
        if units.no_suv:
            notice(f"There is no SUV for {start[:-1] or 'the PET scan'}, since {units.no_suv}.")
        for value in names:
            last[value] |= {f"{start}unit": units.name} if units.name else {}
            for number, measures in enumerate(channels, 1):
                prefix, found = start + f"channel{number}_" * (len(channels) > 1), measures.get(value, {})
                rows[value] |= {prefix + column: found.get(column) for column in INTENSITY_COLUMNS}
                if units.suv:
                    suv = as_suv(found, units.suv)
                    last[value] |= {
                        f"{prefix}suvbw_{column}": suv.get(f"suvbw_{column}") for column in INTENSITY_COLUMNS
                    }
    return [rows[value] | shapes[value] | last[value] for value in names]


def _takes_size_from(labels: Volume, scan: Volume) -> bool:
    """Labels with no position do, unless they state another voxel size or a place on the microscope's stage."""
    if labels.traits.placed or labels.shape != scan.shape:
        return False
    return not has_size(labels) or (have_same_spacing(labels, scan) and not (labels.traits.stage and scan.traits.stage))


def _affine_of(region: SparseRegion, grid: Volume) -> np.ndarray:
    """That of its box. In ultrasound, it has the scale of the part of the screen that it lies in."""
    affine, middle = grid.affine.copy(), np.add(region.corner, np.array(region.inside.shape) // 2)
    for box, size in grid.traits.pixel_sizes[::-1]:  # an inset comes after the picture that it covers
        if all(side.start <= at < side.stop for side, at in zip(box, middle, strict=False)):
            affine[:3, :2] *= size / grid.spacing[:2]
            break
    return box_affine(affine, region.box)


def _notice_other_frames(labels: Volume | Structures, scans: list[tuple[str, Volume]]) -> None:
    """Labels that name no frame of reference are held to that of the first image that does."""
    framed = [(start, scan) for start, scan in scans if scan.traits.frame_of_reference]
    if not grid_of(labels).traits.frame_of_reference:
        for start, scan in framed[1:]:
            notice_other_frame(scan.traits.frame_of_reference, framed[0][1], start[:-1])


def _named(images: Any) -> dict[str, Given]:
    if isinstance(images, Mapping):
        return {str(name): image for name, image in images.items()}
    several = isinstance(images, list | tuple) and not any(isinstance(image, list | tuple) for image in images)
    listed = [] if images is None else list(images) if several else [images]
    paths = [Path(image).absolute() if is_path(image) else None for image in listed]
    names = [
        f"image{number if number > 1 else ''}" if path is None else path.name if path.is_dir() else stem_of(path)
        for number, path in enumerate(paths, 1)
    ]
    # Files of one name are told apart by their folders, or else by their places in the list.
    names = [
        f"{path.parent.name}_{name}" if path and names.count(name) > 1 else name
        for name, path in zip(names, paths, strict=True)
    ]
    names = [f"{name}_{number}" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True))
