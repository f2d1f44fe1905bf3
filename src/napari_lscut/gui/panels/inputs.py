"""The fields that say what to segment."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels, Points, Shapes
from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.bound import LayerChoice, Menu
from napari_lscut.gui.panels.common.controls import button, emphasise
from napari_lscut.gui.panels.common.dialogs import WORK_FILES, ask_for_folder, ask_to_choose, ask_to_open
from napari_lscut.gui.panels.common.layout import form, row, show_row
from napari_lscut.gui.state.next_step import next_step
from napari_lscut.gui.state.state import State
from napari_lscut.work.protocol import MASKS

_SCOPES: dict[Any, str] = {
    "volume": "Whole volume (3D)",
    "slice on screen": "Current slice only",
    **{axis: f"Every slice, along axis {axis}" for axis in range(3)},
}
_FRAMES = {"current": "Current frame", "all": "Every frame", "channels": "Frames as channels"}
_TABLES = "Cohort table (*.csv *.tsv *.txt)"


class InputsPanel(QWidget):
    def __init__(self, viewer: Any, state: State, do: Actions) -> None:
        super().__init__()
        self._state = state
        self.image = LayerChoice(viewer, state.scan, "image", Image, "The scan to segment.")
        self.seeds = LayerChoice(
            viewer, state.scan, "seeds", Labels | Points, "Your strokes, or a Points layer of clicks."
        )
        self.mask = LayerChoice(
            viewer, state.scan, "mask", Labels | Image | Shapes, "Optional: a mask layer, or a Shapes layer with a box."
        )
        file, folder = partial(ask_to_open, self, state.status), partial(ask_for_folder, self, state.status)
        sources = {
            "Scan…": lambda: file("Open a scan", "All files (*)", do.opener.open),
            "DICOM folder…": lambda: folder("Open a DICOM folder", do.opener.open),
            "Saved work…": lambda: file("Open work", WORK_FILES, do.work.open),
            "-": None,
            "Study: a folder of patients…": lambda: folder("Open a folder of patients", do.study.open),
            "Study: a cohort table…": lambda: file("Open a cohort table", _TABLES, do.study.open),
        }
        self.open_button = button("Open", "One scan, saved work, or a study of many patients.", sources)
        self.new_seeds_button = button(
            "Start painting",
            "Make a seeds layer on the image's grid, and pick up the brush.",
            lambda: state.status.attempt(do.start_painting),
        )
        masks = {f"The {of}": partial(state.status.attempt, partial(do.setup.make_mask, of)) for of in MASKS}
        self.mask_button = button("Find", "Mask the brain in MR, or the body in CT, with no strokes.", masks)
        self.scope = Menu(state.options, "scope", _SCOPES, "Slices without strokes use what all the strokes teach.")
        self.frames = Menu(
            state.options, "frames", _FRAMES, "A frame without strokes uses those of the nearest painted frame."
        )
        self._form = form(self)
        for title, field, beside in (
            ("Image", self.image, self.open_button),
            ("Seeds", self.seeds, self.new_seeds_button),
            ("Within", self.mask, self.mask_button),
        ):
            beside.setMinimumWidth(72)
            self._form.addRow(title, row(field.native, beside, stretch=0))
        self._form.addRow("Scope", self.scope)
        self._form.addRow("Time", self.frames)
        do.opener.asking.connect(self._ask_for_series)
        state.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        step, scan = next_step(self._state), self._state.scan
        self.new_seeds_button.setText("Start painting" if scan.seeds is None else "New")
        for control in (self.new_seeds_button, self.mask_button):
            control.setEnabled(scan.image is not None)
        emphasise(self.new_seeds_button, step.button == "paint")
        emphasise(self.open_button, step.button == "open")
        show_row(self._form, self.scope, scan.has_slices)
        show_row(self._form, self.frames, scan.has_frames)

    def _ask_for_series(self, series: dict[Path, str], take: Callable[[Path], object]) -> None:
        question = f"This folder holds {len(series)} series. Which one is wanted?"
        ask_to_choose(self, self._state.status, "Choose a series", question, series, take)
