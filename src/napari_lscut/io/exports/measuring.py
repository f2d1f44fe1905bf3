"""A table of each label's measures."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_lscut._support.errors import InputError
from napari_lscut.analysis.measures import INTENSITY_COLUMNS, SHAPE_COLUMNS, intensity_measures, shape_measures
from napari_lscut.analysis.tables import volume_rows
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.io.exports.given import Given, GivenNames, has_grid, is_path, labels_of, scan_of
from napari_lscut.io.geometry import place_labels
from napari_lscut.io.label_tables import completed, stem_of
from napari_lscut.io.registry import DICOM, format_of
from napari_lscut.io.structures import NoCommonGridError
from napari_lscut.io.volume import Label, Volume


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
        The grid on which sizes and shapes are measured. By default it is the labels' own, but the first image's
        for DICOM and for masks that share no grid.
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
        label covers no finite voxel of an image, its intensities are None.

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
    try:
        volume = labels_of(labels, grid, spacing, names, structures)
    except NoCommonGridError:
        if first is None:
            raise
        volume = labels_of(labels, first, spacing, names, structures)
    if first is not None and not volume.traits.placed:
        volume = place_labels(volume, first, "The labels' volume")
    scans = {name: scans.get(name) or scan_of(image, grid=volume) for name, image in named.items()}
    prefixed = [(f"{name}_" * (len(scans) > 1), scan) for name, scan in scans.items()]
    return measure_rows(volume, prefixed, completed(volume.names, count_labels(volume.data)))


def measure_rows(
    labels: Volume, scans: Iterable[tuple[str, Volume]], names: Mapping[int, Label]
) -> list[dict[str, Any]]:
    """A row for each label of `names`. Each scan comes with its columns' prefix. What cannot be measured is None."""
    rows = [row._asdict() for row in volume_rows(count_labels(labels.data), names, labels.affine)]
    groups = []
    for start, scan in scans:
        channels = intensity_measures(place_labels(labels, scan, "The segmentation").data, scan.data)
        for number, measures in enumerate(channels, 1):
            prefix = start + f"channel{number}_" * (len(channels) > 1)
            groups.append((prefix, INTENSITY_COLUMNS, measures))
    for prefix, columns, measures in [*groups, ("", SHAPE_COLUMNS, shape_measures(labels.data, labels.affine))]:
        for row in rows:
            row |= {prefix + column: measures.get(row["label"], {}).get(column) for column in columns}
    return rows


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
