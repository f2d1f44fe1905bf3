"""Shown while there are strokes that a crash left behind."""

from pathlib import Path

from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import button
from napari_lscut.gui.panels.common.layout import row
from napari_lscut.gui.state.model import State


class RecoveryBar(QWidget):
    def __init__(self, state: State, do: Actions, parent: QWidget) -> None:
        super().__init__(parent)  # without one, showing it would open a window
        self.button = button(
            "Recover strokes", "napari ended before these strokes were saved.", lambda: state.attempt(do.work.recover)
        )
        discard = button("Discard", "Delete the unsaved strokes.", do.work.discard_recoverable)
        row(self.button, discard, stretch=0, holder=self)
        state.events.recoverable.connect(self._show)
        self._show(state.recoverable)

    def _show(self, recoverable: tuple[Path, ...]) -> None:
        self.setVisible(bool(recoverable))
