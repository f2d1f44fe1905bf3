"""Asks for a path, and uses it unless the user cancels. What goes wrong becomes the state's message."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from napari_lscut.gui.state.model import State

TABLE_FILES = "CSV (*.csv)"


def ask_to_save(
    parent: QWidget, state: State, title: str, suggestion: Path, kinds: str, save: Callable[[Path], object]
) -> None:
    if name := QFileDialog.getSaveFileName(parent, title, str(suggestion), kinds)[0]:
        state.attempt(lambda: save(Path(name)))


def ask_to_open(parent: QWidget, state: State, title: str, kinds: str, load: Callable[[Path], object]) -> None:
    if name := QFileDialog.getOpenFileName(parent, title, "", kinds)[0]:
        state.attempt(lambda: load(Path(name)))
