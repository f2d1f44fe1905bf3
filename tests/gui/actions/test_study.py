"""Many patients."""

import csv
import shutil

import nibabel as nib
import numpy as np
import pytest
import trimesh
from driving import (
    add_widget,
    aim_at,
    answer_file_dialogs,
    choose,
    click,
    click_cell,
    drag_through,
    press,
    settle,
    wait_idle,
    wait_until,
)
from scenes import OBLIQUE, PLAIN, blocks, dice, load, save

from napari_lscut.work.saved_work import read_work

IMAGE, SEEDS, TRUTH = blocks()
NAME = 1
AFFINES = {"p1": PLAIN, "p2": OBLIQUE, "p10": PLAIN[:, [1, 2, 0, 3]] * [1, -1, 1, 1]}
ORGAN = np.array([15, 16, 14])


def patient(path, affine, seed):
    """As the viewer shows it: an organ with a spur that looks like it, and a second lobe that is dimmer."""
    points = np.moveaxis(np.indices((36, 48, 44)), 0, -1)
    organ, lobe = (np.linalg.norm(points - at, axis=-1) < size for at, size in ((ORGAN, 8), ((24, 36, 30), 5.5)))
    spur = np.zeros_like(organ)
    spur[14:17, 15:18, 20:36] = True
    shown = 100 * (organ | spur) - 70 * lobe + np.random.default_rng(seed).normal(0, 6, organ.shape)
    turn = nib.orientations.ornt_transform(nib.orientations.axcodes2ornt("IPL"), nib.io_orientation(affine))
    save(path, nib.apply_orientation(shown, turn).astype(np.float32), affine)
    return nib.apply_orientation(organ | lobe, turn)


def paint_on_three_planes(widget):
    viewer, table = widget.viewer, widget.labels.table
    aim_at(widget, ORGAN)
    press(viewer, "S")
    for label, offset in ((1, 0), (255, -12)):
        click_cell(table, 1, NAME) if label == 1 else press(viewer, "N")
        for axis in range(3):
            along, aside = np.eye(3)[(axis + 1) % 3], np.eye(3)[(axis + 2) % 3]
            drag_through(widget, axis, [ORGAN + offset * aside + step * along for step in (-4, 0, 4 - offset)])
            aim_at(widget, ORGAN)
    wait_idle(widget)


def correct_and_trim(widget):
    result = widget.state.result.latest
    assert result.data[24, 36, 30] == 0
    click_cell(widget.labels.table, 1, NAME)
    aim_at(widget, (24, 36, 30))
    drag_through(widget, 1, [(21, 36, 30), (27, 36, 30)])
    wait_idle(widget)
    if not widget.finish.isVisible():
        click(widget.sections["Finish"].button)
    aim_at(widget, ORGAN)
    choose(widget.finish.cut_button.menu(), "Cut the inside, through")
    drag_through(widget, 0, [(0, 10, 22.5), (0, 22, 22.5), (0, 22, 40), (0, 10, 40)])
    wait_idle(widget)


def test_three_patients_by_mouse_and_keys_with_a_restart(viewer, tmp_path, monkeypatch):
    import napari

    (folder := tmp_path / "scans").mkdir()
    truths = {name: patient(folder / f"{name}.nii.gz", affine, at) for at, (name, affine) in enumerate(AFFINES.items())}
    kept = folder / "lscut-study"

    def export_and_go_on(widget, name):
        answer_file_dialogs(monkeypatch, tmp_path / f"{name}.stl")
        choose(widget.save_bar.export_button.menu(), "Surfaces in one")
        wait_idle(widget)
        click(widget.study_bar.next_button)
        wait_idle(widget)

    first = napari.Viewer()
    first.window.set_geometry(0, 0, 1366, 768)
    widget = add_widget(first)
    answer_file_dialogs(monkeypatch, folder)
    choose(widget.inputs.open_button.menu(), "Study: a folder")
    wait_idle(widget)
    widget.labels.table.item(0, NAME).setText("Liver")
    choose(widget.view_bar.window_button.menu(), "CT soft")
    for name in ("p1", "p2"):
        assert (widget.image.value.name, len(first.layers)) == (name, 2)
        paint_on_three_planes(widget)
        correct_and_trim(widget)
        if name == "p1":
            export_and_go_on(widget, name)
    click_cell(widget.labels.table, 255, NAME)
    drag_through(widget, 0, [(15, 44, 3), (15, 44, 12)])
    wait_idle(widget)
    before = [layer.data.copy() for layer in (widget.seeds.value, widget.state.result.latest)]
    edited = widget.state.result.held.edited
    first.close()  # with nothing saved by hand
    settle()

    widget = add_widget(viewer)
    assert not widget.recovery.button.isVisible()
    click(widget.recovery.resume_button)
    wait_idle(widget)
    patients, state = widget.study_bar.patients, widget.state
    assert ([patients.itemText(at) for at in range(3)], patients.currentIndex()) == (["✓ p1", "◐ p2", "○ p10"], 1)
    assert np.array_equal([state.scan.seeds.data, state.result.latest.data], before)
    assert (np.array_equal(state.result.held.edited, np.sort(edited)), len(edited) > 0) == (True, True)
    export_and_go_on(widget, "p2")
    assert (state.labels.names[1].name, state.labels.background, state.scan.image.contrast_limits) == (
        "Liver",
        255,
        [-160, 240],
    )
    paint_on_three_planes(widget)
    correct_and_trim(widget)
    assert widget.study_bar.next_button.text() == "Done"
    export_and_go_on(widget, "p10")
    wait_until(lambda: "results.csv" in widget.status.text())

    rows = list(csv.DictReader((kept / "results.csv").read_text().splitlines()))
    assert [(row["id"], row["status"], row["name"]) for row in rows] == [(name, "done", "Liver") for name in AFFINES]
    for row, (name, truth) in zip(rows, truths.items(), strict=True):
        labels = load(kept / f"{name}_labels.nii.gz")
        assert dice(labels == 1, truth) > 0.95
        assert np.allclose(nib.load(kept / f"{name}_labels.nii.gz").affine, AFFINES[name], atol=1e-4)
        assert float(row["mL"]) == pytest.approx(labels.sum() * 0.003)
        assert trimesh.load(tmp_path / f"{name}.stl").volume == pytest.approx(labels.sum() * 3, rel=0.03)
    assert "All patients are done" in widget.hint.text()

    click(widget.study_bar.previous_button)
    wait_idle(widget)
    assert (state.scan.image.name, state.patients.study.done) == ("p2", 3)
    state.result.latest.paint((2, 2, 2), 1)
    wait_until(lambda: state.patients.study.done == 2)
    widget.close()


def test_a_cohort_table_with_a_bad_row_a_model_and_a_moved_folder(viewer, widget, series, tmp_path, monkeypatch):
    (folder := tmp_path / "cohort").mkdir()
    save(folder / "a.nii", IMAGE)
    save(folder / "a-strokes.nii", SEEDS)
    (folder / "broken.nii").write_text("no scan")
    series(folder / "ct", blocks(seed=1)[0] * 2)
    (folder / "list.csv").write_text("id;image;seeds\n=A;a.nii;a-strokes.nii\nB;broken.nii;\nC;ct;\n")
    state, bar = widget.state, widget.study_bar
    widget.do.study.open(folder / "list.csv").result()
    wait_idle(widget)
    state.labels.background = 1
    state.labels.restyle(3, state.labels.names[3]._replace(name="Bone"))
    click(widget.method_bar.afresh_button)
    wait_idle(widget)
    answer_file_dialogs(monkeypatch, folder / "model.json")
    choose(widget.labels.protocol_button.menu(), "Learn a model")
    wait_idle(widget)
    for _ in range(2):  # the second click comes too soon
        click(bar.next_button)
    wait_idle(widget)
    assert ("B cannot be opened" in widget.status.text(), len(viewer.layers)) == (True, 0)
    click(bar.next_button)
    wait_until(lambda: state.result.latest is not None)
    wait_idle(widget)
    assert (state.labels.painted, state.labels.names[3].name, state.result.millilitres) == (
        {},
        "Bone",
        pytest.approx({label: (label == TRUTH).sum() * 0.002 for label in (2, 3)}),
    )
    state.scan.seeds.brush_size = 1
    state.scan.seeds.paint(spot := np.argwhere(state.result.latest.data == 3)[0], 2)
    settle()
    click(bar.next_button)
    wait_until(lambda: "Not done yet: B" in widget.status.text())
    assert read_work(folder / "list-lscut-study" / "C.lscut").result[tuple(spot)] == 2
    rows = list(csv.DictReader((folder / "list-lscut-study" / "results.csv").read_text().splitlines()))
    assert [(row["id"], row["label"]) for row in rows] == [
        ("'=A", "2"),
        ("'=A", "3"),
        ("B", ""),
        ("C", "2"),
        ("C", "3"),
    ]

    choose(bar.menu_button.menu(), "Close")
    settle(0.5)
    shutil.move(folder, tmp_path / "moved")
    widget.do.study.open(tmp_path / "moved" / "list.csv").result()
    wait_idle(widget)
    assert (state.scan.image.name, state.patients.study.done, state.patients.protocol.model) == (
        "C",
        2,
        tmp_path / "moved" / "model.json",
    )
    assert state.result.latest.data[tuple(spot)] == 2


def test_a_series_is_measured_frame_by_frame(viewer, widget, tmp_path):
    save(tmp_path / "cine.nii", np.stack([IMAGE, 2 * IMAGE], axis=3))
    save(tmp_path / "strokes.nii", SEEDS)
    (tmp_path / "list.csv").write_text("image,seeds\ncine.nii,strokes.nii\n")
    widget.do.study.open(tmp_path / "list.csv").result()
    wait_idle(widget)
    widget.inputs.frames.setCurrentText("Every frame")
    click(widget.method_bar.afresh_button)
    click(widget.study_bar.next_button)
    wait_until(lambda: "results.csv" in widget.state.status.message.text)
    rows = list(csv.DictReader((tmp_path / "list-lscut-study" / "results.csv").read_text().splitlines()))
    found = [float(row["mean"]) for row in rows if row["label"] == "3"]
    assert found == pytest.approx(IMAGE[TRUTH == 3].mean() * np.array([1, 2]))


def test_a_scan_opened_on_the_way_is_not_saved_as_the_patient(viewer, widget, tmp_path):
    (folder := tmp_path / "scans").mkdir()
    for name in "ab":
        save(folder / f"{name}.nii", IMAGE)
    widget.do.study.open(folder).result()
    wait_idle(widget)
    widget.seeds.value.paint((3, 3, 3), 1)
    strokes = widget.seeds.value.data.copy()
    viewer.open(save(tmp_path / "other.nii", IMAGE), plugin="napari-lscut")
    click(widget.tool_bar.buttons["brush"])
    widget.seeds.value.paint((9, 9, 9), 255)
    click(widget.study_bar.next_button)
    wait_idle(widget)
    assert np.array_equal(read_work(folder / "lscut-study" / "a.lscut").seeds, strokes)
    assert (widget.image.value.name, "other seeds" in viewer.layers) == ("b", True)


def test_a_protocol_carries_names_marks_window_and_settings(ready, viewer, tmp_path, monkeypatch):
    state, menu = ready.state, ready.labels.protocol_button.menu()
    state.labels.rename({**state.labels.names, 7: state.labels.names[1]._replace(name="Rest", colour="#123456")})
    state.labels.background, state.labels.connected = 7, frozenset({2})
    state.options.set_options(smoothness=2.0)
    ready.image.value.contrast_limits = (110, 190)
    names = state.labels.names
    answer_file_dialogs(monkeypatch, tmp_path / "protocol.json")
    choose(menu, "Save this")
    viewer.layers.clear()
    state.options.set_options(smoothness=None)
    viewer.add_image(IMAGE)
    choose(menu, "Load")
    click(ready.tool_bar.buttons["brush"])
    assert (state.labels.names, state.labels.background, state.labels.connected) == (names, 7, {2})
    assert (state.options.advanced["smoothness"], ready.image.value.contrast_limits) == (2, [110, 190])
