"""One segmentation from files to a file."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_lscut._support import files, notices
from napari_lscut._support.errors import InputError, OutputError
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut._support.settings import Settings
from napari_lscut.analysis.tables import volume_rows
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.result import Result
from napari_lscut.engine.segmenter import Segmenter
from napari_lscut.engine.setup.seeds import NO_STROKES
from napari_lscut.io import label_tables, reading, writing
from napari_lscut.io.volume import Label, Volume, image_like, labels_like, stack_channels
from napari_lscut.model.transfer import Model
from napari_lscut.runs.job_files import Job
from napari_lscut.runs.label_inputs import read_seeds, shared_out
from napari_lscut.work.strokes import SavedGestures


@dataclass(frozen=True)
class Outcome:
    image: Volume
    result: Result
    names: dict[int, Label]
    notices: list[str]
    seconds: dict[str, float]

    @property
    def labels(self) -> Volume:
        return labels_like(self.image, self.result.labels, self.names)

    def volumes(self) -> list[dict[str, Any]]:
        rows = volume_rows(count_labels(self.result.labels), self.names, self.image.affine)
        return [row._asdict() for row in rows]


def require_outputs(job: Job, extras: Iterable[Path | None] = (), other_inputs: Iterable[Path | None] = ()) -> None:
    """Before the solve: every output can be written, and none is an input or another output."""
    writing.writable_ending(job.output)
    outputs, inputs = [job.output, *filter(None, extras)], [*job.input_files(), *filter(None, other_inputs)]
    if (table := label_tables.table_to_write(job.output)) and not any(
        table.resolve() == output.resolve() for output in outputs
    ):
        outputs.append(table)
    for output in outputs:
        files.require_writable(output, inputs)
        if sum(files.identity(output) == files.identity(other) for other in outputs) > 1:
            raise OutputError(f"{output} is named for two outputs. Give each its own name, in more than its case.")


def run_job(job: Job, progress: Progress = silent) -> Outcome:
    Settings.of(job.settings)
    if not (job.seeds or job.outlines or job.model or job.start or job.probabilities):
        raise InputError(NO_STROKES)
    require_outputs(job)
    said, began = list[str](), time.perf_counter()
    with notices.collected(said):
        progress("Reading", 0)
        image = reading.read_image(job.images[0])
        channels = [image.data, *(reading.read_image(path, image).data for path in job.images[1:])]
        picks = shared_out(job.structures, (job.start, job.seeds, *job.corrections, *job.outlines), image, job.mask)
        seeds, outlines, background = (
            read_seeds(job.seeds, image, picks.get(job.seeds)) if job.seeds else (None, [], None)
        )
        start = None if job.start is None else reading.read_labels(job.start, image, structures=picks.get(job.start))
        mask = None if job.mask is None else reading.read_mask(job.mask, image, picks.get(job.mask))
        model = None if job.model is None else Model.load(job.model)
        corrections = [read_seeds(path, image, picks.get(path)) for path in job.corrections]
        outlines += [reading.read_labels(path, image, structures=picks.get(path)) for path in job.outlines]
        maps = [reading.read_image(path, image).data for path in job.probabilities]
        probabilities = stack_channels(maps, image.shape) if maps else None
        names = label_tables.names_from_json(model.names) if model else {}
        for volume in filter(None, (start, *outlines, seeds, *(one.seeds for one in corrections))):
            names |= volume.names
        names |= reading.names_in(job.names) if job.names else {}
        # Labels pack well, except in a plain .nii.
        files.require_writable(
            job.output, size=int(np.prod(image.shape)) // (1 if job.output.suffix == ".nii" else 100)
        )
        read = time.perf_counter()
        settings: dict[str, Any] = ({"background": background} if background else {}) | job.settings
        live = Segmenter(
            Volume(stack_channels(channels, image.shape), image.affine),
            mask=mask,
            start=start.data if start else None,
            model=model,
            probabilities=probabilities,
            **settings,
        )
        result = _corrected(live, seeds, outlines, corrections, start is not None, part(progress, 0.1, 0.95))
    solved = time.perf_counter()
    progress("Writing", 0.95)
    given = [
        *count_labels(result.labels),
        *(label for drawn in filter(None, (seeds, *outlines)) for label in count_labels(drawn.data)),
        *(model.labels if model else ()),
        *(() if probabilities is None else range(1, probabilities.shape[3] + 1)),
    ]
    values = sorted(set(given) - {result.settings["background"]})
    complete = label_tables.completed(names, values)
    writing.write_labels(
        job.output, result.labels, image, {value: complete[value] for value in values if value in names}
    )
    if table := label_tables.table_to_write(job.output):
        label_tables.write_names(table, complete)
    progress("Done", 1)
    seconds = {"read": read - began, "segment": solved - read, "write": time.perf_counter() - solved}
    return Outcome(image, result, complete, said, seconds)


def _corrected(
    live: Segmenter,
    seeds: Volume | None,
    outlines: list[Volume],
    corrections: list[SavedGestures],
    has_start: bool,
    progress: Progress,
) -> Result:
    """Each correction's strokes are painted over the earlier ones."""
    strokes, steps = None if seeds is None else seeds.data, len(corrections) + 1
    drawn = [one.data for one in outlines]
    if strokes is not None or drawn or not (has_start and corrections):
        result = live.update(strokes, outlines=drawn, progress=part(progress, 0, 1 / steps))
    for step, more in enumerate(corrections, 1):
        strokes = more.seeds.data if strokes is None else np.where(more.seeds.data != 0, more.seeds.data, strokes)
        drawn += [one.data for one in more.outlines]
        result = live.correct(strokes, outlines=drawn, progress=part(progress, step / steps, (step + 1) / steps))
    return result


def write_uncertainty(path: Path, outcome: Outcome) -> None:
    writing.write_volume(path, image_like(outcome.image, outcome.result.uncertainty))


def write_model(path: Path, outcome: Outcome) -> None:
    replace(outcome.result.model, names=dict(outcome.names)).save(path)
