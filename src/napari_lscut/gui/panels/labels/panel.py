"""The table of labels, under the buttons that add and name them."""

from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import button
from napari_lscut.gui.panels.common.file_dialogs import ask_to_open, ask_to_save
from napari_lscut.gui.panels.common.layout import row, stack
from napari_lscut.gui.panels.labels.table import LabelTable
from napari_lscut.gui.state.model import State
from napari_lscut.io.label_tables import PRESETS, write_names
from napari_lscut.io.reading import names_in
from napari_lscut.io.volume import Label

# Every voxel of the head needs a label, so the air gets the first value that the phantom leaves free.
_AIR = 11
_HEAD = {value: label for value, label in PRESETS["brainweb"].items() if value < 10} | {_AIR: Label("Air", "#707070")}
_NAME_FILES = "BIDS table (*.tsv);;ITK-SNAP labels (*.txt *.label)"


class LabelsPanel(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state, self._do = state, do
        presets = {
            "Brain tissue": lambda: state.rename(PRESETS["brain"]),
            "BrainWeb head": self._use_head,
            "Load names…": self._load,
            "Save names…": self._save,
        }
        self.presets_button = button("Presets", "Names and colours for the labels.", presets)
        self.add_button = button("Add label", "Add a label, and paint with it.", do.painting.add_label)
        self._buttons = row(self.add_button, self.presets_button)
        self.table = LabelTable(state, do)
        stack(self, 0, self._buttons, self.table)
        state.events.seeds.connect(self._show)
        self._show()

    def _show(self) -> None:
        self._buttons.setEnabled(self._state.seeds is not None)

    def _use_head(self) -> None:
        self._state.rename(_HEAD)
        self._state.background = _AIR

    def _load(self) -> None:
        state, kinds = self._state, f"{_NAME_FILES};;Slicer segmentation (*.nrrd)"
        ask_to_open(self, state, "Load label names", kinds, lambda path: state.rename(names_in(path)))

    def _save(self) -> None:
        state, suggestion = self._state, self._do.exports.suggestion("dseg.tsv")
        ask_to_save(
            self, state, "Save label names", suggestion, _NAME_FILES, lambda path: write_names(path, state.names)
        )
