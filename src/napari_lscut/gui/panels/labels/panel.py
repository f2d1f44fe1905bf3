"""The table of labels, under the buttons that add and name them."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtCore import QPoint, Qt
from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import Entries, button
from napari_lscut.gui.panels.common.dialogs import ask_to_open, ask_to_save
from napari_lscut.gui.panels.common.layout import row, stack
from napari_lscut.gui.panels.labels.table import LabelTable
from napari_lscut.gui.state.state import State
from napari_lscut.io.label_tables import PRESETS, write_names
from napari_lscut.io.reading import names_in
from napari_lscut.io.volume import Label
from napari_lscut.work.protocol import BACKGROUND, FIRST_LABELS

# Every voxel of the head needs a label, so the air gets the first value that the phantom leaves free.
_AIR = 11
_HEAD = {value: label for value, label in PRESETS["brainweb"].items() if value < 10} | {_AIR: Label("Air", "#707070")}
_NAME_FILES = "BIDS table (*.tsv);;ITK-SNAP labels (*.txt *.label)"
_JSON = "JSON (*.json)"


class LabelsPanel(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state, self._do = state, do
        load, begin = partial(ask_to_open, self, state.status), do.setup
        presets: Entries = {
            "Structure and background": partial(self._use, FIRST_LABELS, BACKGROUND),
            "Brain tissue": partial(self._use_tissues, PRESETS["brain"]),
            "BrainWeb head": partial(self._use_tissues, _HEAD, _AIR),
            "-": None,
            "Load names…": lambda: load("Load label names", f"{_NAME_FILES};;Slicer segmentation (*.nrrd)", self._load),
            "Save names…": partial(self._save, "Save label names", "dseg.tsv", _NAME_FILES, self._save_names),
        }
        protocols: Entries = {
            "Load a protocol…": lambda: load("Load a protocol", _JSON, begin.open_protocol),
            "Save this protocol…": partial(
                self._save, "Save the protocol", "protocol.json", _JSON, begin.save_protocol
            ),
            "-": None,
            "Learn a model from this result…": partial(
                self._save, "Save the model", "model.json", _JSON, begin.save_model
            ),
            "First results from a saved model…": lambda: load("Choose a model", _JSON, begin.choose_model),
            "No first results": lambda: begin.choose_model(None),
        }
        self.presets_button = button("Presets", "Names and colours for the labels.", presets)
        self.protocol_button = button(
            "Protocol", "What each new patient starts with: labels, window, settings and a model.", protocols
        )
        self.add_button = button("Add label", "Go on to another structure.", do.brush.add_label)
        self.edit_button = button("Edit", "Delete the label in hand, or merge it into another.", {})
        self.edit_button.menu().aboutToShow.connect(self._list_edits)
        self.table = LabelTable(state, do)
        self.table.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self.table.customContextMenuRequested.connect(self._offer_edits)
        stack(self, 0, row(self.add_button, self.edit_button, self.presets_button, self.protocol_button), self.table)

    def _offer_edits(self, point: QPoint) -> None:
        if (at := self.table.rowAt(point.y())) >= 0:
            self._do.brush.choose_label(list(self._state.labels.names)[at])
            self.edit_button.menu().popup(self.table.viewport().mapToGlobal(point))

    def _list_edits(self) -> None:
        labels, menu = self._state.labels, self.edit_button.menu()
        named = {
            value: f"“{one.name.replace('&', '&&')}”"
            for value, one in labels.names.items()
            if value != labels.background
        }
        name = named.pop(labels.brush_label, "the label")
        menu.clear()
        for into, title in {
            0: f"Delete {name}",
            **{value: f"Merge {name} into {named[value]}" for value in named},
        }.items():
            merge = partial(self._do.label_edits.merge, into)
            menu.addAction(title).triggered.connect(lambda _=False, merge=merge: self._state.status.attempt(merge))

    def _use_tissues(self, names: dict[int, Label], background: int | None = None) -> None:
        """Tissues share the scan, so they are brushed."""
        self._use(names, background)
        self._state.status.attempt(partial(self._do.tools.choose, "brush"))

    def _use(self, names: dict[int, Label], background: int | None = None) -> None:
        """A background that takes part keeps its name."""
        labels = self._state.labels
        takes_part = labels.pointed or labels.background in labels.painted
        kept = {value: label for value, label in labels.names.items() if value == labels.background and takes_part}
        labels.rename(kept | names)
        labels.background = background or labels.background
        if labels.brush_label not in labels.names:
            self._do.brush.choose_label(min(labels.names))

    def _load(self, path: Path) -> None:
        self._use(names_in(path))

    def _save_names(self, path: Path) -> None:
        write_names(path, self._state.labels.names)

    def _save(self, title: str, ending: str, kinds: str, save: Callable[[Path], object]) -> None:
        ask_to_save(self, self._state.status, title, self._do.exports.suggestion(ending), kinds, save)
