"""The patients of a study, with Previous and Next, and what the user says of each."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qtpy.QtCore import Qt, QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QCheckBox, QComboBox, QLineEdit, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.actions.patients.study_navigator import RESTORING
from napari_lscut.gui.panels.common.controls import PlainLabel, as_tooltip, button, emphasise, narrow
from napari_lscut.gui.panels.common.dialogs import ask_to_choose
from napari_lscut.gui.panels.common.layout import row, stack
from napari_lscut.gui.panels.study.contact_sheet import ContactSheet
from napari_lscut.gui.panels.study.entries import LEGEND, entries
from napari_lscut.gui.state.next_step import next_step
from napari_lscut.gui.state.state import State
from napari_lscut.work.study import LONGEST_NOTE


class StudyBar(QWidget):
    def __init__(self, state: State, do: Actions, parent: QWidget) -> None:
        super().__init__(parent)
        self._state, self._do = state, do
        self._reviewed: Path | None = None  # the work of the patient whose note is shown
        self.patients, self.count = narrow(QComboBox(maxVisibleItems=20)), PlainLabel()
        self.patients.setToolTip(f"{LEGEND} Choose one to save this patient's work and go there.")
        self.patients.activated.connect(self._chosen)
        self.previous_button = button("Previous", "Save the work, and go back.", do.study.previous)
        self.next_button = button(
            "Next", "Save the work and the labels, count this patient as done, and go on.", do.study.next
        )
        self.skip_button = button("Skip", "Go on, and leave this patient out.", do.study.skip)
        self.flag = QCheckBox("Flag", toolTip="For a second look. A flagged patient does not teach.")
        self.flag.clicked.connect(lambda on: do.study.review(flagged=on))
        self.note = QLineEdit(placeholderText="A note, for the table", maxLength=LONGEST_NOTE)
        self.note.textEdited.connect(lambda text: do.study.review(note=text))
        self.note.returnPressed.connect(self.note.clearFocus)
        self.sheet = ContactSheet(state.patients, self._chosen, self)
        files = {
            "Contact sheet": self._show_sheet,
            "Show its folder, with the table": self._show_folder,
            RESTORING: self._ask_for_version,
            "Close the study": do.study.leave,
            "-": None,
        }
        self.menu_button = button("Study", "Its files, its order, and what it learns.", files)
        self.menu_button.setMinimumWidth(72)
        self._sorted = self._add_switch("Sort by uncertainty", do.learner.sort_by_uncertainty)
        self._learns = self._add_switch("Learn from finished patients", do.study.set_learning)
        review = row(self.note, self.flag, self.skip_button, stretch=0)
        buttons = row(self.previous_button, self.patients, self.next_button, stretch=1)
        stack(self, 0, row(self.count, self.menu_button, stretch=0), review, buttons)
        state.changed.connect(self._show)
        for name in ("study", "order", "glances", "unglanced", "protocol", "is_learning"):
            state.signal(name).connect(self._list)
        self._show()

    def _add_switch(self, title: str, switch: Callable[[bool], None]) -> Any:
        action = self.menu_button.menu().addAction(title)
        action.setCheckable(True)
        action.triggered.connect(lambda: switch(action.isChecked()))
        return action

    def _chosen(self, position: int) -> None:
        patients = self._state.patients
        if patients.study:
            self.patients.setCurrentIndex(patients.position)  # until that patient is there
            self._do.study.go(patients.listed[position])

    def _show_sheet(self) -> None:
        self.sheet.show()
        self._do.autosave.flush()
        self._do.tasks.write("", int, lambda _: self._do.learner.survey())  # once the work in hand is written
        self._list()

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
        self.setVisible(self._state.patients.study is not None)
        emphasise(self.next_button, next_step(self._state).button == "next")

    def _list(self) -> None:
        patients, study, listed = self._state.patients, self._state.patients.study, entries(self._state.patients)
        if self.sheet.isVisible():
            self.sheet.show_entries(listed)
        if study is None:
            self._reviewed = None
            return
        if self.patients.count() != len(listed):
            self.patients.clear()
            self.patients.addItems([""] * len(listed))
        for at, (title, remarks) in enumerate(listed):
            self.patients.setItemText(at, title)
            self.patients.setItemData(
                at, as_tooltip(" ".join(remarks)) if remarks else None, Qt.ItemDataRole.ToolTipRole
            )
        self.patients.setCurrentIndex(patients.position)
        busy = (
            ", learning…"
            if patients.is_learning
            else f", {len(patients.unglanced)} to look at…" * bool(patients.unglanced)
        )
        self.count.setText(f"Patient {patients.position + 1} of {len(listed)}, {study.done} done{busy}")
        self.previous_button.setEnabled(patients.position > 0)
        self.next_button.setText("Done" if patients.is_last else "Next")
        self._sorted.setChecked(bool(patients.order))
        self._learns.setChecked(patients.protocol.learns)
        # What the user is typing is ahead of the files.
        if self._reviewed != study.work_path(study.case):
            self._reviewed, review = study.work_path(study.case), study.review_of(study.case)
            self.note.setText(review.note)
            self.flag.setChecked(review.flagged)
