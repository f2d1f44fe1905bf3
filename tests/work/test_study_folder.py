"""The writer of a study's files, with no window."""

import csv
import json
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scenes import load, save

import napari_lscut as lscut
from napari_lscut.engine.setup.held import Held
from napari_lscut.work import versions
from napari_lscut.work.saved_work import Work, read_work, write_work
from napari_lscut.work.study_folder import StudyFolder

IMAGE = {"name": "a", "path": None, "plugin": None, "checksum": "0"}


def work_of(painted):
    seeds = np.zeros((10, 10, 10), np.uint8)
    seeds.flat[list(painted)] = 1
    return Work(seeds, {}, {}, IMAGE, result=seeds.copy(), solved=seeds.copy())


def finish(folder, work):
    folder.save(folder.study.case, work, is_solved=True)
    folder.finish(folder.study.case, work.checksum, lscut.Volume(work.result, np.eye(4)))


def row_of(folder):
    return next(csv.DictReader((folder / "lscut-study" / "results.csv").read_text().splitlines()))


def kept(folder):
    return versions.versions_in(folder.study.versions_path(folder.study.case))


@pytest.fixture
def folder(tmp_path):
    save(tmp_path / "a.nii", np.zeros((10, 10, 10), np.uint8))
    made = StudyFolder(tmp_path)
    yield made
    made.close()


def test_work_that_only_grows_leaves_no_version(folder):
    for count in (1, 2, 3, 3):
        folder.save(folder.study.case, work_of(range(count)))
    assert kept(folder) == []


@pytest.mark.parametrize(
    "change",
    [
        {"seeds": work_of([0]).seeds},
        {"seeds": 2 * work_of([0, 1]).seeds},
        {"held": Held()},
        {"inside": None},
        {"result": None},
        {"result": work_of([5]).seeds},
    ],
)
def test_whatever_a_save_would_lose_is_kept(change, folder):
    one = np.ones(1, int)
    work = replace(work_of([0, 1]), held=Held(approved=one, approvals=one), inside=np.ones((10, 10, 10), np.uint8))
    folder.save(folder.study.case, work)
    content = folder.study.work_path(folder.study.case).read_bytes()
    folder.save(folder.study.case, replace(work, **change))
    assert [version.path.read_bytes() for version in kept(folder)] == [content]


def test_small_erasures_push_out_neither_a_finished_version_nor_a_large_loss(folder):
    finish(folder, work_of(range(3)))
    for painted in (range(400), *([500 + n] for n in range(80))):
        folder.save(folder.study.case, work_of(painted))
    found = kept(folder)
    assert (len(found), read_work(found[0].path).seeds.flat[578]) == (2 * versions.KEPT, 1)
    assert [(version.painted, version.done) for version in found[-2:]] == [(400, False), (3, True)]


def test_labels_that_another_program_changed_are_not_reported_and_not_overwritten(folder, tmp_path, caplog):
    finish(folder, work_of(range(3)))
    save(path := folder.study.labels_path(folder.study.case), work_of(range(9)).seeds)
    folder.read(tmp_path)
    assert (row_of(tmp_path), "No longer done" in caplog.text) == (
        {"id": "a", "status": "started", "flag": "", "note": ""},
        True,
    )
    finish(folder, work_of(range(3)))
    (theirs,) = path.parent.glob("versions/a/*.nii.gz")
    assert (load(theirs).sum(), load(path).sum(), row_of(tmp_path)["voxels"]) == (9, 3, "3")


@pytest.mark.parametrize(("painted", "status"), [(3, "done"), (4, "started")])
def test_version_1_stays_done_only_if_its_strokes_were_solved(painted, status, folder, tmp_path):
    finish(folder, work := work_of(range(3)))
    write_work(folder.study.work_path(folder.study.case), replace(work, seeds=work_of(range(painted)).seeds))
    content = json.loads((path := folder.study.folder / "study.json").read_text())
    del content["patients"]["a"]["file"], content["patients"]["a"]["measured"]
    path.write_text(json.dumps(content | {"version": 1}))
    folder.read(tmp_path)
    assert row_of(tmp_path)["status"] == status


def test_a_table_that_is_open_in_excel_stops_next_and_not_the_saving_of_strokes(folder, tmp_path, monkeypatch):
    finish(folder, work_of(range(3)))
    real = Path.replace

    def refuse_the_table(scratch, target):
        if target.suffix == ".csv":
            raise PermissionError(13, "Access is denied")
        real(scratch, target)

    monkeypatch.setattr(Path, "replace", refuse_the_table)
    with pytest.raises(lscut.LscutError, match="Excel"):
        finish(folder, work_of(range(5)))
    study = folder.study
    assert (read_work(study.work_path(study.case)).seeds.sum(), study.done) == (5, 0)
    assert (load(study.labels_path(study.case)).sum(), row_of(tmp_path)["voxels"]) == (3, "3")


KILLED = """
import os, sys
from pathlib import Path
sys.path[:0] = {paths!r}
from test_study_folder import StudyFolder, finish, work_of
real, left = Path.replace, iter(range({writes}))
folder = StudyFolder(Path({source!r}))
Path.replace = lambda *both: os.kill(os.getpid(), 9) if next(left, None) is None else real(*both)
finish(folder, work_of(range(100, 105)))
os.kill(os.getpid(), 9)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no SIGKILL")
@pytest.mark.parametrize("writes", [0, 1, 2, 4, 5, 8, 9, 11, 12])
def test_a_kill_at_any_write_leaves_the_table_true_the_strokes_safe_and_no_lock(writes, folder, tmp_path):
    finish(folder, work_of(range(3)))
    folder.close()
    paths = [str(Path(__file__).parent), str(Path(__file__).parents[1])]
    script = KILLED.format(paths=paths, writes=writes, source=str(tmp_path))
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    for _ in ("as it was left", "opened again"):
        row, study = row_of(tmp_path), folder.study
        assert row["status"] == "started" or int(row["voxels"]) == load(study.labels_path(study.case)).sum()
        assert row["status"] == "started" or int(row["voxels"]) == read_work(study.work_path(study.case)).seeds.sum()
        assert any(read_work(path).seeds.flat[0] for path in study.folder.rglob("*.lscut"))
        folder.read(tmp_path)
    assert not list(study.folder.rglob(".lscut-*"))
