"""Real napari, in a real window."""

import csv
import doctest
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import CancelledError

import nibabel as nib
import numpy as np
import psutil
import pytest
from driving import (
    add_widget,
    answer_file_dialogs,
    choose,
    click,
    click_cell,
    drag,
    press,
    settle,
    tap,
    ticked,
    wait_idle,
    wait_until,
    workers,
)
from scenes import OBLIQUE, blocks, load, organs, save

import napari_lscut as lscut
from napari_lscut.gui.state.models import RunProgress

IMAGE, SEEDS, TRUTH = blocks()
SPOT = tuple(np.array([[9], [20], [2]]))
COLOUR, NAME, PAINTED, VOLUME, BACKGROUND, LOCKED, CONNECTED = range(7)


def names(viewer):
    return [layer.name for layer in viewer.layers]


def frozen_run(widget):
    """A run whose worker is stopped in its tracks, as in a long cut."""
    wait_idle(widget)
    (worker,) = workers()
    worker.suspend()
    future = widget.run()
    settle()
    return future, worker


def test_from_a_file_through_mouse_strokes_to_a_saved_file(viewer, tmp_path, monkeypatch):
    # The X server's own pointer only where no person is using it.
    by_x_server = bool(os.environ.get("CI") and shutil.which("xdotool"))
    (image,) = viewer.open(save(tmp_path / "scan.nii.gz", IMAGE, OBLIQUE), plugin="napari-lscut")
    choose(viewer.window.plugins_menu, "Least-squares cut")
    (widget,) = viewer.window.dock_widgets.values()
    assert (widget.image.value, widget.hint.text()) == (image, "Click in the middle of a structure.")
    click(widget.tool_bar.buttons["brush"])
    seeds = widget.seeds.value
    assert (viewer.layers.selection.active, seeds.mode) == (seeds, "paint")
    truth = viewer.open(save(tmp_path / "truth.nii", TRUTH, OBLIQUE), plugin="napari-lscut")[0].data
    viewer.layers.pop()
    table = widget.labels.table
    assert ([label.name for label in widget.state.labels.names.values()], ticked(table, BACKGROUND)) == (
        ["Structure", "Background"],
        [255],
    )
    truth = np.uint8([0, 255, 1, 2])[truth]
    click_cell(table, 1, NAME)
    for label in (1, 255, 2):
        centre = np.argwhere(truth == label).mean(axis=0).round().astype(int) if label < 255 else np.array([0, 0, 0])
        viewer.dims.set_current_step(0, centre[0])
        viewer.reset_view()
        settle()
        start, end = ((1, 1), (10, 10)) if label == 255 else (centre[1:] - 1, centre[1:] + 1)
        drag(viewer, seeds, start, end, by_x_server=by_x_server)
        press(viewer, "N") if label == 1 else click(widget.labels.add_button)
    assert np.array_equal(seeds.data[seeds.data > 0], truth[seeds.data > 0])
    assert np.count_nonzero(seeds.data == 255) > 10
    press(viewer, "R", shift=True)
    wait_idle(widget)
    assert viewer.layers.selection.active is seeds
    answer_file_dialogs(monkeypatch, tmp_path / "out.nii.gz")
    click(widget.save_bar.result_button)
    wait_idle(widget)
    assert np.array_equal(load(tmp_path / "out.nii.gz"), TRUTH - 1)
    assert np.allclose(nib.load(tmp_path / "out.nii.gz").affine, OBLIQUE)
    (again,) = viewer.open(tmp_path / "out.nii.gz", plugin="napari-lscut")
    assert np.array_equal(again.data, truth % 255)
    assert np.allclose(again.extent.world, image.extent.world)
    answer_file_dialogs(monkeypatch, tmp_path / "scan.nii.gz")
    click(widget.save_bar.result_button)
    assert "one of the inputs" in widget.status.text()
    widget.close()


@pytest.mark.parametrize("sample", ["brain", "ellipses"])
def test_samples_run_as_they_open(sample, viewer, widget):
    viewer.open_sample("napari-lscut", sample)
    result = widget.run().result()
    if sample == "brain":
        assert np.array_equal(result.data > 0, viewer.layers["brain mask"].data > 0)
        assert widget.state.labels.names[2].name == "Grey matter"
    else:
        assert (result.data == viewer.layers["ellipses truth"].data).mean() > 0.98


def test_seeds_from_naparis_own_button_are_saved_with_the_images_header(viewer, widget, tmp_path):
    viewer.open(save(tmp_path / "scan.nii", IMAGE, OBLIQUE), plugin="napari-lscut")
    painted = viewer.open(save(tmp_path / "painted.nii", SEEDS, OBLIQUE), plugin="napari-lscut")[0].data
    viewer.layers.pop()
    viewer.layers.selection.active = viewer.layers["scan"]
    settle()
    click(viewer.window._qt_viewer.layerButtons.newLabelsButton)
    widget.seeds.value.data = painted
    widget.seeds.value.save(str(tmp_path / "seeds.nii"), plugin="napari-lscut")
    widget.run().result().save(str(tmp_path / "out.nii"), plugin="napari-lscut")
    assert np.array_equal([load(tmp_path / "seeds.nii"), load(tmp_path / "out.nii")], [SEEDS, TRUTH])
    assert np.allclose(nib.load(tmp_path / "seeds.nii").affine, OBLIQUE)


def test_the_table(ready, viewer, tmp_path):
    table = ready.labels.table
    ready.state.options.live = False
    settle()
    click(ready.tool_bar.buttons["brush"])
    click_cell(table, 3, NAME)
    assert (ready.seeds.value.selected_label, ready.seeds.value.mode) == (3, "paint")
    click_cell(table, 2, LOCKED)
    assert ("Segment it first" in ready.status.text(), ticked(table, LOCKED)) == (True, [])
    table.item(1, NAME).setText("=1+1")
    for label in (3, 1):
        click_cell(table, label, BACKGROUND)
    first = ready.run().result()
    assert np.array_equal(first.data, TRUTH * (TRUTH > 1))
    assert (table.item(1, PAINTED).text(), float(table.item(1, VOLUME).text())) == (
        str((SEEDS == 2).sum()),
        (TRUTH == 2).sum() * 2 / 1000,
    )
    assert np.allclose(first.get_color(2), ready.seeds.value.get_color(2))
    ready.do.exports.save_volumes(tmp_path / "v.csv").result()
    assert list(csv.reader((tmp_path / "v.csv").read_text().splitlines()))[1][:4] == [
        "2",
        "'=1+1",
        str((SEEDS == 2).sum()),
        str((TRUTH == 2).sum()),
    ]

    first.data[0, 0, :3] = 2  # by hand
    edited = first.data.copy()
    click_cell(table, 2, LOCKED)
    click_cell(table, 3, CONNECTED)
    second = ready.run().result()
    assert np.array_equal([first.data, second.data], [edited, edited])
    assert (second is not first, second.metadata["lscut_settings"]["connected"]) == (True, (3,))
    presets = ready.labels.presets_button.menu()
    choose(presets, "Brain tissue")
    assert ready.state.labels.names[3].name == "White matter"
    choose(presets, "BrainWeb head")
    assert (ready.state.labels.names[7].name, ticked(table, BACKGROUND)) == ("Skull", [11])


def test_live_shows_the_slice_first_and_then_follows_strokes_undo_and_redo(viewer, widget):
    image, strokes, truth = organs()
    viewer.add_image(image, name="scan")
    seeds = viewer.add_labels(strokes * (strokes != 3), name="seeds")
    viewer.dims.set_current_step(0, 14)
    wait_idle(widget)
    preview, shown = viewer.layers["scan result"], []
    first = preview.data.copy()
    preview.events.data.connect(
        lambda: shown.append([(preview.data[index][truth[index] == 3] == 7).mean() > 0.9 for index in (14, 16)])
    )
    seeds.brush_size = 7
    seeds.paint((14, 42, 16), 7)
    wait_idle(widget)
    assert shown == [[True, True]]
    for edit, expected in ((seeds.undo, False), (seeds.redo, True), (lambda: seeds.paint((14, 42, 16), 0), False)):
        edit()
        wait_idle(widget)
        assert shown[-1] == [expected] * 2
        assert expected or np.array_equal(preview.data, first)
    seeds.paint((14, 42, 16), 7)
    shown.clear()
    click(widget.method_bar.afresh_button)
    wait_idle(widget)
    assert shown == [[True, False], [True, True]]

    kept = preview.data.copy()
    click(widget.result_bar.buttons["New layer"])
    seeds.undo()
    wait_idle(widget)
    assert np.array_equal(viewer.layers["scan segmentation"].data, kept)
    assert 7 not in viewer.layers["scan result"].data


def test_edits_and_approvals_outlast_strokes_a_fresh_solve_a_dead_worker_and_reopening(viewer, widget, tmp_path):
    image, strokes, _ = organs()
    viewer.open([save(tmp_path / "scan.nii", image), save(tmp_path / "seeds.nii", strokes)], plugin="napari-lscut")
    seeds, state = widget.seeds.value, widget.state
    wait_idle(widget)
    preview, before = viewer.layers["scan result"], state.result.millilitres[4]
    viewer.layers.selection.active, preview.mode, preview.selected_label = preview, "paint", 4
    viewer.dims.set_current_step(0, 1)
    viewer.reset_view()
    settle()
    drag(viewer, preview, (5, 5), (12, 12))
    wait_idle(widget)
    by_hand = (preview.data == 4) & (np.indices(preview.data.shape)[0] == 1)
    assert state.result.millilitres[4] - before == pytest.approx(by_hand.sum() * 3 / 1000) != 0

    centre = np.argwhere(preview.data == 3).mean(axis=0).round().astype(int)
    viewer.dims.set_current_step(0, centre[0] + 2)
    click(widget.result_bar.buttons["Approve slice"])
    wait_idle(widget)
    approved = preview.data[centre[0] + 2].copy()
    seeds.brush_size = 5
    for act in (lambda: seeds.paint(centre, 5), lambda: click(widget.method_bar.afresh_button)):
        act()
        wait_idle(widget)
        assert (preview.data[tuple(centre)], (preview.data[by_hand] == 4).all()) == (5, True)
        assert np.array_equal(preview.data[centre[0] + 2], approved)

    seeds.paint((25, 4, 4), 2)
    wait_idle(widget)
    corrected = preview.data.copy()
    widget.do.loop.cancel()  # which ends the worker
    state.edited.emit()
    wait_idle(widget)
    assert np.array_equal(preview.data, corrected)
    widget.do.work.save(tmp_path / "a.lscut").result()
    volumes = state.result.millilitres
    viewer.layers.clear()
    widget.do.work.open(tmp_path / "a.lscut").result()
    assert (np.array_equal(state.result.latest.data, corrected), state.result.millilitres) == (
        True,
        pytest.approx(volumes),
    )
    wait_idle(widget)
    assert np.array_equal(state.result.live_layer.data, corrected)
    state.scan.seeds.paint(np.argwhere(by_hand)[0] + (1, 0, 0), 1)
    state.scan.seeds.paint(np.add(centre, (2, 0, 0)), 1)
    wait_idle(widget)
    assert (state.result.live_layer.data[by_hand] == 4).all()
    assert np.array_equal(state.result.live_layer.data[centre[0] + 2], approved)


def test_an_undone_edit_is_none_and_held_voxels_follow_the_background(ready, viewer):
    wait_idle(ready)
    preview = ready.state.result.live_layer
    preview.fill((0, 0, 0), 3)
    settle(0.2)
    preview.undo()
    settle(0.2)
    assert not ready.state.result.held
    click(ready.result_bar.buttons["Approve slice"])
    click_cell(ready.labels.table, 1, BACKGROUND)
    wait_idle(ready)
    assert np.array_equal(preview.data, TRUTH * (TRUTH > 1))
    ready.image.value = viewer.add_image(-IMAGE, name="other")
    assert (preview in viewer.layers, preview.visible) == (True, False)


def test_live_follows_a_mask_that_is_edited_in_place_and_corrects_a_start(ready, viewer):
    mask = ready.mask.value = viewer.add_labels(np.uint8(np.indices(TRUTH.shape)[1] > 3), scale=(2, 1, 1))
    wait_idle(ready)
    mask.data[:] = 1
    ready.seeds.value.data_setitem(SPOT, 1)
    wait_idle(ready)
    assert np.array_equal(ready.state.result.live_layer.data, TRUTH)
    ready.seeds.value.data = np.where(SEEDS == 3, SEEDS, 0)
    ready.state.scan.start = viewer.add_labels(np.where(TRUTH == 3, 1, TRUTH), scale=(2, 1, 1))
    wait_idle(ready)
    assert (ready.state.result.live_layer.data == TRUTH).mean() > 0.995


def test_each_frame_keeps_its_corrections(viewer, widget):
    viewer.add_image(np.stack([IMAGE, -IMAGE]))
    seeds = viewer.add_labels(np.stack([SEEDS, SEEDS]), name="seeds")
    for frame in (0, 1):
        viewer.dims.set_current_step(0, frame)
        seeds.paint((frame, 9, 20, 2), 2 + frame)
        wait_idle(widget)
    assert widget.state.result.basis.labels[:, 9, 20, 2].tolist() == [2, 3]


def test_clicks_in_a_points_layer_are_seeds(viewer, widget):
    image, _, truth = organs()
    viewer.add_image(image, name="scan", scale=(2, 2, 2), translate=(5, -9, 0))
    clicks = widget.seeds.value = viewer.add_points(ndim=3, size=2)
    for label, spot in ((1, (30, 48, 6)), (2, (12, 12, 15)), (3, (14, 42, 16)), (4, (30, 28, 14))):
        click(widget.labels.add_button)
        viewer.dims.set_point(0, 5 + 2 * spot[0])
        viewer.reset_view()
        settle()
        tap(viewer, viewer.layers["scan"], spot[1:])
        assert (clicks.features["label"].tolist()[-1], widget.state.labels.painted[label]) == (label, 1)
        assert np.rint(viewer.layers["scan"].world_to_data(clicks.data[-1])).tolist() == list(spot)
    assert (widget.run().result().data == truth).mean() > 0.99


def test_a_stale_result_never_appears(ready, viewer):
    wait_idle(ready)
    seeds, preview, seen = ready.seeds.value, viewer.layers["scan result"], []
    preview.events.data.connect(lambda: seen.append(8 in preview.data))
    (worker,) = workers()
    worker.suspend()
    for label in (8, 9):
        seeds.data_setitem(SPOT, label)
        settle()
    worker.resume()
    wait_idle(ready)
    assert (any(seen), preview.data[9, 20, 2]) == (False, 9)
    seeds.data_setitem(SPOT, 8)
    ready.do.brush.sync()
    seeds.data[9, 20, 2] = 9  # as under a brush that is still down, with no event yet
    wait_idle(ready)
    assert not any(seen)


def test_the_window_lives_during_a_solve_and_cancel_needs_no_help_from_the_worker(ready):
    future, worker = frozen_run(ready)
    settle(0.3)
    assert ready.progress.isVisible()
    click(ready.progress.cancel_button)
    assert (future.cancelled(), worker.is_running(), ready.progress.isVisible()) == (True, False, False)
    assert np.array_equal(ready.run().result().data, TRUTH)


def test_a_dead_worker_is_told_of_and_the_next_run_works(ready):
    future, worker = frozen_run(ready)
    worker.kill()
    with pytest.raises(lscut.LscutError, match="signal 9"):
        future.result()
    assert "Your strokes are safe" in ready.status.text()
    assert np.array_equal(ready.seeds.value.data, SEEDS)
    assert np.array_equal(ready.run().result().data, TRUTH)


def test_closing_the_widget_leaves_no_process(ready, viewer):
    future, _ = frozen_run(ready)
    viewer.window.remove_dock_widget(ready)
    assert not workers()
    with pytest.raises(CancelledError):
        future.result()


@pytest.mark.parametrize("change", ["renamed", "replaced", "deleted", "seeds deleted"])
def test_layers_change_during_a_run(change, ready, viewer):
    future, worker = frozen_run(ready)
    image = ready.image.value
    if change == "renamed":
        image.name = "new name"
    elif change == "replaced":
        image.data = IMAGE[::-1]
    else:
        viewer.layers.remove("seeds" if change == "seeds deleted" else "scan")
    worker.resume()
    if change in ("replaced", "deleted"):
        assert "result was dropped" in str(future.exception())
        assert "result was dropped" in ready.status.text()
    else:
        assert np.array_equal(future.result().data, TRUTH)
        assert (future.result().name, ready.image.value) == (f"{image.name} segmentation", image)


def test_missing_input_is_a_message_in_the_widget(viewer, widget):
    steps = [
        (lambda: None, "Open a scan first"),
        (lambda: viewer.add_image(IMAGE), "Make a Labels layer"),
        (widget.do.new_seeds, "no strokes"),
        (lambda: widget.seeds.value.paint((5, 5, 5), 255), "Only one label, 255"),
    ]
    for step, message in steps:
        step()
        assert message in str(widget.run().exception())
        assert message in widget.status.text()


def test_scopes_follow_the_view(ready, viewer):
    for order, axis in (((0, 1, 2), 0), ((2, 0, 1), 2), ((1, 2, 0), 1), ((0, 2, 1), 0)):
        viewer.dims.order = order
        viewer.dims.set_current_step(axis, 5)
        ready.advanced.scope.setCurrentText("Current slice only")
        assert np.array_equal(ready.run().result().data, TRUTH * (np.indices(TRUTH.shape)[axis] == 5))
    ready.advanced.scope.setCurrentText("Every slice, along axis 1")
    ready.mask.value = viewer.add_shapes([[[0, 0], [23, 13]]], shape_type="rectangle")
    result = ready.run().result()
    assert np.array_equal(result.data, TRUTH * (np.arange(16) < 14))
    assert result.metadata["lscut_settings"]["slice_axis"] == 1


def test_the_current_frame_or_every_frame(viewer, widget):
    viewer.add_image(np.stack([IMAGE, -IMAGE]))
    viewer.add_labels(SEEDS, name="seeds")
    viewer.dims.set_current_step(0, 1)
    assert np.array_equal(widget.run().result().data, [0 * TRUTH, TRUTH])
    widget.inputs.frames.setCurrentText("Every frame")
    assert np.array_equal(widget.run().result().data, [TRUTH, TRUTH])


def test_advanced(ready, viewer):
    advanced = ready.advanced
    assert not advanced.isVisible()
    assert all(field.toolTip() for field in [*advanced.fields.values(), advanced.order])
    ready.image.value.data = np.where(TRUTH == 3, IMAGE - 60, IMAGE)
    viewer.add_image(IMAGE * (TRUTH == 3), name="T2", scale=(2, 1, 1))
    item = advanced.channel_list.item(1)
    item.setCheckState(type(item.checkState()).Checked)
    advanced.fields["locality"].set(0)
    editor = advanced.edit_prior()
    editor.table.item(1, 2).setText("soon")
    editor.accept()
    assert editor.isVisible()
    editor.table.item(1, 2).setText("never")
    editor.table.item(0, 1).setText("0.5")
    editor.accept()
    result = ready.run().result()
    chosen = result.metadata["lscut_settings"]
    assert np.array_equal(result.data, TRUTH)
    assert (chosen["never_touch"], chosen["pair_costs"], chosen["locality"]) == (
        ((2, 3),),
        ((1, 2, 0.5), (2, 1, 0.5)),
        0,
    )
    assert (advanced.fields["smoothness"].box.value(), advanced.fields["smoothness"].get()) == (
        chosen["smoothness"],
        None,
    )
    assert advanced.fields["bias"].currentText() == f"auto ({chosen['bias']})"


def test_uncertainty_comparison_and_histogram(ready, viewer):
    uncertain = IMAGE.copy()
    uncertain[16:19, 2:9, 2:9] = 130
    ready.image.value.data = uncertain
    ready.seeds.value.data[16:19] = 0
    result = ready.run().result()
    ready.check.uncertainty.setChecked(True)
    wait_idle(ready)
    assert viewer.layers["scan uncertainty"].data.max() > 0.05
    ready.do.loop.jump_to_uncertain().result()
    assert 16 <= viewer.dims.current_step[0] < 19

    reference = result.data.copy()
    reference[1][result.data[2] == 2] = 2  # one layer of voxels thicker
    ready.check.reference.value = viewer.add_labels(reference, scale=(2, 1, 1))
    row = ready.do.comparison.start().result().rows[2]
    assert row[2] == pytest.approx(2 * (result.data == 2).sum() / ((result.data == 2).sum() + (reference == 2).sum()))
    assert (0 < row[3] < 2, row[4]) == (True, 2)
    assert np.array_equal(viewer.layers["scan segmentation differences"].data > 0, reference != result.data)
    lines = ready.check.show_histogram().layout().itemAt(0).widget().figure.axes[0].lines
    assert [line.get_xdata()[line.get_ydata().argmax()] for line in lines] == pytest.approx([100, 160, 220], abs=4)


def test_work_is_saved_and_reopened(viewer, widget, tmp_path):
    viewer.open([save(tmp_path / "scan.nii", IMAGE), save(tmp_path / "seeds.nii", SEEDS)], plugin="napari-lscut")
    strokes = widget.seeds.value.data.copy()
    widget.state.labels.rename({2: widget.state.labels.names[2]._replace(name="Liver", colour="#123456")})
    widget.state.labels.background = 1
    widget.advanced.fields["method"].set("ls")
    widget.do.work.save(tmp_path / "a.lscut").result()
    viewer.layers.clear()
    widget.advanced.fields["method"].set("paper")
    widget.do.work.open(tmp_path / "a.lscut").result()
    assert np.array_equal(widget.seeds.value.data, strokes)
    assert (widget.state.labels.names[2], widget.state.settings()) == (
        ("Liver", "#123456"),
        {"method": "ls", "background": 1},
    )
    viewer.layers.clear()
    save(tmp_path / "scan.nii", IMAGE[::-1])
    with pytest.raises(lscut.LscutError, match="painted on scan"):
        widget.do.work.open(tmp_path / "a.lscut").result()


def test_an_unguarded_script_runs_and_its_strokes_outlive_its_crash(viewer, tmp_path):
    files = [str(save(tmp_path / "scan.nii", IMAGE)), str(save(tmp_path / "seeds.nii", SEEDS))]
    (tmp_path / "script.py").write_text(f"""
import os, psutil, napari, napari_lscut as lscut
from qtpy.QtTest import QTest
print("started", flush=True)
viewer = napari.Viewer()
layers = viewer.open({files!r}, plugin="napari-lscut")
widget = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]
assert (widget.run().result().data == lscut.segment_layers(*layers).data).all()
layers[1].paint((3, 3, 3), 7)
QTest.qWait(2500)
print(psutil.Process().children()[0].pid, flush=True)
os.kill(os.getpid(), 9)
""")
    ended = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout.count("started")) == (-signal.SIGKILL, 1), ended.stderr
    worker = int(ended.stdout.split()[-1])
    wait_until(lambda: not psutil.pid_exists(worker) or psutil.Process(worker).status() == "zombie")
    widget = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]
    settle()
    click(widget.recovery.button)
    wait_idle(widget)
    assert (widget.seeds.value.data[3, 3, 3], widget.image.value.name, widget.recovery.button.isVisible()) == (
        7,
        "scan",
        False,
    )
    widget.close()


def test_the_function_works_in_naparis_console(ready, viewer):
    shell = viewer.window._qt_viewer.console.shell
    shell.run_cell("import napari_lscut; viewer.add_layer(napari_lscut.segment_layers(*viewer.layers))").raise_error()
    assert np.array_equal(viewer.layers[-1].data, TRUTH)


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_nothing_is_clipped_on_a_small_screen(theme, ready, viewer):
    viewer.theme = theme
    ready.image.value.name = "a very long name " * 9
    ready.state.status.say("/a/path" * 200, problem=True)
    ready.state.status.progress = RunProgress("Cutting", 0.5)
    for section in ready.sections.values():
        section.expand()
    settle(0.3)
    assert viewer.window.geometry()[2:] == (1366, 768)
    assert ready.scroller.widget().minimumSizeHint().width() <= ready.scroller.viewport().width()
    assert ready.labels.table.horizontalScrollBar().maximum() == 0
    assert ready.save_bar.result_button.visibleRegion().boundingRect() == ready.save_bar.result_button.rect()


def test_a_result_that_does_not_follow_says_when_it_is_out_of_date(ready):
    wait_idle(ready)
    ready.advanced.live.setChecked(False)
    ready.seeds.value.data_setitem(SPOT, 3)
    wait_idle(ready)
    assert (ready.state.result.latest.data[9, 20, 2], "Solve afresh" in ready.hint.text()) == (1, True)
    click(ready.method_bar.afresh_button)
    wait_idle(ready)
    assert (ready.state.result.latest.data[9, 20, 2], "Solve afresh" in ready.hint.text()) == (3, False)


def test_the_last_whole_result_comes_back_after_a_solve_that_ended_half_way(ready):
    wait_idle(ready)
    ready.do.loop.solve_afresh()
    ready.do.results.show_plane(0, (0, 5), 0 * TRUTH[5])
    assert ready.state.result.latest is None
    ready.do.cancel()
    assert np.array_equal(ready.state.result.latest.data, TRUTH)


def test_run_always_gives_a_new_layer_that_is_never_written_to(ready, viewer):
    wait_idle(ready)
    live, kept = ready.state.result.latest, ready.run().result()
    assert (names(viewer), live.visible) == (["scan", "scan result", "scan segmentation", "seeds"], False)
    ready.seeds.value.data_setitem(SPOT, 3)
    wait_idle(ready)
    assert (ready.state.result.latest, live.visible, kept.visible, len(viewer.layers)) == (live, True, False, 4)
    assert (live.data[9, 20, 2], np.array_equal(kept.data, TRUTH)) == (3, True)


def test_a_result_is_not_taken_for_that_of_an_image_chosen_meanwhile(ready, viewer):
    future, worker = frozen_run(ready)
    ready.image.value = viewer.add_image(-IMAGE, name="other")
    worker.resume()
    assert (future.result().name, ready.state.result.latest) == ("scan segmentation", None)


def test_controls_and_state_follow_each_other(ready, viewer):
    state, advanced, table = ready.state, ready.advanced, ready.labels.table
    state.restore({"smoothness": 2, "exact": True, "order": (3, 2), "connected": True, "slice_axis": 2}, None)
    assert (advanced.fields["smoothness"].get(), advanced.fields["exact"].get(), advanced.order.text()) == (
        2,
        True,
        "3 2",
    )
    assert (ticked(table, CONNECTED), ready.advanced.scope.currentText()) == ([1, 2, 3], "Every slice, along axis 2")
    advanced.order.setText("1 2")
    advanced.fields["smoothness"].auto.setChecked(True)
    click_cell(table, 2, CONNECTED)
    assert state.settings() == {"exact": True, "order": (1, 2), "connected": (1, 3), "slice_axis": 2}
    other = viewer.add_image(IMAGE, name="other")
    state.scan.channels, state.scan.mask = (other,), other
    assert (advanced.channel_list.item(1).checkState().name, ready.mask.value) == ("Checked", other)
    viewer.layers.remove(other)
    assert (state.scan.channels, state.scan.mask, ready.mask.value) == ((), None, None)


def test_the_docstrings_examples_run(display):
    from napari_lscut.gui import scripting
    from napari_lscut.gui.contributions import widget

    for module in (scripting, widget):
        failed, attempted = doctest.testmod(module)
        assert (failed, attempted > 0) == (0, True)
    settle()  # or under PySide6 the closed window is deleted while the next test opens a file


def test_the_solver_warms_up_before_any_scan_and_shows_how_far_it_has_compiled(viewer, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    widget, shares = add_widget(viewer), set()
    wait_until(lambda: list(tmp_path.rglob("*.nbi")))
    image, seeds, _ = blocks()
    viewer.add_image(image)
    viewer.add_labels(seeds)
    widget.state.status.events.progress.connect(lambda now: now and now.name == "Compiling" and shares.add(now.done))
    wait_until(lambda: len(shares) > 2)
    assert 0 < min(shares) < max(shares) < 1
    widget.close()
