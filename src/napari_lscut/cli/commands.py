"""What each command does. Each imports the solver or napari only if it needs them."""

import os
import sys
from argparse import Namespace
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_lscut._support import files
from napari_lscut._support.errors import InputError, OutputError
from napari_lscut._support.notices import notice
from napari_lscut._support.settings import MOST_LABELS, Settings
from napari_lscut.analysis.tables import VOLUME_COLUMNS, mean_row
from napari_lscut.analysis.volumes import count_labels, voxel_millilitres
from napari_lscut.cli.parser import given_settings
from napari_lscut.cli.terminal import print_table, progress_bar
from napari_lscut.experiments.phantoms import draw_strokes
from napari_lscut.io import label_tables, reading, writing
from napari_lscut.io.exports.given import input_files
from napari_lscut.io.samples import sample
from napari_lscut.io.settings_files import read_pair_costs, read_settings, write_settings
from napari_lscut.io.sheets import write_sheet
from napari_lscut.runs.cohort_jobs import read_jobs
from napari_lscut.runs.job_files import Job
from napari_lscut.runs.scoring import score_files

if TYPE_CHECKING:
    from napari_lscut.runs.job import Outcome
_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}


def segment(options: Namespace) -> None:
    from napari_lscut.runs import job as jobs
    from napari_lscut.runs import record

    inputs = (options.seeds, options.mask, options.start, options.model, options.names)
    job = Job(
        tuple(options.images),
        options.output,
        *inputs,
        _settings(options),
        tuple(options.probabilities),
        tuple(options.corrections),
        tuple(options.structures or ()),
        tuple(options.outlines),
    )
    extras = (options.volumes, options.uncertainty, options.save_model, options.save_names, options.save_settings)
    jobs.require_outputs(job, (*extras, options.record), (options.settings, vars(options).get("pair_costs")))
    if options.uncertainty:
        writing.writable_ending(options.uncertainty)
    if options.save_names:
        label_tables.require_table_ending(options.save_names)
    described = record.describe_job(job, options.record.parent) if options.record else {}
    outcome = _run(job)
    if options.volumes:
        write_sheet(options.volumes, _volume_rows(outcome))
    if options.uncertainty:
        jobs.write_uncertainty(options.uncertainty, outcome)
        print(f"The next stroke would help most near voxel {outcome.result.next_stroke()}.")
    if options.save_model:
        jobs.write_model(options.save_model, outcome)
    if options.save_names:
        label_tables.write_names(options.save_names, outcome.names)
    if options.save_settings:
        write_settings(options.save_settings, outcome.result.settings)
    if options.record:
        record.write_record(options.record, record.make_record(described, job, outcome))


def repeat(options: Namespace) -> int:
    from napari_lscut.runs import record

    job, recorded = record.recorded_job(options.record, options.output)
    if record.labels_sha256(_run(job)) == recorded.labels_sha256:
        print("The labels are the same as recorded.")
        return 0
    causes = "; ".join(recorded.other_versions) or "No version differs, so this machine may round differently"
    print(f"The labels differ from the recorded ones, and were written all the same. {causes}.")
    return 1


def demo(options: Namespace) -> None:
    from napari_lscut.io.exports.thumbnail import three_planes

    folder = files.make_folder(options.output)
    image, seeds, mask = (folder / f"brain_{part}.nii.gz" for part in ("t1", "seeds", "mask"))
    for path in (image, seeds, mask):
        content = sample(path.name.removesuffix(".nii.gz")).read_bytes()
        if path.exists() and path.read_bytes() != content:
            raise OutputError(f"{path} exists and is not the sample. Choose another folder.")
        with files.replacing(path) as scratch:
            scratch.write_bytes(content)
    for name in ("volumes.csv", "overview.png"):
        files.require_writable(folder / name)
    outcome = _run(Job((image,), folder / "brain_labels.nii.gz", seeds, mask))
    write_sheet(folder / "volumes.csv", _volume_rows(outcome))
    with files.replacing(folder / "overview.png", ".png") as scratch:
        three_planes(outcome.labels, outcome.image).save(scratch)
    print(f"See {folder / 'overview.png'}. The inputs and volumes.csv are beside it.")


def score(options: Namespace) -> None:
    if options.output:
        paths = filter(None, (options.labels, options.truth, options.seeds))
        inputs = [file for path in paths for file in reading.files_of(path, labels=True)]
        files.require_writable(options.output, [*inputs, options.names or options.truth])
    rows = score_files(
        options.labels,
        options.truth,
        seeds=options.seeds,
        ignore_zero=options.ignore_zero,
        distances=options.distances,
        structures=options.structures or (),
        names=reading.names_in(options.names) if options.names else {},
    )
    header = ["label", "name", "dice", *(["mean mm", "95% mm"] if options.distances else [])]
    table = [header, *rows, mean_row(rows)]
    print_table(table)
    if options.output:
        write_sheet(options.output, table)


def scribble(options: Namespace) -> None:
    writing.writable_ending(options.output)
    files.require_writable(options.output, reading.files_of(options.truth, labels=True))
    truth = reading.read_labels(options.truth, structures=options.structures)
    if not 1 <= len(count_labels(truth.data)) <= MOST_LABELS:
        raise InputError(f"{options.truth} must hold from 1 to {MOST_LABELS} labels. Give a segmentation.")
    strokes = draw_strokes(
        truth.data, np.random.default_rng(options.seed), slices=options.slices, strokes=options.strokes
    )
    writing.write_labels(options.output, strokes, truth, truth.names)
    print(f"Wrote {options.output}")


def brainweb(options: Namespace) -> None:
    from napari_lscut.io.brainweb import BrainWebRequest, brain_only, fetch

    folder = files.make_folder(options.output)
    request = BrainWebRequest(options.modality, options.thickness, options.noise, options.non_uniformity, options.ms)
    with progress_bar() as progress:
        image, phantom = fetch(request, progress)
    truth = brain_only(phantom.data)
    writing.write_volume(folder / "image.nii.gz", image)
    writing.write_labels(folder / "mask.nii.gz", truth > 0, image)
    strokes = draw_strokes(truth, np.random.default_rng(0))
    for name, labels in (("phantom", phantom.data), ("truth", truth), ("seeds", strokes)):
        names = {value: phantom.names[value] for value in count_labels(labels) if value in phantom.names}
        writing.write_labels(folder / f"{name}.nii.gz", labels, image, names)
    print(f"Wrote image, mask, seeds, truth and phantom (.nii.gz) in {folder}")


def learn(options: Namespace) -> None:
    from napari_lscut.work import learning
    from napari_lscut.work.study import read_study

    examples, protocol = learning.finished_in(options.source)
    inputs = [file for one in examples for file in input_files(one.paths[-1], one.paths[:-1])]
    own = read_study(options.source).own_files if protocol else []
    files.require_writable(options.output, [options.source, options.names or options.source, *inputs, *own])
    names = dict(protocol.names if protocol else {}) | (reading.names_in(options.names) if options.names else {})
    background = options.background or (protocol.settings.get("background") if protocol else None)
    with progress_bar() as progress:
        model = learning.learn_finished(examples, background, progress)
    names = label_tables.names_from_json(model.names) | names
    model = replace(model, names={value: names[value] for value in model.labels if value in names})
    model.save(options.output)
    if model.dice:
        named = label_tables.completed(names, model.dice)
        print_table(
            [["label", "name", "Dice"], *([at, named[at].name, round(one, 3)] for at, one in model.dice.items())]
        )
        print("Each scan was left out in turn, and segmented by the others.")
    else:
        print("With a second finished scan, it could say how good it is.")
    print(f"Wrote {options.output}")


def batch(options: Namespace) -> int:
    names = options.names
    if names and reading.names_in(names) is not label_tables.PRESETS.get(names):
        names = str(Path(names).absolute())  # workers start elsewhere
    model = options.model and options.model.absolute()
    entries = read_jobs(options.table, _settings(options), names, tuple(options.structures or ()), model)
    from napari_lscut.runs import report
    from napari_lscut.runs.batch import UNFINISHED, run_batch

    if model:  # so that a bad one fails once, and not in every row
        from napari_lscut.model.transfer import Model

        Model.load(model)
    folder = files.make_folder(options.output or options.table.with_name(f"{options.table.stem}-report"))
    files.require_writable(folder / report.VOLUMES, [options.table])
    with progress_bar() as progress:
        rows = run_batch(entries, folder, workers=options.workers, scheduler=options.scheduler, progress=progress)
    for row in rows:
        for message in [] if row.problem == UNFINISHED else [row.problem] if row.problem else row.record["notices"]:
            notice(f"line {row.line}{' failed' if row.problem else ''}: {message}")
    counts = {status: sum(row.status == status for row in rows) for status in ("done", "kept", "failed")}
    print(f"{counts['done']} done, {counts['kept']} kept from an earlier run, {counts['failed']} failed.")
    print(f"Wrote {folder / report.VOLUMES} and {folder / report.SHEET}")
    return 1 if counts["failed"] else 0


def reproduce(options: Namespace) -> None:
    from napari_lscut.experiments.running import Run, run_experiment

    with progress_bar() as progress:
        run = Run(
            files.make_folder(options.output), options.quick, options.seed, options.image, options.truth, progress
        )
        summary = run_experiment(options.name, run)
    print_table(summary)
    print(f"Wrote the CSV and the figures in {options.output}")


def gui(options: Namespace) -> None:
    if not find_spec("napari"):
        raise InputError("lscut gui needs napari. Install napari-lscut with its gui extra.")
    if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        raise InputError("lscut gui needs a display, and there is none. Use lscut segment here, or start a desktop.")
    from napari_lscut.gui.launch import launch

    launch(options.files)


def _settings(options: Namespace) -> dict[str, Any]:
    given = given_settings(options)
    if "pair_costs" in given:
        given["pair_costs"] = read_pair_costs(given["pair_costs"])
    given = (read_settings(options.settings) if options.settings else {}) | given
    Settings.of(given)
    return given


def _run(job: Job) -> "Outcome":
    from napari_lscut.runs.job import run_job

    with progress_bar() as progress:
        outcome = run_job(job, progress)
    print_table(_volume_rows(outcome))
    chosen = outcome.result.settings
    shown = ("method", "appearance", "smoothness", "locality", "shares", "bias")
    print("Settings:", ", ".join(f"{name} {chosen[name]}" for name in shown if chosen[name] is not None))
    if chosen["method"] == "paper":
        print(f"{outcome.result.clipped:.1%} of the fitted links were negative, and were clipped to 0.")
    print(f"Wrote {job.output} in {sum(outcome.seconds.values()):.1f} s")
    return outcome


def _volume_rows(outcome: "Outcome") -> list[list[object]]:
    return [list(VOLUME_COLUMNS), *(list(volume.values()) for volume in outcome.volumes())]


def export(options: Namespace) -> None:
    from napari_lscut.io.exports import exporting

    choices = {name: getattr(options, name) for name in ("structures", "split", "rtstruct")}
    for path in exporting.export(options.output, options.labels, options.like, options.names, **choices):
        print(f"Wrote {path}")


def measure(options: Namespace) -> None:
    from napari_lscut.io.exports import measuring

    if output := options.output:
        files.require_writable(output, input_files(options.labels, options.images, options.names))
        if output.suffix.lower() not in _DELIMITERS:
            raise OutputError(f"Cannot write a table to {output}: end its name in .csv or .tsv.")
    rows = measuring.measure(options.labels, options.images, names=options.names, structures=options.structures)
    if not rows:
        raise InputError(f"{options.labels} is all 0, so there is nothing to measure. Give a segmentation.")
    table = [list(rows[0]), *(["" if cell is None else cell for cell in row.values()] for row in rows)]
    if output:
        write_sheet(output, table, _DELIMITERS[output.suffix.lower()])
    print_table(table)
    if output:
        print(f"Wrote {output}")


def mask(options: Namespace) -> None:
    from napari_lscut.io.exports.masking import auto_mask

    writing.writable_ending(options.output)
    files.require_writable(options.output, reading.files_of(options.image))
    scan = reading.read_image(options.image)
    found = auto_mask(scan, options.of)
    writing.write_labels(options.output, found, scan, {1: (options.of.capitalize(), None)})
    print(f"Wrote {options.output}: {np.count_nonzero(found) * voxel_millilitres(scan.affine):,.1f} mL of {options.of}")
