"""A kept sample of each format's version. These files are never rewritten."""

from pathlib import Path

import numpy as np
import pytest

import napari_lscut as lscut
from napari_lscut.gui.state.work_file import read_work
from napari_lscut.io.settings_files import read_settings
from napari_lscut.runs.record import recorded_job

STORED = Path(__file__).parent / "stored"
NAMES = {1: ("CSF", "#3d9be9"), 2: ("Grey matter", "#e8833a"), 3: ("White matter", "#f3e35b")}


def test_settings_1():
    settings = read_settings(STORED / "settings-1.json")
    assert (settings["smoothness"], settings["never_touch"], settings["method"]) == (0.7, ((2, 3),), "refined")


def test_model_1():
    model = lscut.Model.load(STORED / "model-1.json")
    assert (model.names, model.settings["smoothness"]) == (NAMES, 0.7)
    labels = lscut.segment(lscut.read_image(STORED / "image.nii.gz").data, model=model).labels
    assert np.array_equal(labels, lscut.read_labels(STORED / "labels-1.nii.gz").data)


def test_record_1(cli):
    job, _ = recorded_job(STORED / "record-1.json", Path("out.nii"))
    assert (job.seeds.name, job.names, job.settings["smoothness"]) == ("seeds.nii.gz", "brain", 0.7)
    assert "the same as recorded" in cli("repeat", STORED / "record-1.json", "-o", "out.nii").out


def test_work_1():
    work = read_work(STORED / "work-1.lscut")
    assert (work.names, work.settings, work.image["name"]) == (NAMES, {"smoothness": 0.7, "background": 1}, "scan")
    assert np.array_equal(work.seeds, lscut.read_labels(STORED / "seeds.nii.gz").data)


@pytest.mark.parametrize("name", ["labels-1.nii.gz", "labels-1.tif"])
def test_names_and_geometry_inside_a_volume(name):
    labels = lscut.read_labels(STORED / name)
    assert (labels.names, labels.spacing) == (NAMES, (1, 1.5, 2))


def test_record_2(cli):
    job, _ = recorded_job(STORED / "record-2.json", Path("out.nii"))
    assert ([path.name for path in job.corrections], job.settings["appearance"]) == (["correction.nii.gz"], "learned")
    assert "the same as recorded" in cli("repeat", STORED / "record-2.json", "-o", "out.nii").out


def test_work_2():
    work = read_work(STORED / "work-2.lscut")
    assert (work.names, work.settings) == (NAMES, {"smoothness": 0.7})
    assert np.array_equal(work.solved, lscut.read_labels(STORED / "seeds.nii.gz").data)
    assert np.array_equal(work.result.flat[2:], lscut.read_labels(STORED / "labels-1.nii.gz").data.flat[2:])
    assert (work.held.edited.tolist(), work.held.edits.tolist(), work.result.flat[:2].tolist()) == (
        [0, 1],
        [3, 3],
        [3, 3],
    )
    assert np.array_equal(work.held.approvals, work.result[5].ravel())


def test_record_3(cli):
    job, _ = recorded_job(STORED / "record-3.json", Path("out.nii"))
    assert (job.mask.name, job.structures) == ("labels-1.nii.gz", ("CSF", "White matter"))
    assert "the same as recorded" in cli("repeat", STORED / "record-3.json", "-o", "out.nii").out
