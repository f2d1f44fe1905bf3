"""Clicks, boxes, lassos and edits of labels, by the mouse."""

import colorsys
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from driving import (
    aim_at,
    answer_file_dialogs,
    choose,
    click,
    click_cell,
    drag_through,
    listed,
    panes,
    pixels,
    press,
    settle,
    wait_idle,
)
from scenes import dice, load, organs, save

import napari_lscut as lscut
from napari_lscut.gui.layers.screen import camera_of
from napari_lscut.io.label_tables import PRESETS, completed, rgb
from napari_lscut.work.protocol import BACKGROUND, FIRST_LABELS
from napari_lscut.work.saved_work import read_work

IMAGE, STROKES, TRUTH = organs()
CENTRES = {2: np.array([12, 12, 15]), 3: np.array([14, 42, 16]), 4: np.array([30, 28, 14])}
KEYS = {"click": "Q", "box": "W", "lasso": "A", "brush": "S"}
# A file with these axes shows as its array is.
UPRIGHT = np.array([[0, 0, -1, 0], [0, -1, 0, 0], [-1, 0, 0, 0], [0, 0, 0, 1.0]])
NAME = 1


def point_at(widget, tool, centre, axis=0, reach=10, **held):
    """One gesture, in the plane across `axis`."""
    aim_at(widget, centre)
    press(widget.viewer, KEYS[tool])
    turns = np.linspace(0, 2 * np.pi, 13)[:-1]
    paths = {"click": [(0, 0)], "box": [(-1, -1), (0, 0), (1, 1)], "brush": [(0, -0.4), (0, 0), (0, 0.4)]}
    path = paths.get(tool, np.column_stack([np.sin(turns), np.cos(turns)]))
    drag_through(widget, axis, centre + np.insert(reach * np.array(path), axis, 0, axis=1), **held)
    wait_idle(widget)
    return shown(widget)


def shown(widget):
    wait_idle(widget)
    return widget.state.result.latest.data.copy()


def undone(widget, redo=False):
    press(widget.viewer, "Z", control=True, shift=redo)
    return shown(widget)


def edit(widget, title):
    menu = widget.labels.edit_button.menu()
    menu.aboutToShow.emit()
    choose(menu, title)
    return shown(widget)


@pytest.fixture
def opened(widget, tmp_path):
    widget.do.opener.open(save(tmp_path / "scan.nii", IMAGE, UPRIGHT)).result()
    settle(0.3)
    return widget


@pytest.fixture
def three(opened):
    """Labels 1, 2 and 3 from a click, a box and a lasso. `steps` has the result after each."""
    opened.steps = []
    for tool, organ in (("click", 2), ("box", 3), ("lasso", 4)):
        if organ > 2:
            click(opened.labels.add_button)
        opened.steps.append(point_at(opened, tool, CENTRES[organ]))
    return opened


def abdomen():
    """In Hounsfield units: liver, spleen and a kidney in a body with a spine. A stalk joins a cyst to the kidney."""
    points = np.moveaxis(np.indices((48, 72, 96)), 0, -1)

    def ellipsoid(centre, radii):
        return np.linalg.norm((points - centre) / radii, axis=-1) < 1

    truth = np.zeros(points.shape[:3], np.uint8)
    truth[ellipsoid((20, 30, 28), (15, 15, 14))], truth[ellipsoid((16, 42, 73), (10, 9, 7))] = 1, 2
    truth[ellipsoid((34, 44, 62), (9, 6, 6))] = 3
    leak = (ellipsoid((34, 33, 62), (5, 5, 5)) | ellipsoid((34, 38, 62), (4, 6, 4))) & (truth == 0)
    scan = np.where(ellipsoid((24, 36, 48), (999, 32, 44)), np.array([-90, 100, 125, 175])[truth], -1000)
    scan[leak], scan[ellipsoid((24, 54, 48), (999, 6, 6))] = 175, 500
    return (scan + np.random.default_rng(0).normal(0, 12, scan.shape)).astype(np.int16), truth, leak


def test_three_organs_from_three_gestures_a_right_click_undo_and_export(viewer, widget, tmp_path, monkeypatch):
    scan, truth, leak = abdomen()
    answer_file_dialogs(monkeypatch, save(tmp_path / "ct.nii.gz", scan, UPRIGHT @ np.diag([3, 3, 3, 1])))
    choose(widget.inputs.open_button.menu(), "Scan")
    assert widget.hint.text() == "Opening ct.nii.gz…"
    wait_idle(widget)
    settle(0.3)
    drag_through(widget, 0, [(0, 30, 28)])
    liver = shown(widget) == 1
    click(widget.labels.add_button)
    point_at(widget, "box", np.array([16, 42, 73]), axis=1, reach=11)
    click(widget.labels.add_button)
    leaking = point_at(widget, "click", np.array([34, 44, 62]), axis=2)
    assert (np.array_equal(leaking == 1, liver), (leaking[leak] == 3).mean() > 0.5) == (True, True)
    trimmed = point_at(widget, "click", np.array([34, 33, 62]), button="Right")
    assert (trimmed[leak] == 3).mean() < 0.3
    assert min(dice(trimmed == label, truth == label) for label in (1, 2, 3)) > 0.85
    assert np.array_equal([undone(widget), undone(widget, redo=True)], [leaking, trimmed])
    answer_file_dialogs(monkeypatch, tmp_path / "out.nii.gz")
    click(widget.save_bar.result_button)
    wait_idle(widget)
    assert np.array_equal(load(tmp_path / "out.nii.gz"), trimmed)
    assert [layer.name for layer in viewer.layers] == ["ct", "ct result", "ct seeds"]


def test_each_tool_works_in_each_plane_and_is_undone(opened, viewer):
    for tool in KEYS:
        for axis in range(3):
            assert dice(point_at(opened, tool, CENTRES[4], axis) == 1, TRUTH == 4) > 0.85, (tool, axis)
            press(viewer, "Z", control=True)
            wait_idle(opened)
            assert (opened.state.result.latest, opened.state.labels.painted) == (None, {})


def test_the_right_button_and_alt_take_away_with_each_tool(opened):
    whole, spot = point_at(opened, "box", CENTRES[4]), CENTRES[4] + (4, 0, 0)
    for number, tool in enumerate(KEYS):
        for held in ({"button": "Right"}, {"key": "Alt"}):
            assert (whole[tuple(spot)], point_at(opened, tool, spot, number % 3, 3, **held)[tuple(spot)]) == (1, 0)
            assert (opened.state.labels.brush_label, np.array_equal(undone(opened), whole)) == (1, True)


def test_gestures_of_all_kinds_are_undone_in_order_saved_and_recorded(three, viewer, tmp_path, cli):
    last = shown(three)
    assert min(dice(last == label, label + 1 == TRUTH) for label in (1, 2, 3)) > 0.9
    assert np.array_equal([undone(three), undone(three)], three.steps[1::-1])
    assert np.array_equal(three.steps[1], last * (last < 3))
    assert np.array_equal([undone(three, redo=True) for _ in range(2)][-1], last)
    gestures = three.state.labels.gestures
    three.do.work.save(tmp_path / "a.lscut").result()
    fresh = three.run().result().data
    viewer.layers.clear()
    three.do.work.open(tmp_path / "a.lscut").result()
    assert (np.array_equal(shown(three), last), three.state.labels.gestures) == (True, gestures)
    click_cell(three.labels.table, 3, NAME)
    assert np.array_equal(point_at(three, "click", CENTRES[4]), last)
    cli("segment", "scan.nii", "--seeds", "a.lscut", "-o", "out.nii", "--record", "run.json")
    assert dice(load(tmp_path / "out.nii") == 2, fresh == 2) > 0.98 and set(load(tmp_path / "out.nii").flat) == {
        0,
        1,
        2,
        3,
    }
    assert "the same as recorded" in cli("repeat", "run.json", "-o", "again.nii").out


def test_messages_say_what_happened_and_undo_outlasts_another_scan(opened, tmp_path):
    first = opened.image.value
    point_at(opened, "click", CENTRES[2])
    press(opened.viewer, "Z", control=True)
    boxed = point_at(opened, "box", CENTRES[4])
    assert opened.status.text().startswith("Done")
    point_at(opened, "click", np.array([3, 50, 28]), button="Right")
    assert opened.status.text() == "Nothing changed."
    point_at(opened, "click", CENTRES[2])
    assert " mL of Structure." in opened.status.text()
    opened.do.opener.open(save(tmp_path / "other.nii", -IMAGE)).result()
    opened.image.value = first
    assert (np.array_equal(undone(opened), boxed), opened.status.text().startswith("Undid a click. Changed")) == (
        True,
        True,
    )


def test_damaged_gestures_are_refused(three, tmp_path):
    three.do.work.save(tmp_path / "a.lscut").result()
    for polygon in ([1, 7, 0, [[0, 0], [0, 5], [5, 5]]], [1, 0, 0, [[0, 0]]], [1, 0, -1, [[0, 0], [0, 5], [5, 5]]], []):
        with zipfile.ZipFile(tmp_path / "a.lscut") as good, zipfile.ZipFile(tmp_path / "b.lscut", "w") as bad:
            content = json.loads(good.read("work.json")) | {"gestures": {"0": {"polygons": [polygon], "cleared": []}}}
            bad.writestr("work.json", json.dumps(content))
            bad.writestr("seeds.npy", good.read("seeds.npy"))
        with pytest.raises(lscut.LscutError, match="damaged"):
            read_work(tmp_path / "b.lscut")


def test_brushed_labels_share_the_scan_until_the_background_is_painted(opened):
    assert set(point_at(opened, "brush", CENTRES[2]).flat) == {0, 1}
    click(opened.labels.add_button)
    assert (point_at(opened, "brush", CENTRES[4]).all(), "share the whole scan" in opened.hint.text()) == (True, True)
    assert point_at(opened, "click", CENTRES[3]).all()
    undone(opened)
    found = point_at(opened, "brush", CENTRES[3], 2, button="Right")
    assert min(dice(found == 1, TRUTH == 2), dice(found == 2, TRUTH == 4)) > 0.9


def test_a_label_is_merged_or_deleted_and_comes_back(three):
    before, table = shown(three), three.labels.table
    table.item(1, NAME).setText("Twin")
    click_cell(table, 2, NAME)
    assert np.array_equal(edit(three, "Merge “Twin” into “Structure”"), np.where(before == 2, 1, before))
    assert np.array_equal(edit(three, "Delete “Structure”"), before * (before == 3))
    assert (listed(table), three.state.labels.painted) == ([3, 255], {3: 0})
    three.do.loop.solve_afresh()
    assert set(shown(three).flat) == {0, 3}
    assert np.array_equal([undone(three), undone(three)], [np.where(before == 2, 1, before), before])
    assert (listed(table), three.state.labels.names[2].name) == ([1, 2, 3, 255], "Twin")
    assert np.array_equal(undone(three, redo=True), np.where(before == 2, 1, before))


def test_a_structure_ends_where_the_user_says_until_it_is_drawn_there_again(three, viewer):
    before, slices, buttons = shown(three), np.indices(TRUTH.shape)[0], three.result_bar.buttons
    click_cell(three.labels.table, 1, NAME)
    for index, title in ((16, "It ends here"), (8, "It ends here"), (10, "Clear slice")):
        viewer.dims.set_current_step(0, index)
        click(buttons[title])
        wait_idle(three)
    cleared = (slices < 8) | (slices == 10) | (slices > 16)
    ended = shown(three)
    assert (np.array_equal(ended, before * ~(cleared & (before == 1))), "axial slice 10" in three.status.text()) == (
        True,
        True,
    )
    viewer.dims.set_current_step(0, 12)
    click(buttons["Clear slice"])
    assert "gestures only there" in three.status.text()
    assert not (point_at(three, "click", CENTRES[2] + (3, 2, 0))[cleared] == 1).any()
    three.do.loop.solve_afresh()
    assert not (shown(three)[cleared] == 1).any()
    assert dice(point_at(three, "click", CENTRES[2] - (2, 0, 0))[10] == 1, TRUTH[10] == 2) > 0.8
    assert np.array_equal([undone(three) for _ in range(5)][-1], before)


def test_the_brush_keeps_to_a_range(opened):
    press(opened.viewer, "S")
    seeds, bar = opened.seeds.value, opened.tool_bar
    opened.state.options.live, seeds.brush_size = False, 25
    bar.in_range.setChecked(True)
    bar.low.setValue(70)
    bar.high.setValue(110)
    for axis in range(3):
        aim_at(opened, CENTRES[4])
        drag_through(opened, axis, [CENTRES[4]])
        on_slice = np.indices(TRUTH.shape)[axis] == CENTRES[4][axis]
        assert np.array_equal(seeds.data == 1, on_slice & (IMAGE >= 70) & (IMAGE <= 110) & (TRUTH == 4))
        seeds.undo()


def test_drags_set_the_window_and_pan_and_mark_nothing(opened, viewer):
    image = opened.image.value
    for axis in range(3):
        image.contrast_limits = (0, 100)
        plane = panes(opened)[axis].plane()
        drag_through(opened, axis, [plane.voxel(40, 40), plane.voxel(140, 90)], key="Control")
        assert image.contrast_limits == pytest.approx((75 - 50 * 2**0.5, 75 + 50 * 2**0.5), abs=1)
        for button in ("Left", "Middle"):
            plane, zoom = panes(opened)[axis].plane(), camera_of(viewer).zoom
            drag_through(opened, axis, [plane.voxel(40, 40), plane.voxel(70, 60)], button)
            assert panes(opened)[axis].plane().voxel(70, 60) == pytest.approx(plane.voxel(40, 40), abs=0.3)
    assert (opened.seeds.value, camera_of(viewer).zoom) == (None, zoom)


def test_the_small_planes_follow_the_window_by_themselves(opened):
    drawn = []
    opened.planes.sides[0].draw_under_marks = lambda *_: drawn.append(opened.image.value.contrast_limits)
    choose(opened.view_bar.window_button.menu(), "CT lung")
    settle()
    assert drawn[-1] == [-1350, 150]


def test_the_bold_line_names_only_a_tool_that_is_in_hand(opened, viewer):
    press(viewer, "S")
    assert (opened.hint.text().startswith("Paint"), opened.seeds.value.mode) == (True, "paint")
    viewer.layers.selection.active = opened.image.value
    drag_through(opened, 0, [CENTRES[4]])
    assert opened.seeds.value.data.any()
    opened.seeds.value.mode = "fill"
    assert opened.hint.text().startswith("One of napari's own tools")
    press(viewer, "W")
    assert (opened.state.display.tool_is_in_hand, opened.seeds.value.mode) == (True, "pan_zoom")


def test_a_click_and_a_box_show_in_the_planes(opened):
    opened.state.options.live = opened.state.display.show_change = False
    for tool in ("click", "box"):
        aim_at(opened, CENTRES[4])
        press(opened.viewer, KEYS[tool])
        drag_through(opened, 1, [CENTRES[4]] if tool == "click" else [CENTRES[4] - 9, CENTRES[4] + 9])
        pane = panes(opened)[1]
        marked = np.argwhere((np.abs(pixels(pane).astype(int) - rgb(FIRST_LABELS[1])) < 40).all(axis=2))[:, ::-1]
        assert (marked.min(axis=0) + marked.max(axis=0)) / 2 == pytest.approx(pane.plane().screen(CENTRES[4]), abs=2)
    assert np.ptp(marked, axis=0) == pytest.approx(18 * np.abs(pane.plane().to_screen[:, :2]).sum(axis=1), abs=3)


@pytest.mark.parametrize("name", ["mask.nii.gz", "mask.seg.nrrd"])
def test_a_segmentation_opens_to_view_or_to_correct(name, opened, viewer, tmp_path, monkeypatch):
    """Its structure has the value of our background."""
    given = np.uint8(TRUTH == 4) * BACKGROUND
    lscut.write_labels(tmp_path / name, given, lscut.read_image(tmp_path / "scan.nii"))
    answer_file_dialogs(monkeypatch, tmp_path / name)
    choose(opened.inputs.open_button.menu(), "Segmentation, to view")
    wait_idle(opened)
    assert (np.array_equal(viewer.layers[-1].data, given), opened.state.result.latest, opened.mask.value) == (
        True,
        None,
        None,
    )
    choose(opened.inputs.open_button.menu(), "Segmentation, to correct")
    assert np.array_equal(shown(opened), given)
    found = point_at(opened, "click", CENTRES[2])
    assert dice(found == BACKGROUND, np.isin(TRUTH, (2, 4))) > 0.95
    click(opened.labels.add_button)
    found = point_at(opened, "box", CENTRES[3])
    click_cell(opened.labels.table, BACKGROUND, NAME)
    assert np.array_equal(edit(opened, "Delete"), found * (found == 1))
    assert np.array_equal(undone(opened), found)


def test_a_box_on_seeds_of_another_grid_or_on_points_keeps_them(viewer, widget):
    viewer.add_image(IMAGE, scale=(2, 2, 2))
    widget.seeds.value = viewer.add_points([2 * CENTRES[2]], features={"label": [1]})
    first = shown(widget)
    click(widget.labels.add_button)
    widget.do.tools.choose("box")
    found = point_at(widget, "box", CENTRES[4])
    assert (np.array_equal(found == 1, first == 1), dice(found == 2, TRUTH == 4) > 0.9) == (True, True)


def test_each_frame_borrows_the_labels_that_it_lacks(viewer, widget):
    viewer.add_image(np.stack([IMAGE, organs(seed=1)[0]]))
    settle(0.3)
    widget.inputs.frames.setCurrentText("Every frame")
    for frame, tool, organ in ((0, "box", 2), (1, "click", 4)):
        viewer.dims.set_current_step(0, frame)
        found = point_at(widget, tool, CENTRES[organ])
        click(widget.labels.add_button)
    assert min(dice(one == label, 2 * label == TRUTH) for one in found for label in (1, 2)) > 0.9


def test_a_patient_with_only_a_box_is_saved_and_done(widget, tmp_path):
    for name in "ab":
        save(tmp_path / f"{name}.nii", IMAGE, UPRIGHT)
    widget.do.study.open(tmp_path).result()
    settle(0.3)
    found = point_at(widget, "box", CENTRES[4])
    for step in (widget.study_bar.next_button, widget.study_bar.previous_button):
        click(step)
        wait_idle(widget)
    assert np.array_equal([load(tmp_path / "lscut-study" / "a_labels.nii.gz"), shown(widget)], [found, found])
    widget.state.options.live = False
    assert widget.state.patients.study.done == 1
    point_at(widget, "box", CENTRES[2])
    widget.do.autosave.flush()
    widget.do.tasks.write("", int).result()
    settle()
    assert widget.state.patients.study.done == 0


@pytest.mark.parametrize(
    ("title", "settings"), [("Gaussian", {"appearance": "gaussian"}), ("Published", {"method": "paper"})]
)
def test_the_other_methods_are_one_choice_away_and_give_their_own_results(title, settings, viewer, widget):
    viewer.add_image(IMAGE)
    seeds, menu = viewer.add_labels(STROKES * (STROKES != 4), name="seeds"), widget.method_bar.method
    menu.textActivated.emit(next(menu.itemText(at) for at in range(3) if title in menu.itemText(at)))
    wait_idle(widget)
    seeds.data = STROKES
    assert np.array_equal(shown(widget), lscut.segment(IMAGE[..., None], STROKES, channel_axis=3, **settings).labels)
    assert not widget.tool_bar.buttons["box"].isEnabled()


def test_a_long_message_takes_two_lines(opened):
    opened.state.status.say("A sentence that goes on. " * 20)
    settle()
    assert (opened.status.label.text().count("\n"), opened.status.more_button.isVisible()) == (1, True)
    opened.state.status.say("Done.")
    assert (opened.status.label.text(), opened.status.more_button.isVisible()) == ("Done.", False)


def test_a_long_path_gives_way_to_the_cause(opened):
    opened.state.status.say(f"{'/a-folder' * 30}/scan.nii is cut short. Copy it again.")
    settle()
    assert " ".join(opened.status.label.text().split()) == "…/scan.nii is cut short. Copy it again."
    assert opened.status.more_button.isVisible()


def test_a_dropped_scans_own_seeds_are_taken_whatever_the_protocol(viewer, opened):
    opened.state.patients.protocol = replace(opened.state.patients.protocol, mask="body")
    viewer.add_image(IMAGE[1:], name="next")
    seeds = viewer.add_labels(STROKES[1:], name="next seeds")
    assert (opened.state.scan.image.name, opened.state.scan.seeds) == ("next", seeds)


def test_no_default_colour_resembles_the_backgrounds():
    def hue(label):
        return colorsys.rgb_to_hsv(*rgb(label))[0]

    labels = [*completed({}, range(1, 255)).values(), *completed(PRESETS["brain"], (1, 2, 3)).values(), FIRST_LABELS[1]]
    assert min(abs(hue(label) - hue(FIRST_LABELS[BACKGROUND])) for label in labels) > 0.1
