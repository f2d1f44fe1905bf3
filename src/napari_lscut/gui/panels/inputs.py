"""The fields that say what to segment."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Image, Labels, Shapes
from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.bound import LayerChoice, Menu
from napari_lscut.gui.panels.common.controls import Entries, button, emphasise
from napari_lscut.gui.panels.common.dialogs import WORK_FILES, ask_for_folder, ask_to_choose, ask_to_open
from napari_lscut.gui.panels.common.layout import form, row, show_row
from napari_lscut.gui.state.next_step import next_step
from napari_lscut.gui.state.state import State
from napari_lscut.work.protocol import MASKS

_FRAMES = {"current": "Current frame", "all": "Every frame", "channels": "Frames as channels"}
_TABLES = "Cohort table (*.csv *.tsv *.txt)"


class InputsPanel(QWidget):
    def __init__(self, viewer: Any, state: State, do: Actions) -> None:
        super().__init__()
        self._state = state
        self.image = LayerChoice(viewer, state.scan, "image", Image, "The scan to segment.")
        self.mask = LayerChoice(
            viewer, state.scan, "mask", Labels | Image | Shapes, "Optional: a mask layer, or a Shapes layer with a box."
        )
        file, folder = partial(ask_to_open, self, state.status), partial(ask_for_folder, self, state.status)

        def labels(then: Callable[[Labels], object] | None) -> None:
            file("Open a segmentation", "All files (*)", partial(do.opener.open_segmentation, then=then))

        sources: Entries = {
            "Scan…": lambda: file("Open a scan", "All files (*)", do.opener.open),
            "DICOM folder…": lambda: folder("Open a DICOM folder", do.opener.open),
            "Segmentation, to correct…": partial(labels, do.setup.start_from),
            "Segmentation, to view…": partial(labels, None),
            "Folder of masks, to correct…": lambda: folder(
                "Open a folder with a mask for each structure",
                partial(do.opener.open_segmentation, then=do.setup.start_from),
            ),
            "Saved work…": lambda: file("Open work", WORK_FILES, do.work.open),
            "-": None,
            "Study: a folder of patients…": lambda: folder("Open a folder of patients", do.study.open),
            "Study: a cohort table…": lambda: file("Open a cohort table", _TABLES, do.study.open),
        }
        self.open_button = button("Open", "A scan, its segmentation, saved work, or a study of many patients.", sources)
        masks = {f"The {of}": partial(state.status.attempt, partial(do.setup.make_mask, of)) for of in MASKS}
        self.mask_button = button("Find", "Mask the brain in MR, or the body in CT, with no strokes.", masks)
        self.frames = Menu(
            state.options, "frames", _FRAMES, "A frame without strokes uses those of the nearest painted frame."
        )
        self._form = form(self)
        for title, field, beside in (
            ("Image", self.image, self.open_button),
            ("Within", self.mask, self.mask_button),
        ):
            beside.setMinimumWidth(72)
            self._form.addRow(title, row(field.native, beside, stretch=0))
        self._form.addRow("Time", self.frames)
        do.opener.asking.connect(self._ask_for_series)
        state.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        step, scan = next_step(self._state), self._state.scan
        self.mask_button.setEnabled(scan.image is not None)
        emphasise(self.open_button, step.button == "open")
        show_row(self._form, self.frames, scan.has_frames)

    def _ask_for_series(self, series: dict[Path, str], take: Callable[[Path], object]) -> None:
        question = f"This folder holds {len(series)} series. Which one is wanted?"
        ask_to_choose(self, self._state.status, "Choose a series", question, series, take)
