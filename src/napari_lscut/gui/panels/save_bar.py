"""The buttons that save the result, the volumes and the work."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import button, emphasise
from napari_lscut.gui.panels.common.file_dialogs import TABLE_FILES, ask_to_open, ask_to_save
from napari_lscut.gui.panels.common.layout import row
from napari_lscut.gui.state.model import State
from napari_lscut.gui.state.next_step import next_step
from napari_lscut.gui.state.work_file import ENDING

_LABEL_FILES = "NIfTI (*.nii.gz *.nii);;Slicer or NRRD (*.seg.nrrd *.nrrd);;TIFF (*.tif *.tiff)"
_WORK_FILES = f"Saved work (*{ENDING})"


class SaveBar(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state, self._do = state, do
        self.result_button = button(
            "Save result…", "As NIfTI, NRRD or TIFF, with the scan's geometry.", self._save_result
        )
        self.volumes_button = button("Save volumes…", "The table of labels as CSV.", self._save_volumes)
        self.work_button = button(
            "Work",
            "Save or reopen strokes, names and settings.",
            {"Save work…": self._save_work, "Open work…": self._open_work},
        )
        row(self.result_button, self.volumes_button, self.work_button, holder=self)
        state.events.connect(self._show)
        self._show()

    def _show(self) -> None:
        for control in (self.result_button, self.volumes_button):
            control.setEnabled(self._state.latest is not None)
        emphasise(self.result_button, next_step(self._state).button == "save")

    def _save_result(self) -> None:
        self._ask("Save the segmentation", "labels.nii.gz", _LABEL_FILES, self._do.exports.save_result)

    def _save_volumes(self) -> None:
        self._ask("Save the table", "volumes.csv", TABLE_FILES, self._do.exports.save_volumes)

    def _save_work(self) -> None:
        self._ask("Save work", f"work{ENDING}", _WORK_FILES, self._do.work.save)

    def _open_work(self) -> None:
        ask_to_open(self, self._state, "Open work", _WORK_FILES, self._do.work.open)

    def _ask(self, title: str, ending: str, kinds: str, save: Callable[[Path], None]) -> None:
        ask_to_save(self, self._state, title, self._do.exports.suggestion(ending), kinds, save)
