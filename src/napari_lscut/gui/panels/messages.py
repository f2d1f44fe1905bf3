"""What the user is told: the next step, the last message and the progress of a run."""

import re

from qtpy.QtWidgets import QProgressBar, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import PlainLabel, as_tooltip, button
from napari_lscut.gui.panels.common.layout import row
from napari_lscut.gui.state.models import Message, StatusModel
from napari_lscut.gui.state.next_step import next_step
from napari_lscut.gui.state.state import State

_LONGEST_STATUS = 420


class Hint(PlainLabel):
    def __init__(self, state: State) -> None:
        super().__init__()
        self._state = state
        self.setStyleSheet("font-weight: bold;")
        self.setMinimumHeight(2 * self.fontMetrics().height() + 4)
        state.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        self.setText(next_step(self._state).hint)


class StatusLine(PlainLabel):
    def __init__(self, status: StatusModel) -> None:
        super().__init__()
        status.events.message.connect(self._show)
        self._show(status.message)

    def _show(self, message: Message) -> None:
        # A long path has no spaces to break at.
        shown = re.sub(r"[^\s/\\]{40}|[/\\]", "\\g<0>\u200b", message.text)
        self.setText(shown if len(shown) <= _LONGEST_STATUS else f"{shown[:_LONGEST_STATUS]}…")
        self.setToolTip(as_tooltip(message.text))
        self.setStyleSheet("border-left: 4px solid #e04848; padding-left: 4px;" if message.problem else "")
        self.setVisible(bool(message.text))


class ProgressRow(QWidget):
    def __init__(self, status: StatusModel, do: Actions) -> None:
        super().__init__()
        self.bar, self.cancel_button = QProgressBar(), button("Cancel", "Stop the run.", do.cancel)
        row(self.bar, self.cancel_button, stretch=0, holder=self)
        self._status = status
        for event in (status.events.progress, status.events.tasks):
            event.connect(self._show)
        self._show()

    def _show(self) -> None:
        stage, tasks = self._status.progress, self._status.tasks
        self.setVisible(self._status.busy)
        if self._status.busy:
            self.bar.setFormat(f"{stage.name}  %p%" if stage else f"{tasks[0][:40].replace('%', '')}…")
            self.bar.setValue(round(100 * stage.done) if stage else 0)
