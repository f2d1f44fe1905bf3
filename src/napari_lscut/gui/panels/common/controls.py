"""Buttons, boxes and labels."""

from collections.abc import Callable, Mapping
from html import escape

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QDoubleSpinBox, QLabel, QMenu, QPushButton, QSizePolicy

# Qt's own are all but invisible in napari's dark theme.
TICK_BOXES = """
QAbstractItemView::indicator { width: 12px; height: 12px; border: 1px solid #909090; border-radius: 2px; }
QAbstractItemView::indicator:checked { background: #1f6fd0; }"""
_PRIMARY = "QPushButton:enabled { background: #1f6fd0; color: white; font-weight: bold; }"


Entries = Mapping[str, Callable[[], object] | None]


def button(text: str, tooltip: str, action: Callable[[], object] | Entries) -> QPushButton:
    """With a mapping of actions, it opens a menu, in which None is a separator."""
    made = QPushButton(text)
    made.setToolTip(tooltip)
    if callable(action):
        made.clicked.connect(lambda: action())
        return made
    menu = QMenu(made)
    for title, one in action.items():
        if one is None:
            menu.addSeparator()
        else:
            menu.addAction(title).triggered.connect(lambda _=False, one=one: one())
    made.setMenu(menu)
    return made


def emphasise(control: QPushButton, on: bool) -> None:
    """Marks the button that takes the next step."""
    if on != bool(control.styleSheet()):  # restyling is slow
        control.setStyleSheet(_PRIMARY if on else "")
        control.style().unpolish(control)  # Qt 6.9 would keep a sheet that has been emptied
        control.style().polish(control)


class NumberBox(QDoubleSpinBox):
    """With only the digits that its value needs, since a voxel may be a metre or a nanometre."""

    def __init__(self, suffix: str, tooltip: str, least: float = 0) -> None:
        super().__init__()
        self.setDecimals(18)
        self.setRange(least, 1e12)
        self.setSuffix(suffix)
        self.setToolTip(tooltip)
        self.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        self.setStyleSheet("QAbstractSpinBox { padding: 2px; min-width: 76px; }")

    def textFromValue(self, value: float) -> str:
        digits = np.format_float_positional(value, 7, fractional=False, trim="-")
        return digits.replace(".", self.locale().decimalPoint())


def narrow(box: QComboBox) -> QComboBox:
    """Long entries must not widen the dock."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(8)
    return box


class PlainLabel(QLabel):
    """Its text may hold a user's names, so it is never read as HTML."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setWordWrap(True)


def as_tooltip(text: str) -> str:
    return f"<p>{escape(text)}</p>"
