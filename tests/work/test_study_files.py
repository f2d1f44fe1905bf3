"""Listing patients, and the files of a study and a protocol."""

import json

import numpy as np
import pytest
from scenes import save

from napari_lscut import LscutError, export
from napari_lscut.work.protocol import Protocol, read_protocol, write_protocol
from napari_lscut.work.study import read_study, write_progress


def scans(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        save(folder / name, np.zeros((2, 2, 2), np.uint8))


def test_a_folder_lists_its_scans_and_nothing_else(tmp_path, series):
    scans(tmp_path, "p10.nii", "p2.nii.gz", "p2_seg.nii.gz", "._p2.nii.gz", "labels/p2.nii", "sub-3/anat/T1w.nii")
    scans(tmp_path, "lscut-study/p2_x.nii", "sub-3/anat/brain_mask.nii")
    series(tmp_path / "ct" / "one")
    (tmp_path / "notes.txt").write_text("text")
    (tmp_path / "sub-3" / "loop").symlink_to(tmp_path)
    assert [case.name for case in read_study(tmp_path).cases] == ["ct/one", "p2", "p10", "sub-3/anat/T1w"]


def test_a_folder_that_holds_only_a_seg_is_no_patient(tmp_path, series):
    series(tmp_path / "p1" / "ct")
    (tmp_path / "p1" / "300").mkdir()
    export(tmp_path / "p1" / "300" / "1-1.dcm", np.ones((20, 24, 16), int), tmp_path / "p1" / "ct")
    assert [case.name for case in read_study(tmp_path).cases] == ["p1/ct"]


def test_a_scan_that_is_added_takes_no_ones_work(tmp_path):
    scans(tmp_path, "a.nii.gz", "b.nii")
    study = read_study(tmp_path)
    write_progress(study.with_work(study.cases[0], "abc", finished=True))
    scans(tmp_path, "A.nii")
    again = read_study(tmp_path)
    assert [(case.image.name, case.stem, again.of(case).status) for case in again.cases] == [
        ("A.nii", "A_2", "new"),
        ("a.nii.gz", "a", "done"),
        ("b.nii", "b", "new"),
    ]
    assert again.case.name == "a"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,image\nP1,a.nii\np1,b.nii\n", "lines 2 and 3"),
        ("image\na.nii\na.nii\n", "lines 2 and 3"),
        ("id,image\n1,\n", "line 2 names no image"),
        ("image,masks\na.nii,m.nii\n", "Did you mean 'mask'"),
        ("image\n", "lists no scans"),
        ("id,scan\n1,a.nii\n", "column named image"),
        ("id,image,start\n1,a.nii,t-lscut-study/1_labels.nii.gz\n", "would write over it"),
    ],
)
def test_a_bad_table_is_refused(text, message, tmp_path):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(LscutError, match=message):
        read_study(tmp_path / "t.csv")


def test_an_id_cannot_lead_out_of_the_studys_folder(tmp_path):
    (tmp_path / "t.csv").write_text("id,image,image2\n../../x,sub\\a.nii,b.nii\n")
    study = read_study(tmp_path / "t.csv")
    assert study.work_path(study.case) == tmp_path / "t-lscut-study" / "x.lscut"
    assert (study.case.image, study.case.channels) == (tmp_path / "sub" / "a.nii", (tmp_path / "b.nii",))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "Upgrade"),
        ({"learns": "no"}, "true or false"),
        ({"finishing": "smooth"}, "list of steps"),
        ({"finishing": [{"tool": "sharpen"}]}, "no finishing tool"),
        ({"finishing": [{"tool": "Smooth"}]}, "one amount"),
        ({"finishing": [{"tool": "limit", "amounts": [5, 1]}]}, "the lowest and the highest"),
        ({"finishing": [{"tool": "Fill_Holes", "label": "liver"}]}, "whole number"),
        ({"finishing": [{"tool": "grow", "amounts": 1}] * 51}, "at most 50"),
        ({"window": [5, 5]}, "window must be"),
        ({"window": "lung"}, "damaged"),
        ({"mask": "liver"}, "brain or body"),
        ({"names": {"0": ["Air", None]}}, "above 0"),
        ({"settings": {"smoothnes": 1}}, "Did you mean"),
        ({"windows": None}, "no entry 'windows'"),
    ],
)
def test_a_bad_protocol_is_refused(change, message, tmp_path):
    write_protocol(path := tmp_path / "p.json", Protocol())
    assert read_protocol(path) == Protocol()
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(LscutError, match=message):
        read_protocol(path)
