"""The patients of a study, with Previous and Next."""

from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QComboBox, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.actions.patients.study_navigator import RESTORING
from napari_lscut.gui.panels.common.controls import PlainLabel, button, emphasise, narrow
from napari_lscut.gui.panels.common.dialogs import ask_to_choose
from napari_lscut.gui.panels.common.layout import row, stack
from napari_lscut.gui.state.next_step import next_step
from napari_lscut.gui.state.state import State
from napari_lscut.work.study import Study

_SIGNS = {"new": "○", "started": "◐", "done": "✓"}


class StudyBar(QWidget):
    def __init__(self, state: State, do: Actions, parent: QWidget) -> None:
        super().__init__(parent)
        self._state, self._do = state, do
        self._shown: Study | None = None
        self.patients, self.count = narrow(QComboBox(maxVisibleItems=20)), PlainLabel()
        self.patients.setToolTip("✓ done, ◐ started, ○ new. Choose one to save this patient's work and go there.")
        self.patients.activated.connect(self._chosen)
        self.previous_button = button("Previous", "Save the work, and go back.", do.study.previous)
        self.next_button = button(
            "Next", "Save the work and the labels, count this patient as done, and go on.", do.study.next
        )
        entries = {
            "Show its folder, with the table": self._show_folder,
            RESTORING: self._ask_for_version,
            "Close the study": do.study.leave,
        }
        self.menu_button = button("Study", "Its files.", entries)
        self.menu_button.setMinimumWidth(72)
        buttons = row(self.previous_button, self.patients, self.next_button, stretch=1)
        stack(self, 0, row(self.count, self.menu_button, stretch=0), buttons)
        state.changed.connect(self._show)
        self._show()

    def _chosen(self, index: int) -> None:
        if study := self._state.patients.study:
            self.patients.setCurrentIndex(study.current)  # until that patient is there
            self._do.study.go(index)

    def _show_folder(self) -> None:
        if study := self._state.patients.study:
            QDesktopServices.openUrl(QUrl.fromLocalFile(str(study.folder)))
            self._state.status.say(f"The study's files are in {study.folder}.")

    def _ask_for_version(self) -> None:
        if (study := self._state.patients.study) is None:
            return
        titles = {
            one: f"{one.saved:%d %B %Y, %H:%M:%S}:  {one.painted:,} painted voxels{', done' * one.done}"
            for one in self._do.study.versions()
        }
        if titles:
            question = f"Which version of {study.case.name} is wanted? The present work is kept as a version too."
            ask_to_choose(self, self._state.status, "Earlier versions", question, titles, self._do.study.restore)
        else:
            self._state.status.say(f"{study.case.name} has no earlier version, since nothing saved was ever replaced.")

    def _show(self) -> None:
        study = self._state.patients.study
        self.setVisible(study is not None)
        emphasise(self.next_button, next_step(self._state).button == "next")
        if study and study is not self._shown:
            self._shown, count = study, len(study.cases)
            titles = [f"{_SIGNS[study.of(case).status]} {case.name}" for case in study.cases]
            if self.patients.count() != count:
                self.patients.clear()
                self.patients.addItems(titles)
            for at, title in enumerate(titles):
                self.patients.setItemText(at, title)
            self.patients.setCurrentIndex(study.current)
            self.count.setText(f"Patient {study.current + 1} of {count}, {study.done} done")
            self.previous_button.setEnabled(study.current > 0)
            self.next_button.setText("Done" if study.current == count - 1 else "Next")
