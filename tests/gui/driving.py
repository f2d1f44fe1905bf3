"""Works napari's window as a person would. Qt is imported late, since some machines cannot load it."""

import shutil
import subprocess
import time
import warnings

import numpy as np
import psutil


def settle(seconds=0.1):
    from qtpy.QtTest import QTest

    QTest.qWait(int(1000 * seconds))


def wait_until(condition, seconds=200):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        settle(0.01)


def wait_idle(widget):
    settle()
    wait_until(lambda: not (widget.state.status.busy or widget.do.study._is_moving()))


def click(control, point=None):
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    point = control.rect().center() if point is None else point
    QTest.mouseClick(control, Qt.MouseButton.LeftButton, pos=point)


def listed(table):
    return [int(table.item(row, 0).text()) for row in range(table.rowCount())]


def ticked(table, column):
    return [label for row, label in enumerate(listed(table)) if table.item(row, column).checkState().name == "Checked"]


def click_cell(table, label, column):
    from qtpy.QtCore import QPoint

    cell = table.visualItemRect(table.item(listed(table).index(label), column))
    click(table.viewport(), QPoint(cell.left() + 9, cell.center().y()))


def canvas_of(viewer):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return viewer.window._qt_viewer.canvas


def press(viewer, key, shift=False, control=False):
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    modifiers = Qt.KeyboardModifier.ShiftModifier if shift else Qt.KeyboardModifier.NoModifier
    modifiers |= Qt.KeyboardModifier.ControlModifier if control else Qt.KeyboardModifier.NoModifier
    QTest.keyClick(canvas_of(viewer).native, getattr(Qt.Key, f"Key_{key}"), modifiers)


def _on_canvas(viewer, layer, spots):
    from qtpy.QtCore import QPoint

    canvas, scale, shift = canvas_of(viewer), layer.scale[-2:], layer.translate[-2:]
    middle = np.array([canvas.native.height(), canvas.native.width()]) / 2
    rows = (spots * scale + shift - viewer.camera.center[-2:]) * viewer.camera.zoom + middle
    return [QPoint(round(x), round(y)) for y, x in rows]


def tap(viewer, layer, spot):
    click(canvas_of(viewer).native, _on_canvas(viewer, layer, np.array([spot]))[0])
    settle(0.15)


def drag(viewer, layer, start, end, *, by_x_server=False):
    """Moves the mouse with its button down, from one (row, column) of the layer's slice to another."""
    from qtpy.QtCore import Qt
    from qtpy.QtTest import QTest

    canvas, points = canvas_of(viewer), _on_canvas(viewer, layer, np.linspace(start, end, 6))
    for number, point in enumerate([*points, points[-1]]):
        step = "mousedown" if number == 0 else "mouseup" if number == len(points) else None
        if by_x_server:
            spot = canvas.native.mapToGlobal(point)
            subprocess.run(
                [shutil.which("xdotool"), "mousemove", str(spot.x()), str(spot.y()), *([step, "1"] if step else [])],
                check=True,
            )
        elif step:
            (QTest.mousePress if step == "mousedown" else QTest.mouseRelease)(
                canvas.native, Qt.MouseButton.LeftButton, pos=point
            )
        else:
            QTest.mouseMove(canvas.native, point)
        settle(0.08)


def panes(widget):
    """By the axis of the grid that each cuts."""
    return {pane.plane().axis: pane for pane in (widget.planes.canvas, *widget.planes.sides)}


def drag_through(widget, axis, voxels, button="Left", key="No"):
    """With the button down, over these voxels in whichever pane shows the slices along `axis`."""
    from qtpy.QtCore import QPointF, Qt
    from qtpy.QtTest import QTest

    pane = panes(widget)[axis]
    target = pane.parentWidget() if pane is widget.planes.canvas else pane
    points = [QPointF(*pane.plane().screen(voxel)).toPoint() for voxel in voxels]
    held = getattr(Qt.MouseButton, f"{button}Button"), getattr(Qt.KeyboardModifier, f"{key}Modifier")
    QTest.mousePress(target, *held, points[0])
    for point in points[1:]:
        QTest.mouseMove(target, point)
        settle(0.03)
    QTest.mouseRelease(target, *held, points[-1])
    settle(0.08)


def aim_at(widget, voxel):
    """Shift-clicks in two panes, which puts all three through the voxel."""
    for axis in (0, 1):
        drag_through(widget, axis, [voxel], key="Shift")


def pixels(widget):
    """RGB, as it is drawn."""
    from qtpy.QtGui import QImage

    picture = widget.grab().toImage().convertToFormat(QImage.Format.Format_RGBA8888)
    bits = picture.constBits()
    data = bits.asstring(picture.sizeInBytes()) if hasattr(bits, "asstring") else bytes(bits)
    return np.frombuffer(data, np.uint8).reshape(picture.height(), picture.width(), 4)[..., :3]


def add_widget(viewer):
    widget = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]
    settle()
    return widget


def workers():
    children = [child for child in psutil.Process().children() if child.status() != "zombie"]
    return [child for child in children if "napari_lscut._support.processes" in child.cmdline()]


def answer_file_dialogs(monkeypatch, path):
    from qtpy.QtWidgets import QFileDialog

    for name in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, name, lambda *arguments: (str(path), ""))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *arguments: str(path))


def choose(window, *titles):
    """Triggers a menu entry, by the start of each title on the way to it."""
    menu = window
    for title in titles:
        action = next(action for action in menu.actions() if action.text().replace("&", "").startswith(title))
        menu = action.menu()
    action.trigger()
