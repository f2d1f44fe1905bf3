"""Asks for a path or a choice, and uses it unless the user cancels. What goes wrong becomes the status message."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QFileDialog, QListWidget, QWidget

from napari_lscut.gui.panels.common.controls import PlainLabel
from napari_lscut.gui.panels.common.layout import stack
from napari_lscut.gui.state.models import StatusModel
from napari_lscut.work.saved_work import ENDING

TABLE_FILES = "CSV (*.csv)"
WORK_FILES = f"Saved work (*{ENDING})"
Choice = TypeVar("Choice")


def ask_to_save(
    parent: QWidget, status: StatusModel, title: str, suggestion: Path, kinds: str, save: Callable[[Path], object]
) -> None:
    """A name with no ending gets that of the kind that was chosen."""
    name, kind = QFileDialog.getSaveFileName(parent, title, str(suggestion), kinds)
    if name:
        path = Path(name)
        if not path.suffix:
            path = path.with_name(path.name + re.findall(r"\*([.\w]+)", kind or kinds)[0])
            if path.exists():  # and the dialog has not asked about it
                status.say(f"{path.name} exists. Choose it by its full name to replace it.", problem=True)
                return
        status.attempt(lambda: save(path))


def ask_to_open(parent: QWidget, status: StatusModel, title: str, kinds: str, load: Callable[[Path], object]) -> None:
    if name := QFileDialog.getOpenFileName(parent, title, "", kinds)[0]:
        status.attempt(lambda: load(Path(name)))


def ask_for_folder(parent: QWidget, status: StatusModel, title: str, load: Callable[[Path], object]) -> None:
    if name := QFileDialog.getExistingDirectory(parent, title, ""):
        status.attempt(lambda: load(Path(name)))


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
