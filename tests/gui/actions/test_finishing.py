"""Finishing, undo, locks, statistics and exports, by the widget's buttons."""

import csv

import nibabel as nib
import numpy as np
import pydicom
import pytest
import trimesh
from driving import answer_file_dialogs, choose, click, click_cell, drag_through, press, settle, wait_idle, wait_until
from PIL import Image as Picture
from scenes import OBLIQUE, blocks, dice, load, organs, save
from scipy import ndimage

import napari_lscut as lscut

IMAGE, SEEDS, TRUTH = blocks()
LOCKED, MEAN = 5, 7


@pytest.fixture
def live(ready):
    ready.state.labels.background = 1
    wait_idle(ready)
    ready.sections["Finish"].expand()
    settle()
    return ready


def dab(layer, voxel, label):
    layer.data_setitem(tuple(np.array(voxel)[:, None]), label)


def test_each_button_does_its_work_and_is_undone_by_the_keys(live, viewer):
    panel, preview = live.finish, live.state.result.live_layer
    dab(preview, (5, 6, 4), 0)
    dab(preview, (17, 2, 2), 2)
    settle(0.2)
    before = preview.data.copy()
    own, cross = before == 2, ndimage.generate_binary_structure(3, 1) & (np.arange(3) == 1)[:, None, None]
    speckless = own & (TRUTH == 2)
    panel.label.setCurrentIndex(1)
    panel.label.activated.emit(1)
    panel.small.setValue(0.01)
    expected = {
        "Fill holes": own | (TRUTH == 2),
        "Keep largest part": speckless,
        "Remove parts smaller than": speckless,
        "Grow": ndimage.binary_dilation(own, cross),
        "Shrink": ndimage.binary_erosion(own, cross, border_value=1),
        "Smooth": ndimage.gaussian_filter(own * 1.0, (0.5, 1, 1)) > 0.5,
        "Limit intensity to": own & (IMAGE >= 158) & (IMAGE <= 165),
    }
    for title, mask in expected.items():
        panel.low.setValue(158)
        panel.high.setValue(165)
        click(panel.buttons[title])
        wait_idle(live)
        assert np.array_equal(preview.data, np.where(mask, 2, before * (before == 3))), title
        assert live.state.result.millilitres[2] == pytest.approx(mask.sum() * 0.002)
        for shift, shown in ((False, own), (True, mask), (False, own)):
            press(viewer, "Z", shift=shift, control=True)
            wait_idle(live)
            assert np.array_equal(preview.data == 2, shown), title


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_the_lasso_cuts_in_any_plane(axis, live):
    corners = [np.insert(corner, axis, 0) for corner in ((2.5, 3.5), (2.5, 6.5), (7.5, 6.5), (7.5, 3.5))]
    inside = np.zeros(TRUTH.shape, bool)
    np.moveaxis(inside, axis, 0)[:, 3:8, 4:7] = True
    on_slice = np.indices(TRUTH.shape)[axis] == live.viewer.dims.current_step[axis]
    strokes = live.seeds.value.data.copy()
    live.do.brush.choose_label(2)
    for title, kept in (
        ("Cut the inside, through", ~inside),
        ("Cut the inside, on", ~(inside & on_slice)),
        ("Keep", inside),
    ):
        choose(live.finish.cut_button.menu(), title)
        drag_through(live, axis, corners)
        wait_idle(live)
        assert np.array_equal(live.state.result.live_layer.data, TRUTH * (TRUTH > 1) * kept), title
        assert not kept[TRUTH > 1].all()
        click(live.result_bar.buttons["Undo"])
    assert (live.state.display.lasso, np.array_equal(live.seeds.value.data, strokes)) == (None, True)


def test_later_strokes_respect_an_edit_and_undo_goes_back_through_both(live, viewer):
    state, seeds, shown = live.state, live.seeds.value, []
    steps = [
        lambda: None,
        lambda: click(live.finish.buttons["Shrink"]),
        lambda: dab(seeds, (17, 3, 3), 3),
        lambda: click(live.result_bar.buttons["Approve slice"]),
        lambda: click(live.finish.buttons["Grow"]),
    ]
    for step in steps:
        step()
        wait_idle(live)
        shown.append(state.result.live_layer.data.copy())
    trimmed, approved = shown[0] != shown[1], viewer.dims.current_step[0]
    assert (trimmed.any(), shown[2][trimmed].any(), shown[2][17, 3, 3]) == (True, False, 3)
    assert np.array_equal(shown[4][approved], shown[3][approved])
    assert not np.array_equal(shown[4][approved - 1], shown[3][approved - 1])
    for _ in range(4):  # faster than the results come
        press(viewer, "Z", control=True)
    wait_until(lambda: not state.result.can_undo)
    wait_idle(live)
    assert (np.array_equal(state.result.live_layer.data, shown[0]), bool(state.result.held)) == (True, False)
    for _ in range(4):
        press(viewer, "Z", control=True, shift=True)
    wait_until(lambda: not state.result.can_redo)
    wait_idle(live)
    assert np.array_equal(state.result.live_layer.data, shown[4])


def test_undoing_an_approval_takes_back_what_it_taught(viewer, widget):
    image, strokes, truth = organs()
    viewer.add_image(image)
    viewer.add_labels(strokes * (strokes != 3), name="seeds")
    wait_idle(widget)
    preview = widget.state.result.live_layer
    viewer.dims.set_current_step(0, 14)
    preview.data_setitem(np.nonzero((truth == 3) & (np.arange(40) == 14)[:, None, None]), 4)
    before = preview.data.copy()
    click(widget.result_bar.buttons["Approve slice"])
    wait_idle(widget)
    taught = preview.data.copy()
    assert not np.array_equal(taught, before)
    for shift, expected in ((False, before), (True, taught)):
        press(viewer, "Z", control=True, shift=shift)
        wait_idle(widget)
        assert np.array_equal(preview.data, expected)


@pytest.mark.parametrize("between", ["an approval and a solve", "another background"])
def test_undo_takes_back_just_the_edit_with_live_off(ready, viewer, between):
    state = ready.state
    state.labels.background, state.options.live = 1, False
    layer = ready.run().result()
    viewer.dims.set_current_step(0, 5)
    if between == "another background":
        click(ready.result_bar.buttons["Approve slice"])
        state.labels.background = None
    before = layer.data.copy()
    dab(layer, (5, 6, 4), 3)
    if between == "an approval and a solve":
        click(ready.result_bar.buttons["Approve slice"])
        layer = ready.run().result()
        ready.do.undo_stack.undo()
    assert layer.data[5, 6, 4] == 3 != before[5, 6, 4]
    ready.do.undo_stack.undo()
    wait_idle(ready)
    assert np.array_equal(layer.data[5], before[5])


def test_undo_reaches_past_naparis_limit_a_dead_worker_a_lock_and_a_fresh_solve(viewer, widget):
    image, strokes, _ = organs()
    viewer.add_image(image)
    seeds, state, shown = viewer.add_labels(strokes, name="seeds"), widget.state, []
    between = [
        lambda: widget.do.loop.cancel(),
        lambda: click(widget.method_bar.afresh_button),
        lambda: click_cell(widget.labels.table, 4, LOCKED),
        lambda: [dab(seeds, (0, 5 + at // 11, at % 11), 1) for at in range(110)],
    ]
    for spot, act in zip([(12, 12, 15), (14, 42, 16), (36, 8, 8), (4, 28, 26)], between, strict=True):
        wait_idle(widget)
        act()
        wait_idle(widget)
        shown.append((seeds.data.copy(), state.result.live_layer.data.copy()))
        seeds.paint(spot, 5)
    wait_idle(widget)
    for strokes_then, result in reversed(shown):
        assert not np.array_equal(state.result.live_layer.data, result)
        while not np.array_equal(seeds.data, strokes_then):
            assert state.result.can_undo
            press(viewer, "Z", control=True)
        wait_idle(widget)
        assert np.array_equal(state.result.live_layer.data, result)


def test_a_locked_label_serves_as_strokes(viewer, widget):
    """A bridge looks like the locked ball, and touches the brighter one. Without the lock's voxels, that takes half."""
    image, strokes, truth = organs()
    points = np.moveaxis(np.indices(truth.shape), 0, -1)
    bridge = (np.linalg.norm(points - (21, 20, 15), axis=-1) < 6) & (truth == 1)
    viewer.add_image(image + 80 * bridge + 30 * (truth == 2) - 50 * (truth == 3))
    seeds, state = viewer.add_labels(np.where(strokes == 3, 0, strokes) * ~bridge, name="seeds"), widget.state
    state.labels.background = 1
    state.scan.start = viewer.add_labels(truth * (truth == 2))
    click_cell(widget.labels.table, 2, LOCKED)
    state.scan.start, seeds.data = None, seeds.data * (seeds.data != 2)
    result = widget.run().result()
    assert (np.array_equal(result.data == 2, truth == 2), result.metadata["lscut_settings"]["locked"]) == (True, (2,))
    assert (dice(result.data == 4, truth == 4) > 0.95, (result.data[bridge] == 4).mean() < 0.1) == (True, True)
    seeds.data, state.labels.background = seeds.data * (seeds.data == 1), None
    wait_idle(widget)
    assert np.array_equal(state.result.live_layer.data, np.where(truth == 2, 2, 1))


def test_the_table_has_each_labels_intensities(live):
    table, preview = live.labels.table, live.state.result.live_layer
    preview.fill((0, 0, 0), 2)
    settle(0.2)
    wait_until(lambda: live.state.result.statistics.get(2, {}).get("min", 999) < 120)
    inside = IMAGE[preview.data == 2]
    assert float(table.item(1, MEAN).text()) == pytest.approx(inside.mean(), abs=0.06)
    assert f"median: {np.median(inside):.5g}" in table.item(1, MEAN).toolTip()


def test_the_export_menu(viewer, widget, series, tmp_path, monkeypatch):
    def export(title, name):
        answer_file_dialogs(monkeypatch, tmp_path / name)
        choose(widget.save_bar.export_button.menu(), title)
        wait_idle(widget)
        return tmp_path / name

    viewer.open(
        [save(tmp_path / "scan.nii", IMAGE, OBLIQUE), save(tmp_path / "seeds.nii", SEEDS, OBLIQUE)],
        plugin="napari-lscut",
    )
    widget.state.labels.background = 1
    widget.run().result()
    rows = list(csv.DictReader(export("Measures", "m").with_suffix(".csv").read_text().splitlines()))
    centre = nib.affines.apply_affine(OBLIQUE, np.argwhere(TRUTH == 3).mean(axis=0))
    assert [float(rows[1][f"centre_{side}"]) for side in "ras"] == pytest.approx(centre, abs=1e-3)
    assert float(rows[1]["mean"]) == pytest.approx(IMAGE[TRUTH == 3].mean())
    export("A surface for each", "s.stl")
    assert trimesh.load(tmp_path / "s_3.stl").center_mass == pytest.approx(centre * (-1, -1, 1), abs=0.4)
    assert trimesh.load(export("Surfaces in one", "s.ply")).volume == pytest.approx((TRUTH > 1).sum() * 3, rel=0.03)
    export("A volume for each", "v.nii")
    assert np.array_equal(load(tmp_path / "v_2.nii") > 0, TRUTH == 2)
    assert np.ptp(np.array(Picture.open(export("Figure", "f.png")))) > 200
    assert (export("DICOM Segmentation", "no.dcm").exists(), "is not DICOM" in widget.status.text()) == (False, True)

    series(tmp_path / "ct")
    scan = lscut.read_image(tmp_path / "ct")
    lscut.write_labels(tmp_path / "ct_seeds.nii", SEEDS, scan)
    widget.do.opener.open(tmp_path / "ct").result()
    viewer.open(tmp_path / "ct_seeds.nii", plugin="napari-lscut")
    widget.state.labels.background = 1
    widget.run().result()
    assert pydicom.dcmread(export("DICOM RT", "rt.dcm")).Modality == "RTSTRUCT"
    assert pydicom.dcmread(export("DICOM Segmentation", "seg.dcm")).Modality == "SEG"
    assert np.array_equal(lscut.read_labels(tmp_path / "seg.dcm", like=scan).data > 0, TRUTH > 1)


def test_one_click_masks_the_body(viewer, widget):
    _, down, across = np.indices((12, 80, 90))
    body = np.hypot((down - 36) / 26, (across - 45) / 36) < 1
    viewer.add_image(np.where(body, 40, np.where(down == 72, 200, -1000)).astype(np.int16), scale=(5, 4, 4))
    choose(widget.inputs.mask_button.menu(), "The body")
    wait_idle(widget)
    assert dice(widget.mask.value.data > 0, body) > 0.97
