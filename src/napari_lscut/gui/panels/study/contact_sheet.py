"""A picture of every patient's result, to check many by eye."""

from collections.abc import Callable

from qtpy.QtCore import QSize
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QDialog, QListWidget, QListWidgetItem, QWidget

from napari_lscut.gui.panels.common.controls import PlainLabel, as_tooltip
from napari_lscut.gui.panels.common.layout import stack
from napari_lscut.gui.panels.study.entries import LEGEND, Entry
from napari_lscut.gui.state.models import PatientsModel

_PICTURE = QSize(360, 120)


class ContactSheet(QDialog):
    """`go` gets the place in the list of a patient who was double-clicked."""

    def __init__(self, patients: PatientsModel, go: Callable[[int], None], parent: QWidget) -> None:
        super().__init__(parent)
        self._patients, self._go = patients, go
        self._icons: dict[bytes, QIcon] = {}
        self.setWindowTitle("Contact sheet")
        self.note, self.pictures = PlainLabel(), QListWidget()
        self.pictures.setViewMode(QListWidget.ViewMode.IconMode)
        self.pictures.setResizeMode(QListWidget.ResizeMode.Adjust)
        self.pictures.setMovement(QListWidget.Movement.Static)
        self.pictures.setIconSize(_PICTURE)
        self.pictures.setGridSize(_PICTURE + QSize(12, 48))
        self.pictures.itemDoubleClicked.connect(self._chosen)
        stack(self, 8, self.note, self.pictures)
        self.resize(1160, 600)

    def show_entries(self, entries: list[Entry]) -> None:
        patients, study = self._patients, self._patients.study
        if study is None:
            self._icons = {}
            self.hide()
            return
        waiting = f" Still to be drawn: {len(patients.unglanced)}." * bool(patients.unglanced)
        self.note.setText(f"Double-click a patient to go there. {LEGEND}{waiting}")
        if self.pictures.count() != len(entries):
            self.pictures.clear()
            self.pictures.addItems([""] * len(entries))
        glances = [patients.glances.get(study.cases[at].name) for at in patients.listed]
        pictures = [glance.picture if glance else b"" for glance in glances]
        self._icons = {picture: self._icons.get(picture) or _icon(picture) for picture in dict.fromkeys(pictures)}
        for at, (entry, picture) in enumerate(zip(entries, pictures, strict=True)):
            item = self.pictures.item(at)
            item.setText("\n".join([entry.title, *entry.remarks[:1]]))
            item.setToolTip(as_tooltip(" ".join(entry.remarks)) if entry.remarks else "")
            item.setIcon(self._icons[picture])

    def _chosen(self, item: QListWidgetItem) -> None:
        self.hide()
        self._go(self.pictures.row(item))


def _icon(picture: bytes) -> QIcon:
    pixmap = QPixmap(_PICTURE)
    pixmap.fill(QColor("black"))
    if picture:
        pixmap.loadFromData(picture)
    icon = QIcon(pixmap)
    icon.addPixmap(pixmap, QIcon.Mode.Selected)  # or Qt would tint it
    return icon
