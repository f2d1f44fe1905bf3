"""The Advanced section, built from the settings class."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLineEdit, QListWidget, QListWidgetItem, QWidget

from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import LARGEST_NUMBER, OPTIONS, Settings
from napari_lscut.gui.parts import TICK_BOXES, LayerChoice, as_tooltip, button, form, narrow, row
from napari_lscut.gui.prior_editor import PriorEditor
from napari_lscut.io.volume import Label

_DEFAULTS = Settings().as_dict()
# The table of labels and the scope set these.
_ELSEWHERE = ("background", "connected", "locked", "slice_axis", "never_touch", "pair_costs")


class _Choice(QComboBox):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self._choices = ((None,) if _DEFAULTS[name] is None else ()) + OPTIONS[name].choices
        self.addItems([str(choice or "auto") for choice in self._choices])
        self.currentIndexChanged.connect(self.edited)
        narrow(self)

    def get(self) -> Any:
        return self._choices[self.currentIndex()]

    def set(self, value: Any) -> None:
        self.setCurrentIndex(self._choices.index(value))

    def show_chosen(self, value: Any) -> None:
        if self.get() in ("auto", None):
            self.setItemText(0, f"auto ({value or 'faces'})")


class _Number(QWidget):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self.box, self.auto = QDoubleSpinBox(), QCheckBox("auto")
        self.box.setRange(0, LARGEST_NUMBER)
        self.box.setDecimals(3)
        self.box.setSingleStep(0.1)
        self.box.setKeyboardTracking(False)
        self.box.valueChanged.connect(self.edited)
        self.auto.toggled.connect(self.box.setReadOnly)  # a disabled box is too faint to read
        self.auto.toggled.connect(self.edited)
        form(self).addRow(row(self.box, self.auto, stretch=0))
        self.auto.setVisible(_DEFAULTS[name] is None)

    def get(self) -> float | None:
        return None if self.auto.isChecked() else self.box.value()

    def set(self, value: float | None) -> None:
        self.auto.setChecked(value is None)
        self.box.setSpecialValueText("after a run" if value is None else "")
        self.box.setValue(value or 0)

    def show_chosen(self, value: float) -> None:
        if self.auto.isChecked():
            self.box.blockSignals(True)
            self.box.setSpecialValueText("")
            self.box.setValue(value)
            self.box.blockSignals(False)


class _Flag(QCheckBox):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self.toggled.connect(self.edited)
        self.get, self.set = self.isChecked, self.setChecked


class _Labels(QLineEdit):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self.setPlaceholderText("such as 3 2 1")
        self.editingFinished.connect(self.edited)

    def get(self) -> tuple[int, ...]:
        if not re.fullmatch(r"[\d\s,]*", self.text()):
            raise InputError(f"Order must be label values with spaces between them, not {self.text()!r}.")
        return tuple(map(int, re.findall(r"\d+", self.text())))

    def set(self, value: tuple[int, ...]) -> None:
        self.setText(" ".join(map(str, value)))


_FIELDS: dict[str, Any] = {"choice": _Choice, "number": _Number, "flag": _Flag, "labels": _Labels}


class Advanced(QWidget):
    edited = Signal()

    def __init__(self, viewer: Any, names: Callable[[], Mapping[int, Label]]) -> None:
        super().__init__()
        self._viewer, self._names = viewer, names
        self._relations: dict[str, Any] = {}
        self.fields: dict[str, Any] = {}
        layout = form(self)
        for name, option in OPTIONS.items():
            if name in _ELSEWHERE:
                continue
            self.fields[name] = made = _FIELDS[option.kind](name)
            made.setToolTip(as_tooltip(option.help))
            made.set(_DEFAULTS[name])
            made.edited.connect(self.edited)
            edit = (
                button("Edit…", "Set each pair's cost, or that two labels never touch.", self.edit_prior)
                if name == "prior"
                else None
            )
            layout.addRow(name.replace("_", " ").capitalize(), row(made, edit, stretch=0) if edit else made)
        self.start = LayerChoice(
            viewer, Labels, "start", "An existing segmentation. It changes only where strokes correct it."
        )
        self.start.changed.connect(lambda: self.edited.emit())
        layout.addRow("Start from", self.start.native)
        self.channel_list = QListWidget()
        self.channel_list.setToolTip("Further images of the same scan, such as T2 beside T1.")
        self.channel_list.setFixedHeight(64)
        self.channel_list.setStyleSheet(TICK_BOXES)
        self.channel_list.itemChanged.connect(self.edited)
        self._listed: list[Image] = []
        layout.addRow("Extra channels", self.channel_list)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed, viewer.layers.events.renamed):
            event.connect(self._list_channels)
        self._list_channels()

    def settings(self) -> dict[str, Any]:
        return {name: field.get() for name, field in self.fields.items()} | self._relations

    def restore(self, settings: Mapping[str, Any]) -> None:
        full = Settings.of(settings).as_dict()
        self._relations = {name: full[name] for name in ("never_touch", "pair_costs")}
        for name, field in self.fields.items():
            field.set(full[name])

    def show_chosen(self, chosen: Mapping[str, Any]) -> None:
        for name, field in self.fields.items():
            if isinstance(field, _Choice | _Number):
                field.show_chosen(chosen[name])

    def channels(self) -> list[Image]:
        return [
            layer
            for n, layer in enumerate(self._listed)
            if self.channel_list.item(n).checkState() == Qt.CheckState.Checked
        ]

    def edit_prior(self) -> PriorEditor:
        asked = {name: self.fields[name].get() for name in ("prior", "truncation")}
        editor = PriorEditor(self._names(), Settings(**asked, **self._relations), self)

        def take() -> None:
            self._relations = editor.relations()
            self.edited.emit()

        editor.accepted.connect(take)
        editor.open()
        return editor

    def _list_channels(self) -> None:
        ticked = self.channels()
        self._listed = [layer for layer in self._viewer.layers if isinstance(layer, Image)]
        self.channel_list.clear()
        for layer in self._listed:
            item = QListWidgetItem(layer.name)
            item.setCheckState(Qt.CheckState.Checked if layer in ticked else Qt.CheckState.Unchecked)
            self.channel_list.addItem(item)
