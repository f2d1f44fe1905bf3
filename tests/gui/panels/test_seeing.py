"""The three planes, and what is drawn over them."""

import nibabel as nib
import numpy as np
import pytest
from driving import aim_at, choose, click, drag, drag_through, panes, pixels, press, settle, wait_idle, wait_until
from scenes import OBLIQUE, PLAIN, blocks, organs, save

IMAGE, SEEDS, TRUTH = blocks()
UPRIGHT = {"Axial": "RLAP", "Coronal": "RLSI", "Sagittal": "APSI"}


def middle_of(marks):
    return np.argwhere(marks).mean(axis=0)[::-1]


def bright(widget, pane):
    picture = widget.viewer.screenshot(flash=False)[..., :3] if pane is widget.planes.canvas else pixels(pane)
    return (picture > 250).all(axis=2)


@pytest.mark.parametrize(
    ("reader", "affine"),
    [("napari-lscut", PLAIN), ("napari-lscut", OBLIQUE[:, [2, 0, 1, 3]] * [1, -1, 1, 1]), ("napari-nifti", PLAIN)],
)
def test_the_letters_tell_the_truth_and_each_plane_is_upright(reader, affine, viewer, widget, tmp_path):
    """The bright corner of the scan is at the patient's left, front and top."""
    from napari_lscut.gui.layers.planes import Anatomy
    from napari_lscut.gui.layers.screen import move_crosshair
    from napari_lscut.gui.layers.view import View

    codes, scan = nib.aff2axcodes(affine), np.zeros((20, 24, 16), np.float32)
    scan[tuple(slice(-5, None) if code in "LAS" else slice(5) for code in codes)] = 1
    scan[9, 9, 9] = 0.5  # so that no other order of the axes fits
    (image,) = viewer.open(save(tmp_path / "scan.nii", scan, affine), plugin=reader)
    wait_until(lambda: Anatomy.of(View.of(image)).known)
    anatomy, large = Anatomy.of(View.of(image)), []
    move_crosshair(viewer, image, np.argwhere(image.data == 1).mean(axis=0))
    for _ in range(3):
        viewer.reset_view()
        settle(0.2)
        for axis, pane in panes(widget).items():
            sides, (x, y) = pane.plane().sides(anatomy), middle_of(bright(widget, pane))
            towards = sides[int(x > pane.width() / 2)] + sides[2 + int(y > pane.height() / 2)]
            assert set(towards) <= set("LAS")
            assert sides == UPRIGHT[anatomy.title(axis)] or (reader != "napari-lscut" and pane is widget.planes.canvas)
        assert len(panes(widget)) == 3
        large.append(anatomy.title(widget.planes.canvas.plane().axis))
        viewer.dims.roll()
    assert set(large) == set(UPRIGHT)


def test_a_scan_with_no_position_has_no_letters(ready):
    from napari_lscut.gui.layers.planes import Anatomy
    from napari_lscut.gui.layers.view import View

    settle()
    assert [pane.plane().sides(Anatomy.of(View.of(ready.image.value))) for pane in panes(ready).values()] == [""] * 3


def test_the_planes_are_linked_and_each_takes_the_brush(viewer, widget):
    viewer.add_image(IMAGE, scale=(2, 1, 1), translate=(3, -8, 5))
    click(widget.tool_bar.buttons["brush"])
    seeds = widget.seeds.value
    seeds.brush_size = 1
    settle()
    aim_at(widget, (6, 9, 4))
    assert ([panes(widget)[axis].plane().index for axis in range(3)], seeds.data.any()) == ([6, 9, 4], False)
    drag(viewer, seeds, (3, 2), (3, 9))
    wait_idle(widget)
    assert "two planes below" in widget.hint.text()
    assert panes(widget)[1].plane().index == 3  # through the first stroke
    aim_at(widget, (6, 9, 4))
    expected = seeds.data.copy()
    drag_through(widget, 1, [(2, 9, 12), (5, 9, 12), (15, 9, 12)])
    drag_through(widget, 2, [(17, 5, 4), (17, 20, 4)])
    expected[2:16, 9, 12] = expected[17, 5:21, 4] = 1
    assert np.array_equal(seeds.data, expected)
    assert "two planes below" not in widget.hint.text()
    pane = panes(widget)[2]
    x, y = pane.plane().screen((17, 16, 4)).astype(int)
    assert np.abs(pixels(pane)[y, x] - seeds.get_color(1)[:3] * 255).max() < 30
    press(viewer, "Z", control=True)
    expected[17, 5:21, 4] = 0
    seeds.mode = "erase"
    drag_through(widget, 1, [(2, 9, 12), (4, 9, 12)])
    expected[2:5, 9, 12] = 0
    assert np.array_equal(seeds.data, expected)


@pytest.mark.parametrize("size", [1, 4, 7])
def test_the_brush_is_naparis_own(size, viewer, widget):
    viewer.add_image(IMAGE, scale=(2, 1, 1))
    click(widget.tool_bar.buttons["brush"])
    seeds = widget.seeds.value
    seeds.brush_size = size
    settle()
    voxel = (8, panes(widget)[1].plane().index, 14)
    drag_through(widget, 1, [voxel])
    ours = seeds.data.copy()
    seeds.undo()
    widget.do.view_controls.show_plane(1)
    seeds.paint(voxel, 1)
    assert (np.array_equal(ours, seeds.data), ours.any()) == (True, True)


def test_a_small_plane_takes_clicks_the_wheel_and_a_double_click(viewer, widget):
    from qtpy.QtCore import QPoint, QPointF, Qt
    from qtpy.QtGui import QWheelEvent
    from qtpy.QtTest import QTest
    from qtpy.QtWidgets import QApplication

    image = viewer.add_image(IMAGE, scale=(2, 1, 1), translate=(3, -8, 5))
    clicks = widget.seeds.value = viewer.add_points(ndim=3, size=1)
    click(widget.labels.add_button)
    settle()
    pane = panes(widget)[1]
    index, spot = pane.plane().index, QPointF(40, 50)
    drag_through(widget, 1, [(4, index, 9)])
    assert (image.world_to_data(clicks.data[0]).tolist(), widget.state.labels.painted) == ([4, index, 9], {1: 1})
    before = pane.plane()
    for keys in (Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.NoModifier):
        turn = (QPoint(), QPoint(0, 240), Qt.MouseButton.NoButton, keys, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(pane, QWheelEvent(spot, spot, *turn))
    assert pane.plane().voxel(40, 50) == pytest.approx(np.add(before.voxel(40, 50), (0, 2, 0)))
    assert pane.plane().to_screen[0, 1] > 1.5 * before.to_screen[0, 1]
    QTest.mouseDClick(pane, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ShiftModifier)
    assert (viewer.dims.order, widget.planes.canvas.plane().index) == ((1, 0, 2), index + 2)


def test_window_outlines_and_surface(ready, viewer):
    from qtpy.QtCore import QPoint, QPointF, Qt
    from qtpy.QtTest import QTest

    state, image = ready.state, ready.image.value
    choose(ready.view_bar.window_button.menu(), "CT lung")
    assert image.contrast_limits == [-1350, 150]
    choose(ready.view_bar.window_button.menu(), "Fit")
    assert (80 < image.contrast_limits[0] < 100 < 220 < image.contrast_limits[1] < 240, state.display.window) == (
        True,
        None,
    )
    state.labels.background = 1
    result = ready.run().result()
    for contour in (1, 0):
        press(viewer, "O")
        assert (result.contour, ready.view_bar.outlines.isChecked()) == (contour, bool(contour))
    for label, colour in ((2, "#20e020"), (3, "#a020e0")):
        state.labels.restyle(label, state.labels.names[label]._replace(colour=colour))
    ready.view_bar.surface.click()
    wait_until(lambda: state.display.surface)
    settle()
    voxels, corners, pane = state.display.surface.voxels, np.argwhere(TRUTH > 1), ready.planes.surface
    assert np.allclose([voxels.min(0), voxels.max(0)], [corners.min(0) - 0.5, corners.max(0) + 0.5], atol=0.3)
    assert (viewer.dims.ndisplay, len(panes(ready)), all(side.isVisible() for side in ready.planes.sides)) == (
        2,
        3,
        True,
    )

    def green_and_purple():
        picture = pixels(pane).astype(int)
        return [middle_of((picture[..., one, None] > np.delete(picture, one, 2) + 20).all(axis=2)) for one in (1, 2)]

    green, purple = green_and_purple()
    assert (purple > green).all()  # from the front, what lies to the patient's left and lower is right and lower
    click(pane, QPointF(*purple).toPoint())
    near = tuple(slice(max(at - 1, 0), at + 2) for at in viewer.dims.current_step)
    assert set(TRUTH[near].ravel()) == {1, 3}
    QTest.mousePress(pane, Qt.MouseButton.LeftButton, pos=QPoint(5, 50))
    QTest.mouseMove(pane, QPoint(265, 50))
    QTest.mouseRelease(pane, Qt.MouseButton.LeftButton, pos=QPoint(265, 50))
    green, purple = green_and_purple()
    assert (purple > green).tolist() == [False, True]  # from behind
    result.data_setitem(np.nonzero(TRUTH == 3), 0)
    wait_until(lambda: 3 not in state.display.surface.labels)


def test_a_change_lights_up_and_one_out_of_sight_is_warned_of(viewer, widget):
    image, strokes, _ = organs()
    viewer.add_image(image)
    seeds, state = viewer.add_labels(strokes * (strokes != 3), name="seeds"), widget.state
    wait_idle(widget)
    for aim, label in (((14, 42, 16), 5), ((35, 3, 3), 6)):
        aim_at(widget, aim)
        before = state.result.live_layer.data.copy()
        seeds.data_setitem((np.full(5, 14), np.arange(40, 45), np.full(5, 16)), label)
        wait_idle(widget)
        changed = before != state.result.live_layer.data
        assert f"Changed {changed.sum() / 1000:.3g} mL" in widget.status.text()
        assert ("out of sight" in widget.status.text()) == (label == 6)
    click(widget.result_bar.buttons["Show change"])
    assert changed[viewer.dims.current_step]
    pane = panes(widget)[1]
    lit = pixels(pane)
    wait_until(lambda: not state.display.show_change)
    plane = changed[:, pane.plane().index]
    expected = pane.plane().screen(np.insert(np.argwhere(plane).mean(axis=0), 1, 0))
    assert middle_of((lit != pixels(pane)).any(axis=2)) == pytest.approx(expected, abs=2)


def test_where_next_puts_a_ring_on_the_place(ready, viewer):
    uncertain = IMAGE.copy()
    uncertain[6:10, 15:20, 5:10] = 130
    ready.image.value.data = uncertain
    ready.seeds.value.data[6:10, 15:20, 5:10] = 0
    ready.run().result()
    ready.do.loop.jump_to_uncertain().result()
    pane = panes(ready)[2]
    ring = (np.abs(pixels(pane).astype(int) - (0, 240, 192)) < 12).all(axis=2)
    assert middle_of(ring) == pytest.approx(pane.plane().screen(viewer.dims.current_step), abs=2)
    ready.seeds.value.paint(viewer.dims.current_step, 4)
    settle()
    assert ready.state.display.marker is None


def test_advanced_shows_only_what_applies(ready):
    ready.sections["Advanced"].expand()
    fields = ready.advanced.fields

    def hidden():
        return {name for name, field in fields.items() if not field.isVisibleTo(ready)}

    assert hidden() == {"intra_links", "sparse_links", "locality", "shares", "truncation", "tensor"}
    ready.state.options.set_options(method="paper", contrast="none", prior="truncated-linear")
    assert hidden() == {"beta", "tensor"}
    ready.state.options.set_options(method="ls", sparse_links=True)
    assert "sparse_links" not in hidden()


def test_closing_the_widget_takes_its_planes_away(ready, viewer):
    settle()
    canvas = ready.planes.canvas.parentWidget()
    height = canvas.height()
    viewer.window.remove_dock_widget(ready)
    settle(0.2)
    viewer.dims.set_current_step(0, 3)
    viewer.layers.pop()
    assert canvas.height() > 1.4 * height
