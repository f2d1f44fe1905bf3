"""What the user is told: the next step, the last message and the progress of a run."""

import re
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMessageBox, QProgressBar, QSizePolicy, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import PlainLabel, as_tooltip, button
from napari_lscut.gui.panels.common.layout import row
from napari_lscut.gui.state.models import StatusModel
from napari_lscut.gui.state.next_step import next_step
from napari_lscut.gui.state.state import State

_MOST_LINES, _MOST_WORDS, _BORDER = 2, 100, 14
# Those of a full path, which would crowd out the cause.
_FOLDERS = re.compile(r"(?<!\S)(?:[A-Za-z]:)?[/\\]\S+([/\\])(?=\S)")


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


class StatusLine(QWidget):
    """Two lines at most. More shows the rest of a longer message."""

    def __init__(self, status: StatusModel) -> None:
        super().__init__()
        self._status, self.label = status, PlainLabel()
        self.label.setWordWrap(False)
        self.label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.more_button = button("More", "Show the whole message.", self._show_all)
        row(self.label, self.more_button, stretch=0, holder=self)
        status.events.message.connect(self._show)
        self._show()

    def text(self) -> str:
        return self._status.message.text

    def resizeEvent(self, event: Any) -> None:
        if event.size().width() != event.oldSize().width():
            self._show()

    def _show(self) -> None:
        message, width = self._status.message, self.width() - _BORDER
        lines = self._lines(message.text, width)
        self.more_button.setVisible(len(lines) > _MOST_LINES)
        if len(lines) > _MOST_LINES:
            width -= self.more_button.sizeHint().width() + _BORDER
            lines = self._lines(_FOLDERS.sub(r"…\1", message.text), width)
        if len(lines) > _MOST_LINES:
            *lines, last = lines[:_MOST_LINES]
            lines.append(self.label.fontMetrics().elidedText(f"{last}…", Qt.TextElideMode.ElideRight, width))
        self.label.setText("\n".join(line.rstrip() for line in lines))
        self.label.setToolTip(as_tooltip(message.text))
        self.label.setStyleSheet("border-left: 4px solid #e04848; padding-left: 4px;" if message.problem else "")
        self.setVisible(bool(message.text))

    def _lines(self, text: str, width: int) -> list[str]:
        # A long path has no spaces to break at.
        lines, words = [""], re.findall(r"[^\s/\\]{0,30}[\s/\\]*", " ".join(text.split()))
        for word in words[:_MOST_WORDS]:
            if self.label.fontMetrics().horizontalAdvance((lines[-1] + word).rstrip()) > width:
                lines.append("")
            lines[-1] += word
        return lines

    def _show_all(self) -> None:
        box = QMessageBox(QMessageBox.Icon.NoIcon, "The whole message", self.text(), parent=self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        box.open()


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
