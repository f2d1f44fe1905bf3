"""A dialog for what each pair of labels pays for a shared border."""

from collections.abc import Mapping
from typing import Any

from qtpy.QtWidgets import QDialog, QDialogButtonBox, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import Settings
from napari_lscut.gui.panels.common.controls import PlainLabel
from napari_lscut.io.volume import Label
from napari_lscut.solver.priors import named_prior

_NEVER = "never"
_HELP = f'The cost of a border, as a multiple of the smoothness. Type "{_NEVER}" for labels that must not touch.'


class PriorEditor(QDialog):
    def __init__(self, names: Mapping[int, Label], settings: Settings, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Border costs")
        self._labels, self._named = list(names), named_prior(settings.prior, len(names), settings.truncation)
        self.table, self.note = QTableWidget(len(names), len(names)), PlainLabel()
        titles = [label.name for label in names.values()]
        self.table.setHorizontalHeaderLabels(titles)
        self.table.setVerticalHeaderLabels(titles)
        given: dict[tuple[int, int], object] = {(b, a): f"{cost:g}" for a, b, cost in settings.pair_costs}
        given |= {(a, b): f"{cost:g}" for a, b, cost in settings.pair_costs}
        given |= {pair: _NEVER for a, b in settings.never_touch for pair in ((a, b), (b, a))}
        for row, one in enumerate(self._labels):
            for column, other in enumerate(self._labels):
                self.table.setItem(
                    row, column, QTableWidgetItem(str(given.get((one, other), f"{self._named[row, column]:g}")))
                )
        self.table.itemChanged.connect(lambda item: self.table.item(item.column(), item.row()).setText(item.text()))
        self.note.setText(_HELP)
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        layout = QVBoxLayout(self)
        for widget in (self.note, self.table, buttons):
            layout.addWidget(widget)
        self.resize(min(180 + 105 * len(names), 1100), min(170 + 32 * len(names), 600))

    def relations(self) -> dict[str, Any]:
        """Only the cells that differ from the named prior."""
        never, costs = [], []
        for row, one in enumerate(self._labels):
            for column, other in enumerate(self._labels):
                text = self.table.item(row, column).text().strip().lower()
                if text == _NEVER:
                    never += [(one, other)] if row <= column else []
                elif (cost := float(text.replace(",", "."))) != self._named[row, column]:
                    costs.append((one, other, cost))
        checked = Settings(never_touch=tuple(never), pair_costs=tuple(costs))
        return {"never_touch": checked.never_touch, "pair_costs": checked.pair_costs}

    def accept(self) -> None:
        try:
            self.relations()
        except (InputError, ValueError):
            self.note.setText(f'Each cell must be a number of 0 or more, or "{_NEVER}" between two different labels.')
        else:
            super().accept()
