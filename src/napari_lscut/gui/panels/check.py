"""Ways to judge a result: by its uncertainty, against the histogram, and against a reference."""

from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtWidgets import QDialog, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.actions.comparison import Comparison
from napari_lscut.gui.panels.common.bound import LayerChoice, Switch
from napari_lscut.gui.panels.common.controls import PlainLabel, button
from napari_lscut.gui.panels.common.dialogs import TABLE_FILES, ask_to_save
from napari_lscut.gui.panels.common.layout import form, row
from napari_lscut.gui.state.state import State
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label
from napari_lscut.model.features.curves import Curves


class CheckPanel(QWidget):
    def __init__(self, viewer: Any, state: State, do: Actions) -> None:
        super().__init__()
        self._state, self._do = state, do
        self.uncertainty = Switch(
            state.options,
            "show_uncertainty",
            "Uncertainty",
            "Show a layer that is bright where the label is uncertain.",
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


def comparison_dialog(comparison: Comparison, export: QWidget, parent: QWidget) -> QDialog:
    header, *rows = comparison.rows
    table = QTableWidget(len(rows), len(header))
    table.setHorizontalHeaderLabels(header)
    table.verticalHeader().hide()
    table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    for number, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            table.setItem(number, column, QTableWidgetItem(f"{cell:.3f}" if isinstance(cell, float) else str(cell)))
    table.resizeColumnsToContents()
    table.horizontalHeader().setStretchLastSection(True)
    legend = PlainLabel()
    legend.setText(
        "The layer of differences is red where only the result has a label, blue where only the reference has, "
        "and yellow where they disagree."
    )
    return _dialog("Comparison", parent, (560, min(150 + 30 * len(rows), 600)), table, legend, export)


def histogram_dialog(curves: Curves, names: Mapping[int, Label], parent: QWidget) -> QDialog:
    from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.stairs(curves.histogram, curves.edges, fill=True, color="0.8")
    named = completed(names, curves.by_label)
    lines = [
        axes.plot(curves.levels, curve, color=named[value].colour, linewidth=2)[0]
        for value, curve in curves.by_label.items()
    ]
    for text in axes.legend(
        lines, [f"{value}: {label.name}" for value, label in named.items()], ncols=1 + len(named) // 12
    ).get_texts():
        text.set_parse_math(False)
    # One tall bar of air must not flatten the rest.
    axes.set(
        xlabel="intensity (first channel, after any bias correction)",
        yticks=[],
        ylim=(0, 3 * np.quantile(curves.histogram, 0.95) or None),
    )
    return _dialog("Fitted intensities", parent, (600, 380), FigureCanvasQTAgg(figure))


def _dialog(title: str, parent: QWidget, size: tuple[int, int], *widgets: QWidget) -> QDialog:
    dialog = QDialog(parent)
    dialog.setWindowTitle(title)
    layout = QVBoxLayout(dialog)
    for widget in widgets:
        layout.addWidget(widget)
    dialog.resize(*size)
    dialog.show()
    return dialog
