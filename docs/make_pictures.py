"""Makes the pictures of the widget, and the README's animation, by working napari with the mouse.

Given a folder, it writes every state of the widget there, in both themes.
"""

import os
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import napari
import numpy as np
from PIL import Image, ImageDraw
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QDialog

from napari_lscut.gui.layers.screen import camera_of, move_crosshair
from napari_lscut.io.samples import sample
from napari_lscut.work.recovery import Recovery

IN_DOCS = ("1-open", "2-click", "3-box", "4-finish", "5-study", "6-sheet")
# Voxels of the sample brain, as the viewer lays it out.
VENTRICLE, CEREBELLUM = (96, 100, 90), (148, 160, 70)
AROUND_CEREBELLUM = [(148, 136, 43), (148, 170, 100), (148, 204, 153)]
ARROW = np.array([(0, 0), (0, 24), (6, 19), (10, 28), (14, 26), (10, 17), (18, 17)])


class Tour:
    def __init__(self, folder: Path, theme: str, every_state: bool) -> None:
        self.viewer = napari.Viewer()
        self.viewer.theme = theme
        self.viewer.window.set_geometry(0, 0, 1366, 768)
        self.widget = self.viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]
        self.folder, self.theme, self.every_state = folder, theme, every_state
        self.frames: list[tuple[Image.Image, int]] = []
        self.pointer = np.array([700.0, 330])

    def wait(self) -> None:
        QTest.qWait(300)
        while self.widget.state.status.busy:
            QTest.qWait(100)
        self.widget.state.display.show_change = False
        QTest.qWait(700)

    def screen(self) -> Image.Image:
        with tempfile.TemporaryDirectory() as scratch:
            QApplication.primaryScreen().grabWindow(0).save(f"{scratch}/screen.bmp")
            return Image.open(f"{scratch}/screen.bmp").convert("RGB")

    def picture(self, name: str, wait: bool = True) -> None:
        self.wait() if wait else QTest.qWait(80)
        if self.every_state or name in IN_DOCS:
            path = self.folder / (f"{self.theme}-{name}.png" if self.every_state else f"{name}.png")
            self.screen().quantize(255, dither=Image.Dither.NONE).save(path, optimize=True)
        for dialog in self.widget.findChildren(QDialog):
            dialog.close()

    def film(self, milliseconds: int, to=None, steps: int = 1) -> None:
        """The screen as it is, while the pointer moves `to` a place on it."""
        screen, end = self.screen(), self.pointer if to is None else np.array([to.x(), to.y()])
        for place in np.linspace(self.pointer, end, steps + 1)[1:]:
            frame = screen.copy()
            ImageDraw.Draw(frame).polygon(list(map(tuple, ARROW + place)), "white", "black", 2)
            self.frames.append((frame, milliseconds))
        self.pointer = end

    def save_film(self) -> None:
        frames = [frame.resize((1024, 576), Image.Resampling.LANCZOS) for frame, _ in self.frames]
        palette = frames[-1].quantize(160)
        first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
        durations = [milliseconds for _, milliseconds in self.frames]
        first.save(self.folder / "click.gif", save_all=True, append_images=rest, duration=durations, loop=0)

    def press(self, button) -> None:
        self.film(70, button.mapToGlobal(button.rect().center()), 6)
        QTest.mouseClick(button, Qt.MouseButton.LeftButton)
        self.wait()

    def drag(self, *voxels, button=Qt.MouseButton.LeftButton) -> None:
        """In the large plane."""
        pane = self.widget.planes.canvas
        move_crosshair(self.viewer, self.widget.image.value, voxels[0])
        QTest.qWait(300)
        points = [QPointF(*pane.plane().screen(voxel)).toPoint() for voxel in voxels]
        self.film(70, pane.mapToGlobal(points[0]), 6)
        self.film(400)
        QTest.mousePress(pane.parentWidget(), button, pos=points[0])
        for point in points[1:]:
            QTest.mouseMove(pane.parentWidget(), point)
            QTest.qWait(200)
            self.film(250, pane.mapToGlobal(point))
        QTest.mouseRelease(pane.parentWidget(), button, pos=points[-1])

    def rename(self, name: str) -> None:
        labels = self.widget.state.labels
        labels.restyle(labels.brush_label, labels.names[labels.brush_label]._replace(name=name))

    def unfold(self, title: str | None) -> None:
        for one, section in self.widget.sections.items():
            section.button.setChecked(one == title)


def one_scan(tour: Tour, scan: Path) -> None:
    widget, do, state = tour.widget, tour.widget.do, tour.widget.state
    tour.picture("0-empty")
    do.opener.ask({Path("a"): "2 T1 MPRAGE, 176 images", Path("b"): "5 T2 FLAIR, 32 images"}, print)
    tour.picture("series")
    do.opener.open(scan)
    tour.picture("opening", wait=False)
    tour.picture("1-open")
    camera_of(tour.viewer).zoom *= 1.15
    tour.rename("Ventricles")
    tour.drag(VENTRICLE)
    tour.picture("running", wait=False)
    tour.picture("2-click")
    tour.film(1400)
    tour.press(widget.labels.add_button)
    tour.rename("Cerebellum")
    tour.press(widget.tool_bar.buttons["box"])
    tour.picture("new-label")
    tour.drag(*AROUND_CEREBELLUM)
    tour.wait()
    tour.film(1400)
    tour.press(widget.view_bar.surface)
    state.display.show_surface = True
    tour.picture("3-box")
    tour.film(2500)
    if not tour.every_state:
        tour.save_film()
    state.display.show_surface = False
    tour.unfold("Finish")
    state.display.outlines = True
    do.shape_tools.smooth(1).result()
    tour.picture("changed", wait=False)
    do.edits.toggle_approval()
    tour.picture("4-finish")
    state.display.outlines = False
    tour.unfold(None)


def other_states(tour: Tour) -> None:
    widget, do, state = tour.widget, tour.widget.do, tour.widget.state
    do.tools.choose("brush")
    widget.tool_bar.in_range.setChecked(True)
    tour.drag(CEREBELLUM, np.add(CEREBELLUM, (0, 4, 6)), button=Qt.MouseButton.RightButton)
    tour.picture("brush")
    widget.labels.edit_button.menu().popup(widget.labels.edit_button.mapToGlobal(QPointF(0, 24).toPoint()))
    tour.picture("edit")
    widget.labels.edit_button.menu().close()
    do.opener.open(Path("a folder") / ("with a long name " * 6) / "absent.nii")
    tour.picture("error")
    widget.check.reference.value = do.results.copy()
    tour.unfold("Check")
    state.options.show_uncertainty = True
    tour.wait()
    do.loop.jump_to_uncertain()
    tour.picture("where-next")
    state.options.show_uncertainty = False
    do.comparison.start().result()
    tour.picture("compared")
    widget.check.show_histogram()
    tour.picture("histogram")
    tour.unfold("Advanced")
    QTest.qWait(200)
    widget.scroller.verticalScrollBar().setValue(330)
    tour.picture("advanced")
    widget.advanced.edit_prior()
    tour.picture("prior")
    tour.unfold(None)
    do.tools.choose("click")


def study(tour: Tour, patients: Path) -> None:
    do, state = tour.widget.do, tour.widget.state
    tour.viewer.layers.clear()
    do.tools.choose("click")
    do.study.open(patients).result()
    tour.picture("study-new")
    tour.rename("Ventricles")
    tour.drag(VENTRICLE)
    tour.wait()
    do.study.next()
    tour.wait()
    while state.result.latest is None:
        QTest.qWait(200)
    tour.picture("5-study")
    tour.widget.study_bar.menu_button.menu().actions()[0].trigger()
    while len(state.patients.glances) < len(state.patients.listed):
        QTest.qWait(200)
    tour.picture("6-sheet")
    do.study.next()
    tour.wait()
    if tour.every_state:
        do.setup.make_mask("brain")
        tour.picture("mask")
        do.study.next()
        tour.picture("study-end")
        do.study.leave()
        tour.viewer.open_sample("napari-lscut", "ellipses")
        tour.picture("2d")
        tour.viewer.layers.clear()
        state.patients.recoverable = (Recovery(patients / "lost.lscut", "anon-02", datetime.now()),)
        state.patients.last_study = patients
        tour.picture("recover")


def main() -> None:
    every_state = len(sys.argv) > 1
    folder = Path(sys.argv[1]) if every_state else Path(__file__).parent / "images"
    for theme in (sys.argv[2:] or ("dark", "light")) if every_state else ("dark",):
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["LSCUT_CACHE"] = scratch  # so that nothing of the user's own is offered for recovery
            (patients := Path(scratch, "patients")).mkdir()
            for name in ("anon-01", "anon-02", "anon-03"):
                (patients / f"{name}.nii.gz").write_bytes(sample("brain_t1").read_bytes())
            tour = Tour(folder, theme, every_state)
            one_scan(tour, patients / "anon-01.nii.gz")
            if every_state:
                other_states(tour)
            study(tour, patients)
            tour.viewer.close()


if __name__ == "__main__":
    main()
