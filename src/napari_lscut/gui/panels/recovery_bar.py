"""Shown while there is unsaved work, or an unfinished study, from an earlier napari."""

from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import PlainLabel, as_tooltip, button
from napari_lscut.gui.panels.common.layout import row, stack
from napari_lscut.gui.state.state import State

_LONGEST_NAME = 24


class RecoveryBar(QWidget):
    def __init__(self, state: State, do: Actions, parent: QWidget) -> None:
        super().__init__(parent)  # without one, showing it would open a window
        self._state = state
        self.button = button(
            "Recover",
            "napari ended before this work was saved.",
            lambda: state.status.attempt(do.work.recover),
        )
        discard = button("Discard", "Delete the unsaved work.", do.work.discard_recoverable)
        self.offer = PlainLabel()
        self._strokes = row(self.offer, self.button, discard, stretch=0)
        self.resume_button = button(
            "", "", lambda: state.patients.last_study and do.study.open(state.patients.last_study)
        )
        stack(self, 0, self._strokes, self.resume_button)
        for name in ("recoverable", "last_study", "image"):
            state.signal(name).connect(self._show)
        self._show()

    def _show(self) -> None:
        patients = self._state.patients
        study = patients.last_study if self._state.scan.image is None else None
        self._strokes.setVisible(bool(patients.recoverable))
        if patients.recoverable:
            name, saved = patients.recoverable[0][1:]
            self.offer.setText(f"Unsaved work on “{name[:_LONGEST_NAME]}”, {saved.day} {saved:%B, %H:%M}")
        self.resume_button.setVisible(study is not None)
        if study:
            self.resume_button.setText(f"Resume the study “{study.name[:_LONGEST_NAME].replace('&', '&&')}”")
            self.resume_button.setToolTip(as_tooltip(str(study)))
        self.setVisible(bool(patients.recoverable or study))
