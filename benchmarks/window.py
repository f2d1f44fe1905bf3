"""The longest stall of napari's window at each step of a study. Needs a display."""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import napari
import nibabel
import numpy as np
import users
from cases import Case, Listed
from qtpy.QtCore import QEventLoop, QTimer
from running import Found, chosen_cases, each, parser, run

# napari draws a new layer within this many turns of the event loop.
DRAWING = 3
MEASURES = ("longest stall, s", "the window's own CPU, s", "napari adding or removing layers, s")


def wait(seconds: float) -> None:
    """QTest.qWait would hold the GIL under some bindings."""
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def measure(case: Case, listed: Listed) -> list[Found]:
    scratch, found = tempfile.TemporaryDirectory(), list[Found]()
    folder, os.environ["LSCUT_CACHE"] = Path(scratch.name), scratch.name
    for name, data in (("image", case.image), ("seeds", users.usual_strokes(case, 0))):
        nibabel.save(nibabel.Nifti1Image(data, np.diag([*case.spacing, 1])), folder / f"{name}.nii")
    (folder / "cohort.csv").write_text("id,image,seeds\na,image.nii,seeds.nii\nb,image.nii,seeds.nii")

    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1366, 768)
    widget = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")[1]
    state, do, timer = widget.state, widget.do, QTimer()
    ticks: list[tuple[float, float]] = []
    with_layers: set[int] = set()
    timer.timeout.connect(lambda: ticks.append((time.perf_counter(), time.thread_time())))
    timer.start(5)
    for event in (viewer.layers.events.inserted, viewer.layers.events.removed):
        event.connect(lambda: with_layers.update(range(len(ticks) - 1, len(ticks) + DRAWING)))
    wait(3)

    def step(title: str, act: Callable[[], object]) -> None:
        ticks[:] = [(time.perf_counter(), time.thread_time())]
        with_layers.clear()
        act()
        wait(0.3)
        while state.status.busy:
            wait(0.1)
        wait(1.5)  # for the statistics and the autosave
        gaps, theirs = np.diff(ticks, axis=0), np.isin(np.arange(len(ticks) - 1), list(with_layers))
        seconds = (*gaps[~theirs].max(axis=0), gaps[theirs, 0].max(initial=0))
        found.extend((title, *pair) for pair in zip(MEASURES, seconds, strict=True))

    def stroke() -> None:
        state.scan.seeds.paint(viewer.dims.current_step, min(state.labels.painted))

    def click() -> None:
        plane = widget.planes.canvas.plane()
        do.tools.click(plane, np.take(plane.shape, plane.others) * 0.45, is_negative=False)

    def cancel() -> None:
        do.loop.solve_afresh()
        QTimer.singleShot(1000, do.cancel)

    is_volume = min(case.truth.shape) > 1
    step("Open a study", lambda: do.study.open(folder / "cohort.csv"))
    state.labels.background = case.background or state.labels.background
    step("Solve afresh", do.loop.solve_afresh)
    step("A correction", stroke)
    if is_volume:
        step("Another slice", lambda: viewer.dims.set_current_step(0, viewer.dims.current_step[0] + 1))
    step("Smooth", lambda: do.shape_tools.smooth(2))
    step("Undo", do.undo_stack.undo)
    if is_volume:
        step("Approve slice", do.edits.toggle_approval)
    step("Cancel", cancel)
    step("Add a label", do.brush.add_label)
    step("A click for it", click)
    step("The surface", lambda: setattr(state.display, "show_surface", True))
    if is_volume:
        step("Clear slice", lambda: state.status.attempt(do.label_edits.clear_slice))
    step("Delete a label", do.label_edits.merge)
    step("New layer", do.results.copy)
    step("Export a figure", lambda: do.exports.export(folder / "figure.png"))
    step("Next", do.study.next)
    do.study.leave()
    wait(3)
    step("Open a scan", lambda: do.opener.open(folder / "image.nii"))
    step("The first click", click)
    viewer.close()
    return found


if __name__ == "__main__":
    run(lambda options: each(chosen_cases(options), measure), parser(__doc__))
