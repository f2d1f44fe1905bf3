"""A record of a run, from which it can be repeated."""

import hashlib
import json
import os
import platform
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from napari_lscut._support import documents, files
from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import Settings
from napari_lscut.io.label_tables import PRESETS
from napari_lscut.model.network.inference import weights_name
from napari_lscut.runs.job import Outcome
from napari_lscut.runs.job_files import Job

_VERSION = 4
_PACKAGES = ("napari-lscut", "numpy", "scipy", "numba", "PyMaxflow", "nibabel", "SimpleITK")
_OPTIONAL = ("seeds", "mask", "start", "model")
_LISTS = ("probabilities", "corrections")  # which version 1 lacks


class Recorded(NamedTuple):
    labels_sha256: str
    other_versions: list[str]


def relative(path: Path | None, folder: Path) -> str | None:
    if path is None:
        return None
    place = path.parent.resolve() / path.name
    return (
        Path(os.path.relpath(place, folder.resolve())) if place.drive == folder.resolve().drive else place
    ).as_posix()


def describe_job(job: Job, folder: Path) -> dict[str, Any]:
    """What decides the result. Paths are relative to `folder`, so that a study can move."""
    inputs: dict[str, Any] = {"images": [relative(image, folder) for image in job.images]}
    inputs |= {name: relative(getattr(job, name), folder) for name in _OPTIONAL}
    inputs |= {name: [relative(path, folder) for path in getattr(job, name)] for name in _LISTS}
    names = job.names if job.names in (None, *PRESETS) else f"./{relative(Path(job.names or ''), folder)}"
    inputs |= {"structures": list(job.structures)} if job.structures else {}  # since version 3
    inputs |= {"outlines": [relative(path, folder) for path in job.outlines]} if job.outlines else {}  # since 4
    checked = Settings.of(job.settings).as_dict()
    described = {
        "inputs": inputs | {"names": names},
        "sha256": {relative(path, folder): files.sha256(path) for path in job.input_files()},
        "settings": {name: checked[name] for name in job.settings},
        "output": relative(job.output, folder),
    }
    return json.loads(json.dumps(described))  # as it will read back


def make_record(described: dict[str, Any], job: Job, outcome: Outcome) -> dict[str, Any]:
    return described | {
        "output_sha256": files.sha256(job.output),
        "labels_sha256": labels_sha256(outcome),
        "chosen": outcome.result.settings,
        "energy": outcome.result.energy,
        "volumes": outcome.volumes(),
        "notices": outcome.notices,
        "seconds": {stage: round(seconds, 3) for stage, seconds in outcome.seconds.items()},
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": _versions(),
        "weights": weights_name(),
    }


def labels_sha256(outcome: Outcome) -> str:
    return hashlib.sha256(outcome.result.labels.astype("<i4").tobytes()).hexdigest()


def write_record(path: Path, record: dict[str, Any]) -> None:
    files.write_text(path, documents.document_text("record", _VERSION, record))


def read_record(path: Path) -> dict[str, Any]:
    return documents.checked_document(documents.read_json(path), path, "record", _VERSION)


def recorded_job(path: Path, output: Path) -> tuple[Job, Recorded]:
    """The job again, with the settings that its run chose. Refuses inputs that have changed since."""
    record, folder = read_record(path), path.parent
    with documents.damage_reported(path, "record"):
        inputs = record["inputs"]
        optional = {name: inputs[name] and folder / inputs[name] for name in _OPTIONAL}
        optional |= {name: tuple(folder / file for file in inputs.get(name, ())) for name in (*_LISTS, "outlines")}
        job = Job(
            tuple(folder / image for image in inputs["images"]),
            output,
            settings={**record["settings"], **record["chosen"]},
            structures=tuple(map(str, inputs.get("structures", ()))),
            **optional,
        )
        job = replace(
            job, names=inputs["names"] if inputs["names"] in (None, *PRESETS) else str(folder / inputs["names"])
        )
        if changed := sorted(
            {name for name, _ in describe_job(job, folder)["sha256"].items() ^ record["sha256"].items()}
        ):
            raise InputError(f"{changed[0]} has changed since this run. Restore it, or run lscut segment afresh.")
        then, now = record["versions"], _versions()
        newer = [f"{name} {then[name]} is now {now[name]}" for name in now if then.get(name, now[name]) != now[name]]
        uses_network = record["chosen"]["appearance"] == "learned" or job.corrections
        if uses_network and record.get("weights") != weights_name():  # versions before 4 name none
            newer.insert(0, "The record's release had other weights in its learned data term, and today's are used")
        if _LISTS[0] not in inputs and record["chosen"]["method"] != "paper":
            newer.insert(0, "The record's release had another first cut, which settles a few voxels otherwise")
        return job, Recorded(str(record["labels_sha256"]), newer)


def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}
