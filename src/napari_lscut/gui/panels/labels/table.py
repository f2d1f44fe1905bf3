"""The table of labels: name, colour, painted voxels, volume, intensity and three switches."""

from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QColorDialog, QHeaderView, QTableWidget, QTableWidgetItem
from superqt.utils import signals_blocked

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.panels.common.controls import TICK_BOXES, as_tooltip
from napari_lscut.gui.state.state import State

COLOUR, NAME, PAINTED, VOLUME, BACKGROUND, LOCKED, CONNECTED, MEAN = range(8)
_HEADERS = {
    "#": "The label's value and colour. Double-click to change the colour.",
    "Name": "Click a row to take that label in hand. Double-click to rename it.",
    "Painted": "Painted voxels.",
    "mL": "The volume in the latest result. An image without a scale counts as 1 mm voxels.",
    "Bg": "Background: this label is written as 0.",
    "Lock": "Keep this label exactly as it is in the latest result.",
    "Near": "Keep only the regions that touch this label's own strokes.",
    "Mean": "The mean intensity. Point at a cell for the standard deviation, median and range.",
}
_SWITCHES = (BACKGROUND, LOCKED, CONNECTED)
_ROW_HEIGHT = 22
_MOST_ROWS_SHOWN = 5


class LabelTable(QTableWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__(0, len(_HEADERS))
        self._state, self._do = state, do
        self.setHorizontalHeaderLabels(list(_HEADERS))
        header = self.horizontalHeader()
        header.setMinimumSectionSize(20)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(NAME, QHeaderView.ResizeMode.Stretch)
        header.moveSection(MEAN, BACKGROUND)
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
        for name in ("names", "painted", "millilitres", "statistics", "background", "locked", "connected"):
            state.signal(name).connect(self._show)
        state.labels.events.brush_label.connect(self._highlight)
        self._show()

    def _show(self) -> None:
        """Cells are reused, since one of them may be in the middle of its own signal."""
        state, result = self._state, self._state.result
        ticked = {BACKGROUND: {state.labels.background}, LOCKED: state.labels.locked, CONNECTED: state.labels.connected}
        unit = View.of(state.scan.image).units.name if result.statistics and state.scan.image is not None else ""
        with signals_blocked(self):
            self.setRowCount(len(state.labels.names))
            for row, (value, label) in enumerate(state.labels.names.items()):
                if self.item(row, COLOUR) is None:
                    for column in range(len(_HEADERS)):
                        self.setItem(row, column, _fresh_cell(column))
                swatch, colour = self.item(row, COLOUR), QColor(label.colour)
                swatch.setText(str(value))
                swatch.setBackground(colour)
                swatch.setForeground(QColor("black" if colour.lightness() > 100 else "white"))
                self.item(row, NAME).setText(label.name)
                self.item(row, PAINTED).setText(f"{state.labels.painted.get(value, 0):,}")
                self.item(row, VOLUME).setText(_number_text(result.millilitres.get(value)))
                found = result.statistics.get(value, {})
                self.item(row, MEAN).setText(_number_text(found.get("mean")))
                lines = (
                    f"{name}: {number:.5g} {unit * (not name.startswith('suv'))}" for name, number in found.items()
                )
                self.item(row, MEAN).setToolTip("\n".join(map(str.rstrip, lines)))
                self.item(row, NAME).setToolTip(
                    as_tooltip(f"{label.name}: {self.item(row, PAINTED).text()} painted voxels")
                )
                for column, labels in ticked.items():
                    self.item(row, column).setCheckState(
                        Qt.CheckState.Checked if value in labels else Qt.CheckState.Unchecked
                    )
        # There is room for one of the two.
        self.setColumnHidden(MEAN, not result.millilitres)
        self.setColumnHidden(PAINTED, bool(result.millilitres))
        rows = min(max(len(state.labels.names), 2), _MOST_ROWS_SHOWN)
        self.setFixedHeight(self.horizontalHeader().sizeHint().height() + rows * _ROW_HEIGHT + 6)
        self._highlight()

    def _highlight(self) -> None:
        labels = list(self._state.labels.names)
        if self._state.labels.brush_label in labels:
            self.selectRow(labels.index(self._state.labels.brush_label))
        else:
            self.clearSelection()

    def _clicked(self, row: int, column: int) -> None:
        if column not in _SWITCHES:
            self._do.brush.choose_label(list(self._state.labels.names)[row])
            self._highlight()

    def _recolour(self, row: int, column: int) -> None:
        value, label = list(self._state.labels.names.items())[row]
        if column == COLOUR and (colour := QColorDialog.getColor(QColor(label.colour), self)).isValid():
            self._state.labels.restyle(value, label._replace(colour=colour.name()))

    def _edited(self, item: QTableWidgetItem) -> None:
        on, labels = item.checkState() == Qt.CheckState.Checked, self._state.labels
        value, label = list(labels.names.items())[item.row()]
        if item.column() == NAME:
            labels.restyle(value, label._replace(name=item.text()))
        elif item.column() == BACKGROUND:
            labels.background = value if on else None
        elif item.column() == CONNECTED:
            labels.connected ^= {value}
        elif item.column() == LOCKED:
            self._state.status.attempt(lambda: self._do.results.lock(labels.locked ^ {value}))
            self._show()  # a refused tick changes no self._state


def _number_text(number: float | None) -> str:
    return "" if number is None else f"{number:,.0f}" if abs(number) >= 1000 else f"{number:.4g}"


def _fresh_cell(column: int) -> QTableWidgetItem:
    cell = QTableWidgetItem()
    if column == COLOUR:
        cell.setFlags(Qt.ItemFlag.ItemIsEnabled)
        cell.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
    elif column in _SWITCHES:
        cell.setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsUserCheckable)
    elif column != NAME:
        cell.setFlags(Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable)
        cell.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    return cell
