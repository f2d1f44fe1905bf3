"""Makes the pictures of the widget. Given a folder, it writes every state of the widget there, in both themes."""

import os
import sys
import tempfile
from pathlib import Path

import napari
import numpy as np
from PIL import Image
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QDialog

from napari_lscut.gui.layers.screen import camera_of, move_crosshair
from napari_lscut.io.samples import sample

CROSSHAIR = (100, 105, 84)
IN_DOCS = ("1-open", "2-paint", "3-live", "4-finish", "5-study")


def three_patients(folder: Path) -> None:
    """Copies of the sample brain."""
    folder.mkdir()
    for name in ("anon-01", "anon-02", "anon-03"):
        (folder / f"{name}.nii.gz").write_bytes(sample("brain_t1").read_bytes())


def ventricle_strokes(widget, planes: int) -> None:
    """Dabs in the lateral ventricles and lines around them, on the first `planes` planes through the crosshair."""
    seeds = widget.seeds.value
    axial = [
        (1, (100, 88, 90), (100, 104, 93)),
        (1, (100, 88, 106), (100, 104, 103)),
        (1, (100, 134, 84), (100, 143, 76)),
        (1, (100, 134, 112), (100, 143, 120)),
        (255, (100, 70, 66), (100, 180, 56)),
        (255, (100, 80, 118), (100, 130, 118)),
        (255, (100, 88, 81), (100, 124, 84)),
        (255, (100, 40, 98), (100, 74, 98)),
    ]
    others = [
        (1, (94, 105, 89), (97, 105, 92)),
        (255, (50, 105, 98), (85, 105, 98)),
        (255, (116, 105, 50), (116, 105, 146)),
        (255, (72, 50, 84), (78, 180, 84)),
        (255, (130, 70, 84), (140, 190, 84)),
        (255, (20, 20, 84), (20, 60, 84)),
    ]
    for label, start, end in axial + others * (planes > 1):
        voxels = np.rint(np.linspace(start, end, 300)).astype(int)
        for shift in [0, *np.eye(3, dtype=int)[np.not_equal(voxels, CROSSHAIR).any(axis=0)]]:
            seeds.data_setitem(tuple((voxels + shift).T), label)


def walk_through(folder: Path, theme: str, every_state: bool, scratch: Path) -> None:
    viewer = napari.Viewer()
    viewer.theme = theme
    viewer.window.set_geometry(0, 0, 1366, 768)
    widget = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]
    state, do = widget.state, widget.do

    def picture(name: str, wait: bool = True) -> None:
        QTest.qWait(400 if wait else 80)
        while wait and state.status.busy:
            QTest.qWait(200)
        QTest.qWait(1200 if wait else 0)
        if every_state or name in IN_DOCS:
            path = folder / (f"{theme}-{name}.png" if every_state else f"{name}.png")
            QApplication.primaryScreen().grabWindow(0).save(str(path))
            Image.open(path).convert("RGB").quantize(255, dither=Image.Dither.NONE).save(path, optimize=True)
        for dialog in widget.findChildren(QDialog):
            dialog.close()

    def unfold(title: str | None) -> None:
        for one, section in widget.sections.items():
            section.button.setChecked(one == title)

    picture("0-empty")
    three_patients(patients := scratch / theme)
    do.opener.ask({Path("a"): "2 T1 MPRAGE, 176 images", Path("b"): "5 T2 FLAIR, 32 images"}, print)
    picture("series")
    do.opener.open(patients / "anon-01.nii.gz").result()
    picture("1-open")
    do.start_painting()
    widget.run()
    picture("error")
    state.labels.restyle(1, state.labels.names[1]._replace(name="Ventricles"))
    move_crosshair(viewer, state.scan.image, CROSSHAIR)
    ventricle_strokes(widget, 1)
    picture("one-plane")
    ventricle_strokes(widget, 3)
    move_crosshair(viewer, state.scan.image, CROSSHAIR)
    camera_of(viewer).zoom *= 1.5
    picture("2-paint")
    state.options.live = True
    picture("running", wait=False)
    picture("3-live")
    unfold("Finish")
    state.display.outlines = True
    do.shape_tools.keep_largest().result()
    do.shape_tools.smooth(1).result()
    picture("changed", wait=False)
    do.edits.toggle_approval()
    QTest.qWait(2000)
    picture("4-finish")
    state.display.outlines = False
    if every_state:
        state.display.show_surface = True
        picture("surface")
        state.display.show_surface = False
        widget.check.reference.value = do.loop.apply().result()
        unfold("Check")
        state.options.show_uncertainty = True
        picture("uncertainty")
        do.loop.jump_to_uncertain()
        picture("where-next")
        state.options.show_uncertainty = False
        do.comparison.start().result()
        picture("compared")
        widget.check.show_histogram()
        picture("histogram")
        unfold("Advanced")
        QTest.qWait(200)
        widget.scroller.verticalScrollBar().setValue(330)
        picture("advanced")
        widget.advanced.edit_prior()
        picture("prior")
    unfold(None)
    viewer.layers.clear()
    do.study.open(patients).result()
    picture("study-new")
    for _ in range(2):
        state.labels.restyle(1, state.labels.names[1]._replace(name="Ventricles"))
        move_crosshair(viewer, state.scan.image, CROSSHAIR)
        ventricle_strokes(widget, 3)
        picture("5-study")
        do.study.next()
        picture("study-next")
    if every_state:
        do.setup.make_mask("brain")
        picture("mask")
        do.study.next()
        picture("study-end")
        do.study.leave()
        viewer.open_sample("napari-lscut", "ellipses")
        picture("2d")
        state.patients.recoverable, state.patients.last_study = (patients / "lost.lscut",), patients
        viewer.layers.clear()
        picture("recover")
    viewer.close()


if __name__ == "__main__":
    for one in (sys.argv[2:] or ("dark", "light")) if len(sys.argv) > 1 else ("dark",):
        with tempfile.TemporaryDirectory() as made:
            os.environ["LSCUT_CACHE"] = made  # so that nothing of the user's own is offered for recovery
            target = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "images"
            walk_through(target, one, len(sys.argv) > 1, Path(made))
