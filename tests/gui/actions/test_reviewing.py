"""A study that learns from its finished patients, and the review of many."""

import csv

import numpy as np
import pytest
from driving import choose, click, settle, wait_idle, wait_until
from qtpy.QtTest import QTest
from scenes import PLAIN, dice, load, save, twins

import napari_lscut as lscut
from napari_lscut.gui.layers.screen import camera_of
from napari_lscut.gui.layers.view import GRID
from napari_lscut.work.finishing import FinishingStep
from napari_lscut.work.protocol import read_protocol

LEARNS = True


def open_study(widget, folder, starts, count):
    """The first patients have their `starts`. Every other file runs from right to left."""
    rows = ["id,image,start"]
    for number in range(count):
        flip, affine = (slice(None, None, -1), PLAIN * [-1, 1, 1, 1]) if number % 2 else (slice(None), PLAIN)
        save(folder / f"{number}.nii", twins(number)[0][flip], affine)
        if number < len(starts):
            save(folder / f"start{number}.nii", starts[number][flip], affine)
        rows.append(f"p{number},{number}.nii,{f'start{number}.nii' * (number < len(starts))}")
    (folder / "study.csv").write_text("\n".join(rows))
    widget.do.study.open(folder / "study.csv")
    wait_idle(widget)
    return folder / "study-lscut-study"


def truths(count):
    return [twins(number)[1] for number in range(count)]


def on_screen(widget, labels):
    number = widget.state.patients.study.current
    return widget.state.scan.image.metadata[GRID].layer_data(labels[::-1] if number % 2 else labels)


def go_on(widget, button="next_button"):
    click(getattr(widget.study_bar, button))
    wait_idle(widget)


def wait_for_learner(widget):
    wait_until(lambda: widget.do.learner._job is None)
    wait_idle(widget)


def listed(widget):
    return [widget.study_bar.patients.itemText(at) for at in range(widget.study_bar.patients.count())]


def table(kept):
    return list(csv.DictReader((kept / "results.csv").read_text(encoding="utf-8-sig").splitlines()))


def test_finished_patients_give_the_next_a_result_with_no_button(widget, tmp_path, cli):
    state, kept = widget.state, open_study(widget, tmp_path, truths(1), 4)
    go_on(widget)
    assert "Learning" in widget.hint.text()
    wait_for_learner(widget)
    assert "one finished patient" in state.status.message.text
    assert dice(state.result.latest.data == 1, on_screen(widget, twins(1)[1]) == 1) > 0.85

    arrived = []
    state.patients.events.patient.connect(lambda: arrived.append(state.result.latest), priority=-5)
    go_on(widget)
    assert arrived[-1] is not None
    shown = state.result.latest.data.copy()
    wait_for_learner(widget)
    assert np.array_equal(state.result.latest.data, shown)  # a newer model replaces nothing

    spot = tuple(np.argwhere(shown == 1)[0])
    state.scan.seeds.data_setitem(tuple(np.reshape(spot, (3, 1))), state.labels.background)
    wait_idle(widget)
    assert state.result.latest.data[spot] == 0
    assert dice(state.result.latest.data == 1, on_screen(widget, twins(2)[1]) == 1) > 0.8
    go_on(widget)
    assert "2 finished patients. Left out in turn, they get Dice" in state.status.message.text
    go_on(widget)
    assert dice(load(kept / "p3_labels.nii.gz")[::-1] == 1, twins(3)[1] == 1) > 0.85
    assert "Structure" in cli("learn", tmp_path / "study.csv", "-o", "model.json").out


def test_only_patients_who_are_done_teach_and_only_while_it_is_on(widget, tmp_path):
    state, kept = widget.state, open_study(widget, tmp_path, truths(3), 5)
    go_on(widget, "skip_button")
    widget.study_bar.flag.click()
    go_on(widget)
    assert (state.patients.study.done, state.patients.is_learning) == (1, False)
    choose(widget.study_bar.menu_button.menu(), "Learn from")
    go_on(widget)
    wait_for_learner(widget)
    assert (state.result.latest, read_protocol(kept / "protocol.json").learns) == (None, False)

    choose(widget.study_bar.menu_button.menu(), "Learn from")
    state.scan.seeds.data_setitem(tuple(np.array([[10], [18], [24]])), 1)  # the user has begun, so the result is theirs
    wait_idle(widget)
    wait_for_learner(widget)
    assert state.scan.start is None
    go_on(widget, "skip_button")
    wait_for_learner(widget)
    assert "one finished patient" in state.status.message.text


def test_a_saved_model_knows_how_the_layer_lies(widget, tmp_path):
    lscut.learn(*(lscut.Volume(part, PLAIN) for part in twins(5))).save(tmp_path / "model.json")
    open_study(widget, tmp_path, [], 2)
    widget.do.setup.choose_model(tmp_path / "model.json")
    for number in range(2):
        wait_idle(widget)
        assert dice(widget.state.result.latest.data == 1, on_screen(widget, twins(number)[1]) == 1) > 0.85
        go_on(widget)


@pytest.fixture
def reviewer(widget):
    widget.do.study.set_learning(False)
    widget.state.patients.protocol_is_chosen = True
    return widget


def test_skip_flag_and_note_reach_the_table_and_outlast_the_window(reviewer, tmp_path):
    bar, kept = reviewer.study_bar, open_study(reviewer, tmp_path, truths(3), 3)
    QTest.keyClicks(bar.note, "=1+1, motion")
    bar.flag.click()
    go_on(reviewer)
    assert (bar.note.text(), bar.flag.isChecked()) == ("", False)
    go_on(reviewer, "skip_button")
    go_on(reviewer)
    assert "done or skipped" in reviewer.hint.text()
    rows = {row["id"]: (row["status"], row["flag"], row["note"]) for row in table(kept)}
    assert rows == {"p0": ("done", "flagged", "'=1+1, motion"), "p1": ("skipped", "", ""), "p2": ("done", "", "")}
    reviewer.do.study.leave()
    wait_idle(reviewer)
    reviewer.do.study.open(tmp_path / "study.csv")
    wait_idle(reviewer)
    reviewer.do.study.go(0)
    wait_idle(reviewer)
    assert (listed(reviewer), bar.note.text(), bar.flag.isChecked()) == (
        ["✓ ⚑ p0", "– p1", "✓ p2"],
        "=1+1, motion",
        True,
    )
    go_on(reviewer)
    assert reviewer.state.patients.study.case.name == "p2"


def test_the_contact_sheet_marks_an_outlier_and_the_list_sorts_by_doubt(reviewer, tmp_path):
    starts = truths(6)
    starts[3] = np.roll(starts[3], 4, axis=1)  # beside its organ
    starts[4][starts[4] == 2] = 0
    bar, patients = reviewer.study_bar, reviewer.state.patients
    open_study(reviewer, tmp_path, starts, 7)
    (tmp_path / "6.nii").write_text("not a scan")
    choose(bar.menu_button.menu(), "Contact sheet")
    wait_until(lambda: len(patients.glances) == 7)
    captions = [bar.sheet.pictures.item(at).text() for at in range(7)]
    assert ["! " in one and "is missing" in one for one in captions] == [at == 4 for at in range(7)]
    assert "6.nii" in captions[6]
    picture = bar.sheet.pictures.item(0).icon().pixmap(600, 200).toImage()
    colours = [picture.pixelColor(x, 100) for x in range(600)]
    assert any(one.red() > one.blue() + 40 for one in colours)
    bar.sheet.pictures.itemDoubleClicked.emit(bar.sheet.pictures.item(1))
    wait_idle(reviewer)
    assert patients.study.case.name == "p1"

    choose(bar.menu_button.menu(), "Sort by uncertainty")
    wait_until(lambda: patients.order)
    assert patients.order[:3] == (1, 6, 3)  # the one in hand, the one with no result, and the wrong one
    reviewer.do.study.go(patients.order[2])
    wait_idle(reviewer)
    go_on(reviewer)
    assert (patients.study.current, bar.patients.currentIndex()) == (patients.order[3], 3)


def test_a_protocols_steps_finish_each_result_once_and_are_seen_first(reviewer, tmp_path):
    starts = [(truth > 0).astype(np.uint8) for truth in truths(3)]
    starts[1][:2, :2, :2] = 1
    state, kept = reviewer.state, open_study(reviewer, tmp_path, starts, 3)
    for title in ("Keep largest part", "Grow"):
        reviewer.finish.buttons[title].click()
        wait_idle(reviewer)
        choose(reviewer.finish.steps_button.menu(), "Add the last")
    grown = state.result.latest.data.sum()
    go_on(reviewer)
    assert (state.patients.study.current, load(kept / "p0_labels.nii.gz").sum()) == (1, grown)
    assert read_protocol(kept / "protocol.json").finishing == (FinishingStep("keep largest"), ("grow", 0, (1,)))

    go_on(reviewer)
    assert (state.patients.study.current, state.patients.study.done) == (1, 1)
    assert "Check it" in state.status.message.text
    grown = state.result.latest.data.sum()
    go_on(reviewer)
    labels = load(kept / "p1_labels.nii.gz")[::-1]
    assert (labels[0, 0, 0], labels.sum() == grown > starts[1].sum()) == (0, True)

    go_on(reviewer)
    reviewer.do.undo_stack.undo()  # this patient is better without
    wait_idle(reviewer)
    go_on(reviewer)
    assert np.array_equal(load(kept / "p2_labels.nii.gz"), starts[2])


def test_zoom_and_brush_size_carry_over(reviewer, tmp_path):
    open_study(reviewer, tmp_path, truths(3), 3)
    settle()
    camera, scan = camera_of(reviewer.viewer), reviewer.state.scan
    go_on(reviewer)
    camera.zoom, scan.seeds.brush_size = 3 * camera.zoom, 7
    camera.center = tuple(np.add(camera.center, (0, 5, -8)))
    zoom, centre = camera.zoom, camera.center[1:] - scan.image.extent.world[0, 1:]
    go_on(reviewer)
    assert (camera.zoom, scan.seeds.brush_size) == (pytest.approx(zoom, rel=0.1), 7)
    assert camera.center[1:] - scan.image.extent.world[0, 1:] == pytest.approx(centre)
