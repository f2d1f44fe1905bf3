"""Units, frames, saved work, the copy after a crash, and going from one image to another."""

import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
from driving import add_widget, answer_file_dialogs, choose, click, settle, wait_idle, wait_until
from scenes import PLAIN, blocks, load, save

from napari_lscut.work.saved_work import read_work

IMAGE, SEEDS, TRUTH = blocks()
OURS = "napari-lscut"


def copies():
    return list(Path(os.environ["LSCUT_CACHE"]).glob("recovery/*.lscut"))


@pytest.fixture
def opened(viewer, widget, tmp_path):
    viewer.open([save(tmp_path / "scan.nii", IMAGE), save(tmp_path / "seeds.nii", SEEDS)], plugin=OURS)
    return widget


@pytest.mark.parametrize("when", ["before the run", "after it"])
def test_units_count_everywhere(when, viewer, widget, tmp_path):
    tifffile.imwrite(tmp_path / "stack.tif", IMAGE)
    (image,) = viewer.open(tmp_path / "stack.tif", plugin=OURS)
    click(widget.tool_bar.buttons["brush"])
    widget.seeds.value.data = SEEDS
    if when == "after it":
        widget.run().result()
    image.units, image.scale = "um", (4, 1, 1)
    if when == "before the run":
        widget.run().result()
    expected = (TRUTH == 2).sum() * 4e-12
    assert widget.state.result.millilitres[2] == pytest.approx(expected, rel=1e-6, abs=0)
    assert widget.state.result.latest.units == widget.seeds.value.units == image.units
    widget.do.exports.save_result(tmp_path / "out.nii").result()
    widget.do.exports.save_measures(tmp_path / "out.csv").result()
    assert nib.load(tmp_path / "out.nii").header.get_zooms() == pytest.approx((0.001, 0.001, 0.004))
    assert float((tmp_path / "out.csv").read_text().splitlines()[2].split(",")[3]) == pytest.approx(
        expected, rel=1e-6, abs=0
    )


def test_layers_in_other_units_meet_as_napari_shows_them(viewer, widget):
    viewer.add_image(IMAGE, scale=(2, 1, 1), units="mm")
    viewer.add_labels(SEEDS, name="seeds", scale=(2000, 1000, 1000), units="um")
    widget.mask.value = viewer.add_shapes([[[0, 0], [23000, 13000]]], shape_type="rectangle", units="um")
    viewer.dims.set_point(0, 10_000)
    widget.advanced.scope.setCurrentText("Current slice only")
    wanted = (np.indices(TRUTH.shape)[0] == 5) & (np.arange(16) < 14)
    assert np.array_equal(widget.run().result().data, TRUTH * wanted)
    assert widget.state.result.millilitres[2] == pytest.approx((TRUTH * wanted == 2).sum() * 0.002)


@pytest.mark.parametrize("source", ["file", "axis label"])
def test_a_2d_time_series_has_the_control_for_frames(source, viewer, widget, tmp_path):
    image, strokes, truth = blocks((40, 44))
    if source == "file":
        viewer.open(save(tmp_path / "cine.nii", np.stack([image, -image, image], axis=2)[:, :, None]), plugin=OURS)
        strokes, truth = (
            viewer.open(save(tmp_path / f"{n}.nii", one[..., None]), plugin=OURS)[0].data
            for n, one in enumerate((strokes, truth))
        )
        del viewer.layers[1:]
    else:
        viewer.add_image(np.stack([image, -image, image]), axis_labels=("t", "y", "x"))
    click(widget.tool_bar.buttons["brush"])
    settle()
    assert (widget.inputs.frames.isVisible(), not widget.advanced.scope.isHidden()) == (True, False)
    widget.seeds.value.data[1] = strokes
    widget.inputs.frames.setCurrentText("Every frame")
    assert np.array_equal(widget.run().result().data.squeeze(), [truth] * 3)


def test_frames_as_channels_are_saved_as_one_volume(viewer, widget, tmp_path):
    viewer.open(
        [save(tmp_path / "dwi.nii", np.stack([IMAGE, -IMAGE], 3)), save(tmp_path / "seeds.nii", SEEDS)], plugin=OURS
    )
    widget.inputs.frames.setCurrentText("Frames as channels")
    result = widget.run().result()
    result.save(str(tmp_path / "a.nii"), plugin=OURS)
    assert np.array_equal(load(tmp_path / "a.nii"), TRUTH)
    result.data_setitem(tuple(np.array([[1], [0], [0], [0]])), 3)
    widget.do.exports.save_result(tmp_path / "b.seg.nrrd").result()
    widget.do.exports.save_result(tmp_path / "b.nii").result()
    assert (load(tmp_path / "b.nii") != TRUTH).sum() == 1


def test_everything_comes_back_from_saved_work(opened, viewer, tmp_path):
    state, image = opened.state, opened.image.value
    (second,) = viewer.open(save(tmp_path / "t2.nii", -IMAGE), plugin=OURS)
    opened.image.value = image
    state.scan.channels = (
        second,
        viewer.add_image(image.data * 2, name="doubled", scale=image.scale, translate=image.translate),
    )
    image.scale = (4, 3, 2)
    image.contrast_limits = (120, 200)
    state.scan.start = viewer.add_labels(
        np.ones_like(state.scan.seeds.data), scale=image.scale, translate=image.translate
    )
    state.scan.mask = viewer.add_shapes(
        [[[0, 0], [22, 17]]], shape_type="rectangle", scale=(3, 2), translate=image.translate[1:]
    )
    state.labels.connected = frozenset({3})
    result = opened.run().result()
    result.paint((8, 3, 3), 3)
    opened.do.work.save(tmp_path / "a.lscut").result()
    before = result.data.copy(), state.result.held.edited, state.result.millilitres, state.settings()
    fresh = opened.run().result().data.copy()
    viewer.layers.clear()
    opened.do.work.open(tmp_path / "a.lscut").result()
    assert (state.scan.image.scale.tolist(), state.scan.image.contrast_limits) == ([4, 3, 2], [120, 200])
    assert ([layer.name for layer in state.scan.channels], (state.scan.start.data == 1).all()) == (
        ["t2", "doubled"],
        True,
    )
    assert (
        np.array_equal(state.result.latest.data, before[0]),
        np.array_equal(state.result.held.edited, before[1]),
    ) == (True, True)
    assert (state.result.millilitres, state.settings()) == (pytest.approx(before[2]), before[3])
    assert np.array_equal(opened.run().result().data, fresh)


def test_deleting_every_layer_under_live_gives_the_opening_state(ready, viewer):
    for order in ("clear", "selection", "from the bottom"):
        ready.check.uncertainty.setChecked(True)
        wait_idle(ready)
        assert len(viewer.layers) == 4
        if order == "selection":
            viewer.layers.select_all()
            viewer.layers.remove_selected()
        while order == "from the bottom" and len(viewer.layers):
            viewer.layers.pop(0)
        viewer.layers.clear()
        wait_idle(ready)
        assert (len(viewer.layers), ready.hint.text()[:11], ready.status.text()) == (0, "Open a scan", "")
        assert not (ready.planes.isVisible() or ready.labels.isVisible() or ready.state.result.millilitres)
        viewer.add_image(IMAGE, name="scan")
        viewer.add_labels(SEEDS, name="seeds")


def test_the_widget_follows_the_next_patient_and_keeps_the_last_ones_work(opened, viewer, tmp_path, monkeypatch):
    state, first, strokes = opened.state, opened.image.value, opened.seeds.value
    state.labels.restyle(2, state.labels.names[2]._replace(name="Liver"))
    state.labels.background = 1
    wait_idle(opened)
    result = state.result.live_layer
    opened.do.edits._timer.setInterval(10**6)  # the next scan comes before the edit has been noticed
    result.paint((8, 3, 3), 3)
    before = result.data.copy()
    viewer.open(save(tmp_path / "next.nii", IMAGE[::-1]), plugin=OURS)
    wait_idle(opened)
    assert (state.scan.image.name, state.scan.seeds, state.result.latest, strokes.visible) == (
        "next",
        None,
        None,
        False,
    )
    assert (result in viewer.layers, opened.hint.text()) == (True, "Click in the middle of “Liver”.")
    click(opened.tool_bar.buttons["brush"])
    assert (state.labels.names[2].name, state.labels.background, state.labels.painted) == ("Liver", 1, {})
    second = state.scan.seeds
    opened.image.value = first
    wait_idle(opened)
    assert (state.scan.seeds, strokes.visible, second.visible, bool(state.result.held)) == (strokes, True, False, True)
    assert np.array_equal(state.result.latest.data, before)
    answer_file_dialogs(monkeypatch, save(tmp_path / "third.nii.gz", IMAGE, PLAIN * [2, 2, 2, 1]))
    choose(opened.inputs.open_button.menu(), "Scan")
    wait_idle(opened)
    assert (state.scan.image.name, state.scan.seeds) == ("third", None)
    opened.image.value = viewer.layers["next"]
    assert state.scan.seeds is second


def test_open_asks_which_series_is_wanted(viewer, widget, series, tmp_path, monkeypatch):
    from qtpy.QtWidgets import QDialog, QListWidget

    series(tmp_path / "a")
    series(tmp_path / "a", IMAGE[..., :5], number=2)
    answer_file_dialogs(monkeypatch, tmp_path / "a")
    choose(widget.inputs.open_button.menu(), "DICOM folder")
    wait_idle(widget)
    listed = (dialog := widget.inputs.findChild(QDialog)).findChild(QListWidget)
    assert listed.count() == 2
    listed.setCurrentRow(1)
    dialog.accept()
    wait_idle(widget)
    assert [(layer.name, sorted(layer.data.shape)) for layer in viewer.layers] == [("a", [5, 20, 24])]
    widget.do.opener.open(tmp_path / "absent.nii").exception()
    assert "does not exist" in widget.status.text()


@pytest.mark.parametrize(
    "ending", ["untouched", "saved", "saved, and solved again", "unsaved", "saved, and painted on"]
)
def test_a_copy_is_left_only_of_unsaved_strokes(ending, opened, viewer, tmp_path):
    seeds = opened.seeds.value
    if ending != "untouched":
        seeds.paint((3, 3, 3), 2)
        wait_until(copies)
    if ending.startswith("saved"):
        opened.do.work.save(tmp_path / "a.lscut").result()
    if "again" in ending:
        opened.run().result()
    if "painted on" in ending:
        seeds.paint((9, 9, 9), 3)
    else:
        settle(1.3)
    viewer.layers.clear()  # as napari does when it closes
    opened.close()
    left = [np.array_equal(read_work(path).seeds, seeds.data) for path in copies()]
    assert left == [True] * (ending in ("unsaved", "saved, and painted on"))


def test_a_message_goes_with_its_cause(viewer, widget):
    def gone_after(fail, fix):
        fail()
        wait_idle(widget)
        had = widget.state.status.message.problem
        fix()
        settle()
        return had and not widget.status.isVisible()

    assert gone_after(widget.run, lambda: viewer.add_image(IMAGE))
    assert gone_after(widget.run, widget.do.new_seeds)
    assert gone_after(widget.run, lambda: setattr(widget.seeds.value, "data", SEEDS))
    widget.advanced.order.setText("one")
    assert gone_after(widget.run, widget.advanced.order.clear)
    box = widget.mask.value = viewer.add_shapes(ndim=3)
    assert gone_after(widget.run, lambda: box.add_rectangles([[3, 0, 0], [3, 0, 15], [3, 23, 15], [3, 23, 0]]))
    widget.run().result()
    compare = lambda: widget.state.status.attempt(widget.do.comparison.start)  # noqa: E731
    assert gone_after(compare, lambda: setattr(widget.check.reference, "value", widget.seeds.value))


def test_the_first_labels_compile_nothing(viewer):
    from numba.core import event

    widget = add_widget(viewer)
    viewer.add_image(IMAGE)
    with event.install_recorder("numba:compile") as compiled:
        click(widget.tool_bar.buttons["brush"])
        widget.seeds.value.data = SEEDS
        result = widget.run().result()
        settle()
    assert (compiled.buffer, type(result.colormap).__name__) == ([], "CyclicLabelColormap")
    assert np.allclose(result.get_color(1) * 255, (0xFF, 0x6A, 0x3D, 255))
