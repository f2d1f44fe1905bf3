"""Asks for one entry of a list."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QListWidget, QWidget

from napari_lscut.gui.panels.common.controls import PlainLabel
from napari_lscut.gui.panels.common.layout import stack
from napari_lscut.gui.state.models import StatusModel

Choice = TypeVar("Choice")


def ask_to_choose(
    parent: QWidget,
    status: StatusModel,
    title: str,
    question: str,
    choices: Mapping[Choice, str],
    take: Callable[[Choice], object],
) -> None:
    dialog, listed, note = QDialog(parent), QListWidget(), PlainLabel()
    dialog.setWindowTitle(title)
    note.setText(question)
    listed.addItems(list(choices.values()))
    listed.setCurrentRow(0)
    listed.itemDoubleClicked.connect(dialog.accept)
    buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Open | QDialogButtonBox.StandardButton.Cancel)
    buttons.accepted.connect(dialog.accept)
    buttons.rejected.connect(dialog.reject)
    dialog.accepted.connect(lambda: status.attempt(lambda: take(list(choices)[listed.currentRow()])))
    stack(dialog, 10, note, listed, buttons)
    dialog.resize(560, 260)
    dialog.open()
