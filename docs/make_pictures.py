"""Makes the tutorial's pictures. Given a folder, it writes every state of the widget there, in both themes."""

import sys
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QDialog

import napari_lscut as lscut
from napari_lscut.experiments.phantoms import draw_strokes
from napari_lscut.gui.contributions.samples import brain_sample
from napari_lscut.io.label_tables import PRESETS

SLICE = 100
TUTORIAL = ("1-open", "2-paint", "3-live", "4-check")


def walk_through(folder: Path, theme: str, every_state: bool) -> None:
    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.window.set_geometry(0, 0, 1366, 768)
    widget = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]

    def picture(name: str, wait: bool = True) -> None:
        QTest.qWait(400 if wait else 50)
        while wait and widget.state.busy:
            QTest.qWait(200)
        QTest.qWait(600 if wait else 0)
        if every_state or name in TUTORIAL:
            path = folder / (f"{theme}-{name}.png" if every_state else f"{name}.png")
            QApplication.primaryScreen().grabWindow(0).save(str(path))
            Image.open(path).convert("RGB").quantize(255, dither=Image.Dither.NONE).save(path, optimize=True)
        for dialog in widget.findChildren(QDialog):
            dialog.close()

    picture("0-empty")
    (image, image_options, _), (mask, mask_options, _), (strokes, _, _) = brain_sample()
    viewer.add_image(image, **image_options)
    viewer.add_labels(mask, **mask_options)
    picture("1-open")
    widget.do.start_painting()
    widget.run()
    picture("error")
    widget.state.say("")
    widget.state.rename(PRESETS["brain"])
    shown = lscut.segment(image, strokes, mask=mask).labels[SLICE]
    strokes[SLICE] = draw_strokes(shown, np.random.default_rng(1), strokes=4)
    widget.seeds.value.data = strokes
    widget.do.painting.paint_with(2)
    viewer.dims.set_current_step(0, SLICE)
    picture("2-paint")
    widget.run_bar.live.setChecked(True)
    picture("running", wait=False)
    picture("3-live")
    widget.check.reference.value = widget.do.loop.apply().result()
    picture("applied")
    for section in widget.sections.values():
        section.expand(animate=False)
    widget.check.doubt.setChecked(True)
    picture("4-check")
    widget.scroller.ensureWidgetVisible(widget.advanced.channel_list)
    widget.advanced.fields["smoothness"].set(3)
    widget.advanced.edit_prior()
    picture("prior")
    widget.do.comparing.start().result()
    picture("compared")
    widget.check.show_histogram()
    picture("histogram")
    widget.close()
    viewer.close()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        for one in ("dark", "light"):
            walk_through(Path(sys.argv[1]), one, every_state=True)
    else:
        walk_through(Path(__file__).parent / "images", "dark", every_state=False)
