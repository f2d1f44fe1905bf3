"""The table of a comparison, and the fitted curves over the histogram."""

from collections.abc import Mapping

import numpy as np
from qtpy.QtWidgets import QDialog, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from napari_lscut.gui.layers.comparison import Comparison
from napari_lscut.gui.panels.common.controls import PlainLabel
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label
from napari_lscut.model.features.curves import Curves


def comparison_dialog(comparison: Comparison, export: QWidget, parent: QWidget) -> QDialog:
    header, *rows = comparison.rows
    table = QTableWidget(len(rows), len(header))
    table.setHorizontalHeaderLabels(header)
    table.verticalHeader().hide()
    table.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            table.setItem(row, column, QTableWidgetItem(f"{cell:.3f}" if isinstance(cell, float) else str(cell)))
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
