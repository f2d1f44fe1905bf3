"""A study's patients at a glance: each one's result so far, or else the one that a model gives."""

from contextlib import suppress
from dataclasses import replace
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import lowest_unused
from napari_lscut._support.progress import silent
from napari_lscut.analysis.volumes import count_labels, millilitres
from napari_lscut.engine.result import Result
from napari_lscut.engine.segmenter import Segmenter, segment
from napari_lscut.io import reading
from napari_lscut.io.exports.masking import auto_mask
from napari_lscut.io.exports.thumbnail import three_planes
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Volume, labels_like
from napari_lscut.model.transfer import Model
from napari_lscut.work.cases import Case, read_scan
from napari_lscut.work.learning import finished_patients, learn_finished
from napari_lscut.work.protocol import Protocol
from napari_lscut.work.strokes import read_result
from napari_lscut.work.study import Glance, Study

# Less than this, summed over a whole background, would outweigh any small structure.
_LEAST_DOUBT = 0.1


class FirstResult(NamedTuple):
    """`labels` lie on the scan's grid, with 0 for the background."""

    labels: np.ndarray
    notices: tuple[str, ...]


def learn_study(study: Study, protocol: Protocol) -> Model:
    unused = lowest_unused(protocol.names)
    return learn_finished(finished_patients(study), protocol.settings.get("background") or unused, silent)


def first_result(case: Case, model: Model, mask_of: str | None) -> FirstResult:
    result = _segmented(case, read_scan(case), model, mask_of)
    return FirstResult(result.labels, result.notices)


def glance_at(study: Study, case: Case, protocol: Protocol, learned: Model | None) -> Glance:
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
        chosen = case.model or protocol.model
        if labels is None and (model := Model.load(chosen) if chosen else learned):
            result = _segmented(case, scan, model, protocol.mask)
            return _glance(scan, labels_like(scan, result.labels, dict(protocol.names)), result.uncertainty)
        if labels is None or not labels.data.any():
            return _glance(scan, labels_like(scan, np.zeros(scan.shape, np.uint8), {}), None)
        if labels.data.ndim > 3:  # of a series, the first frame stands for all
            scan, labels = (replace(one, data=one.data[..., 0]) for one in (scan, labels))
        result = Segmenter(scan, start=labels.data, background=int(labels.data.max()) + 1).correct()
        return _glance(scan, labels, result.uncertainty)


def _segmented(case: Case, scan: Volume, model: Model, mask_of: Any) -> Result:
    """With the strokes and the mask that the study lists for the patient, or else the protocol's mask."""
    seeds = reading.read_labels(case.seeds, scan, strokes=True).data if case.seeds else None
    mask = reading.read_mask(case.mask, scan) if case.mask else auto_mask(scan, mask_of) if mask_of else None
    return segment(scan, seeds, mask=mask, model=model)


def _glance(scan: Volume, labels: Volume, uncertainty: np.ndarray | None) -> Glance:
    counts, picture = count_labels(labels.data), BytesIO()
    three_planes(replace(labels, names=completed(labels.names, counts)), scan).save(picture, "JPEG", quality=85)
    if uncertainty is None:
        return Glance(picture.getvalue())
    doubtful = float(uncertainty.sum(dtype=float, where=uncertainty > _LEAST_DOUBT)) + 1
    return Glance(picture.getvalue(), millilitres(counts, scan.affine), doubtful / (doubtful + sum(counts.values())))
