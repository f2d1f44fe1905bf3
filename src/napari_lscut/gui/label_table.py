"""The table of labels: name, colour, painted voxels, volume and three switches."""

from collections.abc import Iterable, Mapping

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QColorDialog, QHeaderView, QTableWidget, QTableWidgetItem

from napari_lscut.gui.parts import TICK_BOXES
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label

COLOUR, NAME, PAINTED, VOLUME, BACKGROUND, LOCKED, CONNECTED = range(7)
_HEADERS = {
    "#": "The label's value and colour. Double-click to change the colour.",
    "Name": "Click a row to paint with it. Double-click to rename it.",
    "Painted": "Painted voxels.",
    "mL": "The volume in the latest result. An image without a scale counts as 1 mm voxels.",
    "Bg": "Background: this label is written as 0.",
    "Lock": "Keep this label exactly as it is in the latest result.",
    "Near": "Keep only the regions that touch this label's own strokes.",
}
_SWITCHES = (BACKGROUND, LOCKED, CONNECTED)
_ROW_HEIGHT = 22
_MOST_ROWS_SHOWN = 5


class LabelTable(QTableWidget):
    picked = Signal(int)
    restyled = Signal()
    switched = Signal(int, int)  # the column and the label

    def __init__(self) -> None:
        super().__init__(0, len(_HEADERS))
        self.names: dict[int, Label] = {}
        self.setHorizontalHeaderLabels(list(_HEADERS))
        header = self.horizontalHeader()
        header.setMinimumSectionSize(20)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        for column, tip in enumerate(_HEADERS.values()):
            self.horizontalHeaderItem(column).setToolTip(tip)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
        self.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setEditTriggers(QAbstractItemView.EditTrigger.DoubleClicked)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # keys stay with the canvas and its shortcuts
        self.setWordWrap(False)
        self.setStyleSheet("QHeaderView::section { padding: 2px 3px; }" + TICK_BOXES)
        self.cellClicked.connect(self._clicked)
        self.cellDoubleClicked.connect(self._recolour)
        self.itemChanged.connect(self._edited)
        self.show_labels({})

    def show_labels(self, names: Mapping[int, Label]) -> None:
        """Rows that stay keep their figures and switches."""
        before = {
            label: [self.takeItem(row, column) for column in range(PAINTED, len(_HEADERS))]
            for row, label in enumerate(self.names)
        }
        self.names = completed(names, sorted(names))
        self.blockSignals(True)
        self.setRowCount(len(self.names))
        for row, (value, label) in enumerate(self.names.items()):
            swatch, name = QTableWidgetItem(str(value)), QTableWidgetItem(label.name)
            swatch.setFlags(Qt.ItemFlag.ItemIsEnabled)
            swatch.setBackground(colour := QColor(label.colour))
            swatch.setForeground(QColor("black" if colour.lightness() > 100 else "white"))
            swatch.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            for column, item in enumerate([swatch, name, *before.get(value, _fresh_cells())]):
                self.setItem(row, column, item)
        self.blockSignals(False)
        rows = min(max(len(self.names), 2), _MOST_ROWS_SHOWN)
        self.setFixedHeight(self.horizontalHeader().sizeHint().height() + rows * _ROW_HEIGHT + 6)

    def show_figures(self, column: int, figures: Mapping[int, float]) -> None:
        for row, label in enumerate(self.names):
            figure = figures.get(label, 0 if column == PAINTED else None)
            text = (
                "" if figure is None else f"{figure:,.0f}" if figure >= 1000 or column == PAINTED else f"{figure:.4g}"
            )
            self.item(row, column).setText(text)

    def highlight(self, label: int) -> None:
        if label in self.names:
            self.selectRow(list(self.names).index(label))
        else:
            self.clearSelection()

    def ticked(self, column: int) -> list[int]:
        return [
            label
            for row, label in enumerate(self.names)
            if self.item(row, column).checkState() == Qt.CheckState.Checked
        ]

    def tick(self, column: int, labels: Iterable[int]) -> None:
        """Exactly these, with no signal."""
        wanted = set(labels)
        self.blockSignals(True)
        for row, label in enumerate(self.names):
            self.item(row, column).setCheckState(Qt.CheckState.Checked if label in wanted else Qt.CheckState.Unchecked)
        self.blockSignals(False)

    def _clicked(self, row: int, column: int) -> None:
        if column not in _SWITCHES:
            self.picked.emit(list(self.names)[row])

    def _recolour(self, row: int, column: int) -> None:
        value, label = list(self.names.items())[row]
        if column == COLOUR and (colour := QColorDialog.getColor(QColor(label.colour), self)).isValid():
            self.show_labels(self.names | {value: label._replace(colour=colour.name())})
            self.restyled.emit()

    def _edited(self, item: QTableWidgetItem) -> None:
        label = list(self.names)[item.row()]
        if item.column() == NAME:
            self.names[label] = self.names[label]._replace(name=item.text())
            self.restyled.emit()
        elif item.column() in _SWITCHES:
            if item.column() == BACKGROUND and item.checkState() == Qt.CheckState.Checked:
                self.tick(BACKGROUND, [label])
            self.switched.emit(item.column(), label)


def _fresh_cells() -> list[QTableWidgetItem]:
    cells = [QTableWidgetItem() for _ in range(PAINTED, len(_HEADERS))]
    for column, cell in enumerate(cells, PAINTED):
        cell.setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable)
        cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        if column in _SWITCHES:
            cell.setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsUserCheckable)
            cell.setCheckState(Qt.CheckState.Unchecked)
    return cells
