"""A control for each kind of option."""

from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QWidget

from napari_lscut._support.settings import LARGEST_NUMBER, OPTIONS, Settings
from napari_lscut.gui.panels.common.controls import narrow
from napari_lscut.gui.panels.common.layout import form, row

_DEFAULTS = Settings().as_dict()


class ChoiceField(QComboBox):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self._choices = ((None,) if _DEFAULTS[name] is None else ()) + OPTIONS[name].choices
        self.addItems([str(choice or "auto") for choice in self._choices])
        self.currentIndexChanged.connect(lambda _: self.edited.emit())
        narrow(self)

    def get(self) -> Any:
        return self._choices[self.currentIndex()]

    def set(self, value: Any) -> None:
        self.setCurrentIndex(self._choices.index(value))

    def show_chosen(self, value: Any) -> None:
        if self.get() in ("auto", None):
            self.setItemText(0, f"auto ({value or 'faces'})")


class NumberField(QWidget):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self.box, self.auto = QDoubleSpinBox(), QCheckBox("auto")
        self.box.setRange(0, LARGEST_NUMBER)
        self.box.setDecimals(3)
        self.box.setSingleStep(0.1)
        self.box.setKeyboardTracking(False)
        self.box.valueChanged.connect(lambda _: self.edited.emit())
        self.auto.toggled.connect(self.box.setReadOnly)  # a disabled box is too faint to read
        self.auto.toggled.connect(lambda _: self.edited.emit())
        form(self).addRow(row(self.box, self.auto, stretch=0))
        self.auto.setVisible(_DEFAULTS[name] is None)

    def get(self) -> float | None:
        return None if self.auto.isChecked() else self.box.value()

    def set(self, value: float | None) -> None:
        self.auto.setChecked(value is None)
        self.box.setSpecialValueText("after a run" if value is None else "")
        self.box.setValue(value or 0)

    def show_chosen(self, value: float | None) -> None:
        if self.auto.isChecked():
            self.box.blockSignals(True)
            self.box.setSpecialValueText("not used" if value is None else "")
            self.box.setValue(value or 0)
            self.box.blockSignals(False)


class FlagField(QCheckBox):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self.toggled.connect(lambda _: self.edited.emit())
        self.get, self.set = self.isChecked, self.setChecked


FIELDS: dict[str, Any] = {"choice": ChoiceField, "number": NumberField, "flag": FlagField}
