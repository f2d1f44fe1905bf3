"""Ways to judge a result: by its uncertainty, against the histogram, and against a reference."""

from functools import partial
from importlib import import_module
from typing import Any

from napari.layers import Labels
from qtpy.QtWidgets import QDialog, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.comparison import Comparison
from napari_lscut.gui.panels.check.dialogs import comparison_dialog, histogram_dialog
from napari_lscut.gui.panels.common.bound import LayerChoice, Switch
from napari_lscut.gui.panels.common.controls import button
from napari_lscut.gui.panels.common.file_dialogs import TABLE_FILES, ask_to_save
from napari_lscut.gui.panels.common.layout import form, row
from napari_lscut.gui.state.state import State


class CheckPanel(QWidget):
    def __init__(self, viewer: Any, state: State, do: Actions) -> None:
        super().__init__()
        self._state, self._do = state, do
        self.uncertainty = Switch(
            state.options, "show_uncertainty", "Uncertainty", "Show a layer that is bright where the label is in doubt."
        )
        self.reference = LayerChoice(
            viewer, state.scan, "reference", Labels, "A segmentation to compare the latest result with."
        )
        jump = button("Where next?", "Go to where a stroke would help most.", do.loop.jump_to_uncertain)
        curves = button(
            "Histogram…",
            "Each label's fitted intensity curve over the histogram.",
            lambda: do.tasks.run(
                "Drawing", partial(import_module, "matplotlib.figure"), lambda _: self.show_histogram()
            ),
        )
        compare = button(
            "Compare",
            "Dice, surface distances and a layer of the differences.",
            lambda: state.status.attempt(do.comparison.start),
        )
        layout = form(self)
        layout.addRow(row(self.uncertainty, jump, curves))
        layout.addRow("Reference", row(self.reference.native, compare, stretch=0))
        do.comparison.compared.connect(self._show_comparison)

    def show_histogram(self) -> QDialog:
        return histogram_dialog(self._do.results.curves(), self._state.labels.names, self)

    def _show_comparison(self, comparison: Comparison) -> None:
        def export() -> None:
            exports = self._do.exports
            save = partial(exports.save_table, rows=comparison.rows)
            ask_to_save(
                self, self._state.status, "Save the table", exports.suggestion("comparison.csv"), TABLE_FILES, save
            )

        comparison_dialog(comparison, button("Save as CSV…", "Save this table.", export), self)
