"""Each scan opens in a view of its own, and the controls tell the truth about the strokes."""

import numpy as np
import pytest
from driving import canvas_of, choose, click, pixels, settle, wait_idle, wait_until
from scenes import PLAIN, blocks, save

import napari_lscut as lscut
from napari_lscut.gui.layers.screen import visible_slice

IMAGE, SEEDS, TRUTH = blocks()


def pet():
    """A body with an SUV of 1, and a bladder of 60."""
    x, y, z = np.indices((60, 50, 31))
    body, bladder = np.hypot(x - 30, y - 25) < 20, np.linalg.norm([x - 30, y - 25, z - 5], axis=0) < 6
    return (np.random.default_rng(0).normal(1, 0.1, x.shape) * (body + 60 * bladder)).astype(np.float32)


@pytest.mark.parametrize("by", ["Open", "drop"])
@pytest.mark.parametrize("painted", [True, False])
def test_a_second_scan_gets_its_middle_slice_and_its_own_steps(by, painted, viewer, widget, tmp_path):
    far = np.diag([4.0, 4, 5, 1])
    far[:3, 3] = 300, -200, 700.7
    (first,) = viewer.open(save(tmp_path / "first.nii", IMAGE), plugin="napari-lscut")
    if painted:
        click(widget.tool_bar.buttons["brush"])
    viewer.dims.set_current_step(0, 3)
    path = save(tmp_path / "pet.nii", pet(), far)
    widget.do.opener.open(path).result() if by == "Open" else viewer.open(path, plugin="napari-lscut")
    settle()
    second = widget.state.scan.image
    assert (viewer.dims.nsteps[0], visible_slice(viewer, second), first.visible) == (31, (0, 15), False)
    assert (pixels(canvas_of(viewer).native).min(axis=2) > 40).mean() > 0.1
    viewer.dims.set_current_step(0, 22)
    click(widget.tool_bar.buttons["brush"])
    widget.state.scan.seeds.data = widget.state.scan.seeds.data + 1
    settle()
    assert (viewer.dims.nsteps[0], visible_slice(viewer, second)) == (31, (0, 22))
    widget.image.value = first
    assert (viewer.dims.nsteps[0], visible_slice(viewer, first), first.visible) == (16, (0, 3), True)


@pytest.mark.parametrize("other", [(16, 20, 24), (3, 16, 20, 24)])
@pytest.mark.parametrize("shape", [(40, 30), (8, 40, 30)])
def test_a_scan_with_fewer_axes_than_the_viewer_fills_the_canvas(viewer, widget, other, shape):
    viewer.add_image(np.zeros(other))
    second = viewer.add_image(np.ones(shape), contrast_limits=(0, 1), translate=np.full(len(shape), 900))
    settle()
    assert widget.state.scan.image is second
    assert (pixels(canvas_of(viewer).native).min(axis=2) > 200).mean() > 0.2


def test_pet_gets_a_usable_window_after_a_ct_and_keeps_the_one_that_it_is_given(widget, tmp_path):
    save(tmp_path / "a.nii", np.where(TRUTH > 1, IMAGE - 150, -1000))
    save(tmp_path / "b.nii", 5000 * pet())
    state, study = widget.state, widget.do.study

    def turn(action):
        action()
        wait_idle(widget)
        return state.scan.image.contrast_limits

    assert turn(lambda: study.open(tmp_path)) == [-160, 240]
    choose(widget.view_bar.window_button.menu(), "CT liver")
    low, high = fitted = turn(study.next)
    assert 0.2 < (5000 - low) / (high - low) < 0.8
    state.scan.seeds.paint((3, 3, 3), 1)
    turn(study.previous)
    assert turn(study.next) == fitted
    state.scan.image.contrast_limits = (0, 9000)
    turn(study.previous)
    assert turn(study.next) == [0, 9000]


@pytest.mark.parametrize("name", ["out.dcm", "rt.dcm", "out.nii.gz", "out.seg.nrrd"])
def test_labels_that_are_opened_as_a_scan_lie_over_it(name, viewer, widget, series, tmp_path):
    series(tmp_path / "ct")
    lscut.export(tmp_path / name, TRUTH - 1, tmp_path / "ct", rtstruct=name == "rt.dcm")
    image = widget.do.opener.open(tmp_path / "ct").result()
    layer = widget.do.opener.open(tmp_path / name).result()
    assert (type(layer).__name__, widget.state.scan.image, image.visible) == ("Labels", image, True)
    assert np.array_equal(layer.data, np.digitize(image.data, (130, 190)))
    assert np.allclose(layer.extent.world, image.extent.world)


@pytest.mark.parametrize("live", [True, False])
def test_the_table_is_empty_once_every_stroke_is_undone(live, viewer, widget, tmp_path):
    viewer.open(save(tmp_path / "scan.nii", IMAGE, PLAIN), plugin="napari-lscut")
    click(widget.tool_bar.buttons["brush"])
    for spot, label in (((3, 3, 3), 1), ((12, 18, 15), 255)):
        widget.state.scan.seeds.paint(spot, label)
    widget.run().result()
    widget.state.options.live = live
    wait_idle(widget)
    before = widget.state.result.millilitres
    for step in [widget.do.undo_stack.undo] * 2:
        step()
        wait_idle(widget)
    assert (bool(before), widget.state.result.millilitres) == (True, {})
    for step in [widget.do.undo_stack.redo] * 2:
        step()
    wait_idle(widget)
    assert widget.state.result.millilitres == pytest.approx(before)


def test_the_counts_follow_an_undo_on_a_hidden_layer(ready):
    state = ready.state
    for undo in (ready.do.undo_stack.undo, state.scan.seeds.undo):
        state.scan.seeds.visible = True
        state.scan.seeds.paint((3, 3, 3), 7)
        wait_until(lambda: 7 in state.labels.painted)
        state.scan.seeds.visible = False
        undo()
        wait_until(lambda: 7 not in state.labels.painted, 5)


def test_a_label_that_is_added_with_show_selected_on_gets_a_colour(ready):
    state = ready.state
    state.scan.seeds.show_selected_label = True
    click(ready.labels.add_button)
    state.scan.seeds.selected_label = 9
    state.scan.seeds.paint((3, 3, 3), 9)
    state.scan.seeds.selected_label = 1
    wait_until(lambda: 9 in state.labels.names)
    colours = [label.colour for label in state.labels.names.values()]
    assert ("#000000" in colours, len(set(colours))) == (False, 5)


@pytest.mark.parametrize("mode", ["erase", "fill"])
def test_the_right_button_does_nothing_with_naparis_tools(mode, ready, viewer):
    from qtpy.QtCore import QPoint, Qt
    from qtpy.QtTest import QTest

    ready.do.brush.choose_label(3)
    ready.state.scan.seeds.mode, ready.state.scan.seeds.brush_size = mode, 20
    settle()
    canvas, before = canvas_of(viewer).native, ready.state.scan.seeds.data.copy()
    QTest.mouseClick(canvas, Qt.MouseButton.RightButton, pos=canvas.rect().center())
    for step in range(0, 90, 10):
        QTest.mouseMove(canvas, canvas.rect().center() + QPoint(step, step))
        settle(0.03)
    assert np.array_equal(ready.state.scan.seeds.data, before)
