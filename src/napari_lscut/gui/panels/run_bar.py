"""Segment, Live and Apply, and what goes with correcting."""

from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.bound import Switch
from napari_lscut.gui.panels.common.controls import button, emphasise
from napari_lscut.gui.panels.common.layout import row, stack
from napari_lscut.gui.state.next_step import RUN_KEY, next_step
from napari_lscut.gui.state.state import State


class RunBar(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state = state
        self.run_button = button("Segment", f"Add the result as a new layer ({RUN_KEY}).", do.loop.segment)
        self.live = Switch(
            state.options, "live", "Live", "Correct a preview after every stroke, erasure, undo and redo."
        )
        self.apply_button = button("Apply", "Keep the preview as a new layer.", do.loop.apply)
        self.afresh_button = button(
            "Solve afresh",
            "Start again from all the strokes. Your edits and approved slices stay.",
            do.loop.solve_afresh,
        )
        self.approve_button = button(
            "Approve slice",
            "The slice on screen never changes again, and teaches as strokes do. Press again to undo that.",
            lambda: state.status.attempt(do.edits.toggle_approval),
        )
        self.change_button = button("Show change", "Go to where the labels last changed.", do.changes.visit)
        self._correcting = row(self.approve_button, self.change_button, self.afresh_button)
        stack(self, 0, self._correcting, row(self.run_button, self.live, self.apply_button, stretch=0))
        state.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        step, scan, result = next_step(self._state), self._state.scan, self._state.result
        self.run_button.setEnabled(scan.image is not None and scan.seeds is not None)
        self.apply_button.setEnabled(result.preview is not None)
        self._correcting.setVisible(result.preview is not None or result.kept is not None)
        self.change_button.setEnabled(self._state.display.change is not None)
        self.approve_button.setVisible(scan.has_slices)
        emphasise(self.run_button, step.button == "segment")
        emphasise(self.apply_button, step.button == "apply")
