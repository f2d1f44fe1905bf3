"""No action in a study loses saved strokes, and no patient is done with numbers that the files do not bear out."""

import csv
import errno
import os
from pathlib import Path

import numpy as np
import pytest
from driving import add_widget, choose, click, settle, wait_idle, wait_until
from scenes import blocks, load, save

from napari_lscut import LscutError
from napari_lscut.work.saved_work import read_work

IMAGE, SEEDS, TRUTH = blocks()
NAMES = ("a", "b", "c")


@pytest.fixture
def table(tmp_path):
    for at, name in enumerate(NAMES):
        save(tmp_path / f"{name}.nii", blocks(seed=at)[0])
    save(tmp_path / "strokes.nii", SEEDS)
    (tmp_path / "list.csv").write_text("id,image,seeds\n" + "".join(f"{n},{n}.nii,strokes.nii\n" for n in NAMES))
    return tmp_path / "list.csv"


@pytest.fixture
def folder(table):
    return table.with_name("list-lscut-study")


def rest(widget):
    """Until all is saved."""
    wait_idle(widget)
    widget.do.autosave.flush()
    widget.do.tasks.write("", int).result()


def go_on(widget):
    click(widget.study_bar.next_button)
    rest(widget)


def finish(widget):
    click(widget.method_bar.afresh_button)
    wait_idle(widget)
    go_on(widget)


def dab(widget, spot, label):
    widget.state.scan.seeds.brush_size = 3
    widget.state.scan.seeds.paint(spot, label)


def statuses(folder):
    return {row["id"]: row["status"] for row in rows_of(folder)}


def rows_of(folder):
    return list(csv.DictReader((folder / "results.csv").read_text().splitlines()))


def assert_files_agree(folder):
    for name, status in statuses(folder).items():
        counts = {
            int(row["label"]): int(row["voxels"]) for row in rows_of(folder) if row["id"] == name and row.get("label")
        }
        if status != "done":
            assert not counts
            continue
        labels, work = load(folder / f"{name}_labels.nii.gz"), read_work(folder / f"{name}.lscut")
        assert counts == {value: (labels == value).sum() for value in np.unique(labels[labels > 0])}
        assert np.array_equal(work.result, labels.T[::-1, ::-1, ::-1])
        pinned = np.where(work.seeds == work.settings.get("background"), 0, work.seeds)
        assert np.array_equal(work.result[work.seeds > 0], pinned[work.seeds > 0])


@pytest.fixture
def studying(widget, table):
    widget.do.study.open(table).result()
    wait_idle(widget)
    return widget


@pytest.fixture
def returned(studying):
    """To a patient who is done."""
    finish(studying)
    click(studying.study_bar.previous_button)
    rest(studying)
    assert (studying.state.scan.image.name, studying.state.patients.study.done) == ("a", 1)
    return studying


@pytest.mark.parametrize("how", ["New", "delete the layer"])
def test_a_fresh_start_replaces_nothing_until_it_is_painted_and_can_be_taken_back(how, returned, viewer, folder):
    from qtpy.QtWidgets import QDialog, QListWidget

    state = returned.state
    before = state.scan.seeds.data.copy(), state.result.latest.data.copy()
    if how == "delete the layer":
        viewer.layers.remove(state.scan.seeds)
    returned.advanced.new_seeds_button.click()
    rest(returned)
    assert (np.array_equal(read_work(folder / "a.lscut").seeds, before[0]), statuses(folder)["a"]) == (True, "done")
    dab(returned, (3, 3, 3), 1)
    rest(returned)
    assert (statuses(folder)["a"], "Earlier versions" in returned.status.text()) == ("started", True)
    fresh = state.scan.seeds.data.copy()
    choose(returned.study_bar.menu_button.menu(), "Earlier versions")
    listed = (dialog := returned.study_bar.findChildren(QDialog)[-1]).findChild(QListWidget)
    assert listed.item(0).text().endswith(f"{np.count_nonzero(SEEDS)} painted voxels, done")
    dialog.accept()
    rest(returned)
    assert np.array_equal([state.scan.seeds.data, state.result.latest.data], before)
    assert np.array_equal(read_work(returned.do.study.versions()[0].path).seeds, fresh)
    go_on(returned)
    assert (statuses(folder)["a"], [layer.name for layer in viewer.layers if layer.visible]) == (
        "done",
        ["b", "b result", "b seeds"],
    )


def test_a_second_window_is_told_and_gets_the_study_once_the_first_lets_go(studying, table, folder):
    import napari

    finish(studying)
    other = napari.Viewer()
    second = add_widget(other)
    with pytest.raises(LscutError, match="open in another window"):
        second.do.study.open(table).result()
    assert (second.state.patients.study, "another window" in second.status.text()) == (None, True)
    choose(studying.study_bar.menu_button.menu(), "Close")
    rest(studying)
    second.do.study.open(table).result()
    wait_idle(second)
    finish(second)
    rest(second)
    other.close()
    assert statuses(folder) == {"a": "done", "b": "done", "c": "started"}
    studying.do.study.open(table).result()


def test_strokes_that_the_result_lacks_are_solved_and_shown_first(returned, folder):
    state = returned.state
    state.options.live = False
    spot = tuple(np.argwhere(state.result.latest.data == 3)[0])
    dab(returned, spot, 2)
    rest(returned)
    assert statuses(folder)["a"] == "started"
    go_on(returned)
    assert (state.scan.image.name, state.result.latest.data[spot], statuses(folder)["a"]) == ("a", 2, "started")
    assert "press Next again" in returned.status.text()
    go_on(returned)
    assert (state.scan.image.name, statuses(folder)["a"]) == ("b", "done")
    finish(returned)
    finish(returned)
    dab(returned, spot, 2)
    go_on(returned)  # Done, which stays on the last patient
    wait_until(lambda: "results.csv" in returned.status.text())
    assert (read_work(folder / "c.lscut").result[spot], state.patients.study.done) == (2, 3)
    assert_files_agree(folder)


@pytest.mark.parametrize("why", ["pressed during the solve", "hidden"])
def test_a_result_that_nobody_saw_is_shown_first(why, studying, folder):
    studying.state.labels.background = 1
    click(studying.method_bar.afresh_button)
    if why == "hidden":
        wait_idle(studying)
        studying.state.result.latest.visible = False
    go_on(studying)
    assert (
        studying.state.scan.image.name,
        studying.state.result.latest.visible,
        studying.state.patients.study.done,
    ) == ("a", True, 0)
    go_on(studying)
    assert statuses(folder)["a"] == "done"


def test_a_setting_that_the_result_lacks_is_solved_and_shown_first(studying, folder):
    studying.state.options.live = False
    studying.state.labels.background = 1
    go_on(studying)
    assert (statuses(folder)["a"], (studying.state.result.latest.data == 1).any()) == ("started", False)


def test_one_slice_does_not_finish_a_patient_who_is_painted_on_others(studying, folder):
    studying.advanced.scope.setCurrentText("Current slice only")
    finish(studying)
    assert (statuses(folder)["a"], "strokes on others" in studying.status.text()) == ("started", True)


@pytest.mark.parametrize("opened", ["before", "meanwhile"])
def test_closing_a_study_leaves_another_scan_in_hand(studying, viewer, opened):
    steps = [lambda: viewer.open_sample("napari-lscut", "ellipses"), studying.do.study.leave]
    for step in steps if opened == "before" else reversed(steps):
        step()
    rest(studying)
    scan = studying.state.scan
    assert (scan.image.name, scan.image.visible, scan.seeds.name) == ("ellipses", True, "ellipses seeds")


def test_cancel_drops_a_next_that_waits(studying):
    studying.run().result()
    studying.do.loop.solve_afresh()
    click(studying.study_bar.next_button)
    studying.do.cancel()
    rest(studying)
    assert (studying.state.scan.image.name, studying.state.patients.study.done, studying.status.text()) == (
        "a",
        0,
        "Cancelled.",
    )
    go_on(studying)  # with the result that stood, and with no further solve
    assert (studying.state.scan.image.name, studying.state.patients.study.done) == ("b", 1)


def test_a_version_goes_only_to_its_own_patient_and_takes_no_other_scans_strokes(returned, viewer, folder, tmp_path):
    study, state = returned.do.study, returned.state
    dab(returned, (3, 3, 3), 2)
    rest(returned)
    (version,) = study.versions()
    returned.do.opener.open(save(tmp_path / "x.nii", -IMAGE)).result()
    assert "counts for the study" in returned.hint.text()
    returned.advanced.new_seeds_button.click()
    dab(returned, (9, 9, 9), 1)
    study.restore(version)
    rest(returned)
    assert min(one.painted for one in study.versions()) >= np.count_nonzero(SEEDS)
    go_on(returned)
    with pytest.raises(LscutError, match="no longer in hand"):
        study.restore(version)
    assert (
        state.scan.image.name,
        (folder / "b.lscut").exists() and read_work(folder / "b.lscut").image["name"] != "b",
    ) == (
        "b",
        False,
    )


def test_strokes_on_a_patient_whose_scan_was_deleted_stay_in_the_viewer(studying, viewer):
    seeds = studying.state.scan.seeds
    viewer.layers.remove(studying.state.scan.image)
    dab(studying, (3, 3, 3), 3)
    assert "counts for the study" in studying.hint.text()
    go_on(studying)
    assert (studying.state.scan.image.name, seeds in viewer.layers, seeds.visible) == ("b", True, False)


def test_a_frame_that_was_painted_and_not_solved_is_solved_first(viewer, widget, tmp_path):
    save(tmp_path / "cine.nii", np.stack([IMAGE, 2 * IMAGE], axis=3))
    save(tmp_path / "strokes.nii", SEEDS)
    (tmp_path / "list.csv").write_text("image,seeds\ncine.nii,strokes.nii\n")
    widget.do.study.open(tmp_path / "list.csv").result()
    wait_idle(widget)
    finish(widget)
    wait_until(lambda: "results.csv" in widget.state.status.message.text)
    assert np.array_equal(load(tmp_path / "list-lscut-study" / "cine_labels.nii.gz"), np.stack([TRUTH] * 2, axis=3))


def test_the_work_outlives_the_dock(studying, viewer, folder):
    studying.state.labels.background = 1
    wait_idle(studying)
    result = studying.state.result.latest
    viewer.window.remove_dock_widget(studying)
    viewer.layers["a seeds"].paint((3, 3, 3), 3)
    wait_until(lambda: (folder / "a.lscut").exists() and read_work(folder / "a.lscut").seeds[3, 3, 3] == 3)
    again = add_widget(viewer)
    wait_idle(again)
    assert (again.state.result.latest, again.state.labels.background, again.advanced.live.isChecked()) == (
        result,
        1,
        True,
    )
    assert (result.data[3, 3, 3], (result.data == 1).any()) == (3, False)
    assert again.study_bar.isVisible() and again.planes.isVisible()
    go_on(again)
    assert statuses(folder)["a"] == "done"


def test_a_window_that_was_never_shown_keeps_its_work_and_lets_go_of_the_study(widget, table):
    import napari

    hidden = napari.Viewer(show=False)
    first = add_widget(hidden)
    first.do.study.open(table).result()
    wait_idle(first)
    hidden.window.remove_dock_widget(first)
    assert add_widget(hidden).state.patients.study is not None
    hidden.close()
    widget.do.study.open(table).result()
    assert widget.state.patients.study.source == table


def test_another_study_gets_nothing_of_this_ones_protocol(studying, table, tmp_path):
    state = studying.state
    state.labels.restyle(1, state.labels.names[1]._replace(name="Liver"))
    state.options.set_options(smoothness=2.0)
    finish(studying)
    (other := tmp_path / "other").mkdir()
    save(other / "x.nii", IMAGE)
    studying.do.study.open(other).result()
    wait_idle(studying)
    assert ([label.name for label in state.labels.names.values()], state.options.advanced["smoothness"]) == (
        ["Structure", "Background"],
        None,
    )
    studying.do.study.open(table).result()
    wait_idle(studying)
    assert (state.scan.image.name, state.labels.names[1].name, state.options.advanced["smoothness"]) == (
        "b",
        "Liver",
        2,
    )


def test_a_study_does_not_get_the_labels_of_the_sample(viewer, widget, tmp_path):
    viewer.open_sample("napari-lscut", "ellipses")
    widget.do.opener.open(save(tmp_path / "x.nii", IMAGE)).result()
    widget.do.study.open(tmp_path).result()
    wait_idle(widget)
    assert [label.name for label in widget.state.labels.names.values()] == ["Structure", "Background"]


def test_a_finished_study_is_offered_again_once_a_patient_changes(studying, table):
    from napari_lscut.work.recovery import last_study

    for _ in NAMES:
        finish(studying)
    assert last_study() is None
    dab(studying, (3, 3, 3), 2)
    rest(studying)
    assert last_study() == table


def test_the_studys_own_files_are_no_place_to_save(returned, folder):
    for write, name in ((returned.do.work.save, "b.lscut"), (returned.do.exports.save_volumes, "results.csv")):
        with pytest.raises(LscutError, match="Choose another name"):
            write(folder / name)


@pytest.mark.parametrize("how", ["Next", "Close", "another study"])
def test_work_that_cannot_be_saved_stays_open(how, studying, tmp_path, monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", no_room)
    dab(studying, (3, 3, 3), 3)
    wait_idle(studying)
    study = studying.do.study
    {"Next": study.next, "Close": study.leave, "another study": lambda: study.open(tmp_path)}[how]()
    rest(studying)
    assert (studying.state.scan.seeds.data[3, 3, 3], "No space left" in studying.status.text()) == (3, True)


def test_a_new_layer_leaves_the_copy_of_unsaved_strokes(ready):
    ready.state.scan.seeds.paint((3, 3, 3), 3)
    strokes = ready.state.scan.seeds.data.copy()
    ready.advanced.new_seeds_button.click()
    dab(ready, (9, 9, 9), 1)
    rest(ready)
    copies = Path(os.environ["LSCUT_CACHE"]).glob("recovery/*.lscut")
    assert any(np.array_equal(read_work(path).seeds, strokes) for path in copies)


ACTIONS = ["paint", "paint", "erase", "undo", "New", "delete", "close the dock", "Segment", "Live", "Next", "Next"]
ACTIONS += ["Previous", "restart", "kill"]


@pytest.mark.parametrize("seed", range(int(os.environ.get("LSCUT_WALKS", 2))))
def test_random_actions_lose_no_saved_stroke_and_leave_the_table_true(seed, viewer, table, folder, monkeypatch):
    import napari

    rng, replace, saved = np.random.default_rng(seed), Path.replace, []
    writes_left = [np.inf]

    def watched(scratch, target):
        """Once the process counts as killed, nothing more reaches the disk."""
        writes_left[0] -= 1
        if writes_left[0] < 0:
            raise OSError(5, "Killed")
        replace(scratch, target)
        if target.parent == folder and target.suffix == ".lscut":
            saved.append((target.stem, read_work(target).seeds))

    def start():
        window = napari.Viewer()
        widget = add_widget(window)
        widget.do.study.open(table).result()
        return window, widget

    def paint(label=None):
        if widget.state.scan.seeds is not None:
            dab(
                widget,
                tuple(rng.integers(widget.state.scan.seeds.data.shape)),
                rng.integers(1, 4) if label is None else label,
            )

    monkeypatch.setattr(Path, "replace", watched)
    window, widget = start()
    wait_idle(widget)
    finish(widget)
    for action in [*rng.permutation(ACTIONS), *rng.permutation(ACTIONS)]:
        print(action)
        state = widget.state
        if action == "paint":
            paint()
        elif action == "erase" and state.labels.painted:
            dab(widget, tuple(rng.choice(np.argwhere(state.scan.seeds.data))), 0)
        elif action == "undo":
            widget.do.undo_stack.undo()
        elif action == "delete" and len(window.layers):
            window.layers.pop(int(rng.integers(len(window.layers))))
        elif action == "close the dock":
            window.window.remove_dock_widget(widget)
            paint()
            widget = add_widget(window)
        elif action in ("kill", "restart"):
            if action == "kill":
                paint()
                click(widget.method_bar.afresh_button)
                wait_idle(widget)
                writes_left[0] = rng.integers(7)
                go_on(widget)
            window.close()
            writes_left[0] = np.inf
            assert_files_agree(folder)
            window, widget = start()
        elif action in ("New", "Segment", "Live", "Next", "Previous"):
            buttons = {"New": widget.advanced.new_seeds_button, "Segment": widget.method_bar.afresh_button}
            buttons |= {"Next": widget.study_bar.next_button, "Previous": widget.study_bar.previous_button}
            buttons.get(action, widget.advanced.live).click()
        if rng.random() < 0.25 and action in ("paint", "Segment", "New"):
            continue  # the next action comes at once
        rest(widget)
        assert "Unexpected" not in widget.status.text()
        assert_files_agree(folder)
        kept = {
            name: [
                read_work(path).seeds
                for path in (*folder.glob(f"{name}.lscut"), *folder.glob(f"versions/{name}/*.lscut"))
            ]
            for name in NAMES
        }
        for name, strokes in list(saved):
            assert any(np.array_equal(one[strokes > 0], strokes[strokes > 0]) for one in kept[name])
    window.close()
    settle()
    assert len(saved) > 3
