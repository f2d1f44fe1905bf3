"""Undo, and what the user can settle about the result."""

from collections.abc import Callable
from functools import partial

from qtpy.QtWidgets import QPushButton, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import button
from napari_lscut.gui.panels.common.layout import row, stack
from napari_lscut.gui.state.state import State


class ResultBar(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state = state
        self.buttons: dict[str, QPushButton] = {}

        def act(text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
            self.buttons[text] = button(text, tooltip, partial(state.status.attempt, action))
            return self.buttons[text]

        self._slice_row = row(
            act(
                "It ends here",
                "The slice in the large plane is the first or the last of the label in hand. What lies beyond goes.",
                do.label_edits.end_here,
            ),
            act("Clear slice", "Take the label in hand off the slice in the large plane.", do.label_edits.clear_slice),
            act(
                "Approve slice",
                "The slice in the large plane never changes again, and teaches as strokes do. Press again to lift it.",
                do.edits.toggle_approval,
            ),
        )
        others = row(
            act("Undo", "The last gesture, edit or approval (Ctrl-Z).", do.undo_stack.undo),
            act("Redo", "Ctrl-Shift-Z", do.undo_stack.redo),
            act("Show change", "Go to where the labels last changed.", do.changes.visit),
            act("New layer", "Copy the result to a Labels layer that later gestures leave alone.", do.results.copy),
        )
        stack(self, 0, self._slice_row, others)
        state.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        state, result = self._state, self._state.result
        ready = {"Undo": result.can_undo, "Redo": result.can_redo, "Show change": state.display.change is not None}
        for text, control in self.buttons.items():
            control.setEnabled(ready.get(text, result.latest is not None or result.live_layer is not None))
        self._slice_row.setVisible(state.scan.has_slices)
