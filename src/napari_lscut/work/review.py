"""A study's patients at a glance: each one's result so far, or else the one that a model gives."""

from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from typing import NamedTuple

import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError
from napari_lscut.analysis.volumes import count_labels, millilitres
from napari_lscut.engine.segmenter import Segmenter
from napari_lscut.io import reading
from napari_lscut.io.exports.thumbnail import three_planes
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label, Volume, labels_like
from napari_lscut.model.transfer import Model
from napari_lscut.work.cases import Case, read_scan
from napari_lscut.work.strokes import read_result
from napari_lscut.work.study import Glance, Study


class FirstResult(NamedTuple):
    """`labels` lie on the scan's grid, with 0 for the `background`."""

    labels: np.ndarray
    names: dict[int, Label]
    background: int | None
    notices: tuple[str, ...]
    glance: Glance


def first_result(case: Case, model: Model) -> FirstResult:
    """With the strokes and the mask that the study lists for the patient."""
    scan = read_scan(case)
    seeds = reading.read_labels(case.seeds, scan, strokes=True).data if case.seeds else None
    mask = reading.read_mask(case.mask, scan) if case.mask else None
    result = Segmenter(scan, mask=mask, model=model).update(seeds)
    names = {value: Label(*model.names.get(value, ("", None))) for value in model.labels}
    glance = _glance(scan, labels_like(scan, result.labels, names), result.uncertainty)
    return FirstResult(result.labels, names, model.settings.get("background"), result.notices, glance)


def glance_at(study: Study, case: Case, model: Model | None) -> Glance:
    """A patient with no result has only a picture."""
    with notices.unheard():
        scan, labels = read_scan(study.as_worked_on(case)), None
        if study.of(case).status == "done":
            labels = reading.read_labels(study.labels_path(case), scan)
        elif study.work_path(case).exists():
            with suppress(InputError):
                labels = read_result(study.work_path(case), scan)
        if labels is None and case.start:
            labels = reading.read_labels(case.start, scan)
        if labels is None and (model := Model.load(case.model) if case.model else model):
            return first_result(case, model).glance
        if labels is None or not labels.data.any():
            return _glance(scan, labels_like(scan, np.zeros(scan.shape, np.uint8), {}), None)
        result = Segmenter(scan, start=labels.data, background=int(labels.data.max()) + 1).correct()
        return _glance(scan, labels, result.uncertainty)


def _glance(scan: Volume, labels: Volume, uncertainty: np.ndarray | None) -> Glance:
    counts, picture = count_labels(labels.data), BytesIO()
    three_planes(replace(labels, names=completed(labels.names, counts)), scan).save(picture, "JPEG", quality=85)
    if uncertainty is None:
        return Glance(picture.getvalue(), {}, None)
    doubtful = float(uncertainty.sum(dtype=float)) + 1
    return Glance(picture.getvalue(), millilitres(counts, scan.affine), doubtful / (doubtful + sum(counts.values())))
