"""Writes labels in the form that the next tool takes."""

import glob
import pkgutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_lscut._support import files
from napari_lscut._support.errors import InputError, OutputError
from napari_lscut._support.notices import notice
from napari_lscut.io import writing
from napari_lscut.io.exports.given import Given, GivenNames, called, has_grid, input_files, is_path, labels_of, scan_of
from napari_lscut.io.exports.kinds import Kind, kind_of
from napari_lscut.io.formats.slicer import write_nrrd
from napari_lscut.io.geometry import place_labels
from napari_lscut.io.structures import Segments, grid_of, segments_of
from napari_lscut.io.volume import Volume, labels_like

_LABEL_FILE = "exporting:write_label_file"


def export(
    path: files.PathLike,
    labels: Given,
    like: Given | None = None,
    names: GivenNames | None = None,
    *,
    structures: Sequence[str] | None = None,
    spacing: Sequence[float] | None = None,
    split: bool = False,
    rtstruct: bool = False,
) -> list[Path]:
    """Writes labels as a DICOM object, a surface, a figure or a label volume.

    Parameters
    ----------
    path : str or path
        Its ending picks the format: .dcm for a DICOM Segmentation; .stl, .obj or .ply for surfaces in LPS
        millimetres, or .glb in metres with y up; .png or .pdf for a figure; or any ending that `write_labels` takes.
        Structures that overlap stay whole, except in a single NIfTI, TIFF or plain NRRD file.
    labels : path, Volume or array
        A file or a Volume is put on the grid of `like`, by its position in the world. An array has that grid's shape.
    like : path, Volume or array, optional
        The scan. A figure needs it. For .dcm it is the DICOM series, as a path or as `read_image` returned it.
    names : dict or path, optional
        From a label to its name, or to (name, "#rrggbb"). They win over the names that the labels have.
    structures : sequence of str, optional
        Only the labels of these names, as in `read_labels`.
    spacing : sequence of float, optional
        In millimetres, where there are only arrays.
    split : bool
        Writes a surface or a label volume for each label, named STEM_LABEL.ENDING with the label's value.
    rtstruct : bool
        Writes .dcm as an RT Structure Set.

    Returns
    -------
    list of Path
        The files that were written. They appear whole and together, or not at all.

    Raises
    ------
    LscutError
        If an input cannot be read or does not suit the format, or if an output is an input or cannot be written.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_lscut as lscut
    >>> labels = np.zeros((20, 20, 8), int)
    >>> labels[2:9, 2:9, 1:5], labels[12:18, 4:16, 2:7] = 1, 4
    >>> [path.name for path in lscut.export("organ.stl", labels, spacing=(1, 1, 2.5), split=True)]
    ['organ_1.stl', 'organ_4.stl']
    """
    if not is_path(path):
        raise InputError("export takes the output's path first, then the labels. Swap them.")
    path = Path(path)
    kind, ending = kind_of(path, rtstruct=rtstruct)
    inputs = input_files(labels, [like], names)
    _require_suited(kind, like, split)
    files.require_writable(path, () if split else inputs)
    scan: Volume | None
    if like is not None and (has_grid(like) or not has_grid(labels)):
        scan = scan_of(like, spacing)
        found = labels_of(labels, scan, None, names, structures)
    else:
        found = labels_of(labels, None, spacing, names, structures)
        scan = None if like is None else scan_of(like, grid=grid_of(found))
    if isinstance(found, Volume) and kind.writer == _LABEL_FILE and not split:  # no need to take the labels apart
        writing.write_volume(path, place_labels(found, scan or found, called(labels)))
        return [path]
    segments = segments_of(found, scan, called(labels))
    if kind.needs == "dicom" and not (scan and scan.traits.dicom_files):
        raise InputError(
            f"The scan is not DICOM, and a {kind.name} refers to the scan's DICOM images. "
            "Give the series that the scan came from, or export to .seg.nrrd or NIfTI."
        )
    values = list(segments.regions)
    if not values and (split or kind.writer != _LABEL_FILE):
        raise InputError("The labels are all 0, so there is nothing to export. Give a segmentation.")
    stem, spelled = path.name[: -len(ending)], path.name[-len(ending) :]
    outputs = [path.with_name(f"{stem}_{value}{spelled}") for value in values] if split else [path]
    for output in outputs:
        files.require_writable(output, inputs)
    write = pkgutil.resolve_name(f"{__package__}.{kind.writer}")
    if not split:
        write(path, segments, scan)
        return outputs
    with files.replacing_together(outputs, ending) as scratches:
        for output, scratch, value in zip(outputs, scratches, values, strict=True):
            try:
                write(scratch, _only(segments, value), scan)
            except OutputError as error:
                raise OutputError(str(error).replace(str(scratch), str(output))) from error
    _notice_leftovers(outputs, stem, spelled)
    return outputs


def write_label_file(path: Path, segments: Segments, scan: Volume | None) -> None:
    """Only Slicer's format has layers, for structures that overlap."""
    if path.name.lower().endswith(".seg.nrrd") and len(layers := segments.layers()) > 1:
        with files.replacing(path) as scratch:
            write_nrrd(scratch, labels_like(segments.grid, np.stack(layers, axis=3), segments.names))
    else:
        writing.write_volume(path, segments.merged())


def _require_suited(kind: Kind, like: Given | None, split: bool) -> None:
    if split and not kind.splits:
        raise InputError(f"A {kind.name} holds all labels. Only surfaces and label volumes can be split.")
    if kind.needs and like is None:
        raise InputError(f"A {kind.name} needs the scan. Give it with --like, or with like= in Python.")


def _notice_leftovers(outputs: list[Path], stem: str, ending: str) -> None:
    """Whoever reads the folder would take them for part of this result."""
    alike = outputs[0].parent.glob(f"{glob.escape(stem)}_*{ending}")
    numbered = {path for path in alike if path.name[len(stem) + 1 : -len(ending)].isdecimal()}
    if others := sorted(numbered - set(outputs)):
        more = f", and {len(others) - 1} more" if len(others) > 1 else ""
        notice(f"Named like these files, but not part of this export: {others[0]}{more}. Delete what is out of date.")


def _only(segments: Segments, value: int) -> Segments:
    names = {value: segments.names[value]} if value in segments.names else {}
    return replace(segments, regions={value: segments.regions[value]}, names=names)
