"""`learn`: a model from finished scans."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support import files, memory, notices
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import lowest_unused
from napari_lscut._support.progress import Progress, silent
from napari_lscut._support.settings import MOST_LABELS, Settings
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.setup.frame import directions_of, kernel_type
from napari_lscut.io import reading
from napari_lscut.io.exports.given import Given, has_grid, is_path, labels_of, scan_of
from napari_lscut.io.geometry import place_labels
from napari_lscut.io.structures import Structures, segments_of
from napari_lscut.io.volume import Label, Volume
from napari_lscut.model.atlas.ensemble import MOST_ATLASES
from napari_lscut.model.atlas.learning import learn_ensemble
from napari_lscut.model.atlas.patch import Subject
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.transfer import Model
from napari_lscut.work.cases import Case, read_scan
from napari_lscut.work.cohort import CohortRow, read_cohort
from napari_lscut.work.protocol import Protocol, read_protocol
from napari_lscut.work.study import Study, read_study


class Finished(NamedTuple):
    """`read` gives a scan and its labels, on one grid. `name` is for messages alone."""

    name: str
    read: Callable[[], tuple[Volume, Volume]]
    paths: tuple[Path, ...] = ()


@memory.explained()
def learn(
    images: Sequence[Given] | Given,
    labels: Sequence[Given] | Given,
    *,
    spacing: Sequence[Sequence[float] | None] | Sequence[float] | None = None,
    background: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """Learns the shape, the place and the appearance of structures from scans that are finished.

    Parameters
    ----------
    images : list of arrays, Volumes or paths
        One scan or more, in 2D or 3D. With one more axis than its labels, an array has channels, which come last.
        Arrays must share one orientation, and files bring their own. Of more than ten, the last ten are used.
    labels : list of arrays, Volumes or paths
        Each scan's finished segmentation, with 0 for the background.
    spacing : list of sequences of float, optional
        The voxel's size for each scan that is an array, or one size for them all.
    background : int, optional
        The label that stands for 0 in strokes. Without it, the lowest unused label does.
    progress : callable, optional
        As for `segment`.

    Returns
    -------
    Model
        To `save`, or to give to `segment`, with or without strokes. Its `dice` says how good it is.

    Raises
    ------
    LscutError
        If a scan cannot be read, has no labels, or differs from the first in its channels or its number of axes.

    Examples
    --------
    >>> import numpy as np, napari_lscut as lscut
    >>> def disc(x, y):
    ...     return np.hypot(*(np.indices((60, 60)) - np.reshape([x, y], (2, 1, 1)))) < 9
    >>> model = lscut.learn([100 * disc(20, 30)], [disc(20, 30)])
    >>> lscut.segment(100 * disc(40, 25), model=model).labels[[20, 40], [30, 25]].tolist()
    [0, 1]
    """
    scans, truths = (list(one) if isinstance(one, list | tuple) else [one] for one in (images, labels))
    sizes: list[Any] = [None] * len(scans) if spacing is None else list(np.atleast_1d(np.array(spacing, object)))
    if all(isinstance(one, int | float | np.number) for one in sizes):
        sizes = [sizes] * len(scans)
    if not scans or not len(scans) == len(truths) == len(sizes):
        raise InputError(
            f"There are {len(scans)} images, {len(truths)} sets of labels and {len(sizes)} spacings. "
            "Give a list of each, with an entry for every finished scan."
        )
    examples = [
        Finished(str(scan) if is_path(scan) else f"scan {number}", partial(_read_given, scan, truth, size))
        for number, (scan, truth, size) in enumerate(zip(scans, truths, sizes, strict=True), 1)
    ]
    return learn_finished(examples, background, progress or silent, oriented=all(map(has_grid, scans)))


def finished_in(source: Path) -> tuple[list[Finished], Protocol | None]:
    """The rows of a table that has a column `labels`, or else the patients of a study who are done."""
    if source.is_file():
        rows = read_cohort(source, for_batch=False, more=("labels", "output"))
        if "labels" in rows[0].cells:
            return [one for row in rows if (one := _finished_row(row, source))], None
    with notices.unheard():
        study = read_study(source)
    if not (examples := finished_patients(study)):
        raise InputError(
            f"No patient of {source} is done, and only those teach. Finish one in the widget, or give a table with "
            "the columns image and labels."
        )
    return examples, read_protocol(study.protocol_path) if study.protocol_path.exists() else None


def finished_patients(study: Study) -> list[Finished]:
    """Not those whose labels have been changed since."""
    paths = {case: study.labels_path(case) for case in study.teachers}
    return [
        _finished_case(study.as_worked_on(case), path)
        for case, path in paths.items()
        if path.exists() and study.of(case).file in (None, files.sha256(path))
    ]


def learn_finished(
    examples: Sequence[Finished], background: int | None, progress: Progress, *, oriented: bool = True
) -> Model:
    """Unless they are `oriented`, their axes are taken to run alike."""
    Settings.of({"background": background})
    if not examples:
        raise InputError("There is no finished scan to learn from. Give one with its labels.")
    if len(examples) > MOST_ATLASES:
        notices.notice(f"A model keeps {MOST_ATLASES} scans, so it learns from the last of these {len(examples)}.")
    examples, values, names, has_rest = examples[-MOST_ATLASES:], set[int](), dict[int, Label](), False
    for number, (name, read, _) in enumerate(examples):
        progress("Reading", 0.1 * number / len(examples))
        scan, truth = read()
        counts = {value: count for value, count in count_labels(truth.data).items() if value != background}
        if not counts:
            raise InputError(f"The labels of {name} are all background, so they teach nothing. Leave it out.")
        values, names, has_rest = (
            values | counts.keys(),
            names | truth.names,
            has_rest or sum(counts.values()) < truth.data.size,
        )
        kind = f"{np.count_nonzero(np.array(scan.shape) > 1)}D with {scan.data.size // truth.data.size} channels"
        if not number:
            first, directions = kind, directions_of(scan.affine) if oriented else np.eye(3)
        if kind != first or kind[0] not in "23":
            raise InputError(f"{name} is {kind}, and {examples[0].name} is {first}. Give 2D or 3D scans of one kind.")
    rest = (background or lowest_unused(values)) if has_rest else None
    labels = tuple(sorted(values | {rest} if rest else values))
    if not 2 <= len(labels) <= MOST_LABELS:
        raise InputError(
            f"With the background, the scans have {len(labels):,} labels, and a model takes from 2 to {MOST_LABELS}. "
            "Were the images and the labels swapped?"
        )
    readers = [partial(_subject, one, labels, rest, oriented) for one in examples]
    ensemble = learn_ensemble(readers, len(labels), labels.index(rest) if rest else None, progress)
    progress("Done", 1)
    named: dict[int, tuple[str, str | None]] = {value: names[value] for value in labels if value in names}
    return Model(
        labels, {"background": rest} if rest else {}, replace(ensemble, directions=directions, oriented=oriented), named
    )


def _read_given(image: Any, labels: Any, spacing: Sequence[float] | None) -> tuple[Volume, Volume]:
    if not has_grid(image) and has_grid(labels):
        truth = _placed(labels_of(labels, None, None, None, None), None)
        return scan_of(image, None, truth), truth
    if not has_grid(image):
        spacing = [1.0] * min(np.ndim(labels), 3) if spacing is None else list(spacing)
    scan = scan_of(image, spacing)
    return scan, _placed(labels_of(labels, scan, None, None, None), scan)


def _finished_row(row: CohortRow, table: Path) -> Finished | None:
    (image, *channels), labels = row.images.values(), row.path("labels")
    if image is None:
        raise InputError(f"{table}, line {row.line} names no image. Fill it in, or delete the row.")
    if labels is None:
        notices.notice(f"{table}, line {row.line} has no labels, and is left out.")
        return None
    return _finished_case(Case(row.cells.get("id") or image.name, image, tuple(filter(None, channels))), labels)


def _finished_case(case: Case, labels: Path) -> Finished:
    def read() -> tuple[Volume, Volume]:
        scan = read_scan(case)
        return scan, reading.read_labels(labels, scan)

    return Finished(case.name, read, (case.image, *case.channels, labels))


def _placed(labels: Volume | Structures, scan: Volume | None) -> Volume:
    if isinstance(labels, Structures):
        return segments_of(labels, scan, "the labels").merged()
    return labels if scan is None else place_labels(labels, scan, "the labels")


def _subject(example: Finished, labels: Sequence[int], rest: int | None, oriented: bool) -> tuple[Subject, np.ndarray]:
    """With its axes as they lie in memory, so that a large scan is not copied."""
    with notices.unheard():
        scan, truth = example.read()
    axes = np.argsort(-np.abs(scan.data.strides[:3]), kind="stable")
    pixels = np.ascontiguousarray(scan.data.reshape(*scan.shape, -1).transpose(*axes, 3), kernel_type(scan.data.dtype))
    grid = Grid(np.broadcast_to(True, pixels.shape[:3]), np.array(scan.spacing)[axes])
    directions = directions_of(scan.affine) if oriented else np.eye(3)
    return Subject(pixels, grid, directions[:, axes]), _classes(truth.data.transpose(axes), labels, rest)


def _classes(truth: np.ndarray, labels: Sequence[int], rest: int | None) -> np.ndarray:
    classes, positions = np.empty(truth.shape, np.uint8), np.array(labels)
    for found, layer in zip(classes, truth, strict=True):
        found[...] = np.searchsorted(positions, np.where(layer == 0, np.int64(rest or 0), layer))
    return classes
