"""A kept sample of each format's version. These files are never rewritten."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import napari_lscut as lscut
from napari_lscut.io.settings_files import read_settings
from napari_lscut.model.network.inference import weights_name
from napari_lscut.runs.record import read_record, recorded_job
from napari_lscut.work.protocol import read_protocol
from napari_lscut.work.saved_work import read_work
from napari_lscut.work.study import read_study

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


def test_model_2():
    model, scan = lscut.Model.load(STORED / "model-2.json"), lscut.read_image(STORED / "image.nii.gz")
    assert (model.names, min(model.dice.values()) > 0.9) == (NAMES, True)
    assert np.mean(lscut.segment(scan, model=model).labels == lscut.read_labels(STORED / "labels-1.nii.gz").data) > 0.99


def test_record_1(cli):
    job, _ = recorded_job(STORED / "record-1.json", Path("out.nii"))
    assert (job.seeds.name, job.names, job.settings["smoothness"]) == ("seeds.nii.gz", "brain", 0.7)
    assert "the same as recorded" in cli("repeat", STORED / "record-1.json", "-o", "out.nii").out


def test_record_1_knows_why_its_labels_may_differ():
    causes = [recorded_job(STORED / f"record-{n}.json", Path("out.nii"))[1].other_versions for n in (1, 3)]
    assert ["another first cut" in " ".join(told) for told in causes] == [True, False]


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
    assert "had other weights" in cli("repeat", STORED / "record-2.json", "-o", "out.nii", code=1).out
    assert lscut.read_labels("out.nii").data.all()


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


def test_record_4(cli):
    job, recorded = recorded_job(STORED / "record-4.json", Path("out.nii"))
    assert ([path.name for path in job.outlines], job.seeds, job.settings["background"]) == (["box.nii.gz"], None, 1)
    are_todays = read_record(STORED / "record-4.json")["weights"] == weights_name()
    assert ("weights" not in " ".join(recorded.other_versions)) == are_todays
    if are_todays:
        assert "the same as recorded" in cli("repeat", STORED / "record-4.json", "-o", "out.nii").out


def test_work_3():
    work = read_work(STORED / "work-3.lscut")
    choices = work.choices
    assert (work.names, work.settings) == (NAMES, {"smoothness": 0.7, "background": 1, "connected": (3,)})
    assert np.array_equal(work.seeds, lscut.read_labels(STORED / "seeds.nii.gz").data.T[::-1, ::-1, ::-1])
    assert (choices.placement["scale"], choices.placement["units"][0], choices.window) == (
        [4, 3, 2],
        "micrometer",
        (90, 230),
    )
    assert ([channel["name"] for channel in choices.channels], list(work.pictures)) == (["negative"], [0])
    assert (np.ptp(choices.box[0], axis=0).tolist(), (work.start == 2).all()) == ([9, 7], True)
    assert (work.held.edited.tolist(), work.result.flat[0]) == ([0], 3)


def test_work_4():
    work = read_work(STORED / "work-4.lscut")
    ((polygon,), (cleared,)) = work.gestures[0]
    assert (polygon[:3], len(polygon.corners), cleared, work.choices.pointed) == ((4, 0, 5), 4, (2, 0, 0, 1), True)
    assert (work.solved_gestures, work.names[4].name, work.result.any()) == (work.gestures, "Boxed", True)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_work_opens_in_the_widget(version, display):
    import napari

    work, viewer = read_work(STORED / f"work-{version}.lscut"), napari.Viewer()
    widget = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]
    if version < 3:
        viewer.add_image(lscut.read_image(STORED / "image.nii.gz").data)
    widget.do.work.open(STORED / f"work-{version}.lscut").result()
    state = widget.state
    assert (np.array_equal(state.scan.seeds.data, work.seeds), state.labels.names, state.settings()) == (
        True,
        work.names,
        work.settings,
    )
    assert work.result is None or np.array_equal(state.result.latest.data, work.result)
    widget.close()
    viewer.close()


def test_protocol_1():
    protocol = read_protocol(STORED / "protocol-1.json")
    assert (protocol.names, protocol.window, protocol.mask) == (NAMES, (90, 230), "brain")
    assert protocol.settings == {"smoothness": 0.7, "background": 1, "connected": (3,), "locked": (2,)}
    assert protocol.model == (STORED / "model-1.json").resolve()
    assert (protocol.finishing, protocol.learns) == ((), True)


def test_protocol_2():
    protocol = read_protocol(STORED / "protocol-2.json")
    assert (protocol.names, protocol.learns) == (NAMES, False)
    assert protocol.finishing == (("fill holes", 0, ()), ("limit", 2, (100, 200.5)))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_study(version, tmp_path):
    for name in "abc":
        shutil.copy(STORED / "image.nii.gz", tmp_path / f"{name}.nii.gz")
    (tmp_path / "lscut-study").mkdir()
    shutil.copy(STORED / f"study-{version}.json", tmp_path / "lscut-study" / "study.json")
    study = read_study(tmp_path)
    assert ([study.of(case).status for case in study.cases], study.case.name) == (["done", "started", "new"], "b")
    assert [row["name"] for row in study.of(study.cases[0]).rows] == ["CSF", "Grey matter", "White matter"]
    assert (study.of(study.cases[0]).measured, study.of(study.cases[0]).file is None) == (True, version == 1)
    review = (True, True, "motion", (("smooth", 2, (1.5,)),)) if version > 2 else (False, False, "", ())
    assert study.review_of(study.cases[2]) == review
