"""Ways to judge a result: against a reference, and against the histogram."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtWidgets import QDialog, QTableWidget, QTableWidgetItem, QVBoxLayout, QWidget

from napari_lscut._support.errors import InputError
from napari_lscut.analysis import scoring
from napari_lscut.gui.layers import View, placed_on
from napari_lscut.gui.parts import plain_label
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label
from napari_lscut.model.curves import Curves

DIFFERENCES = {
    1: Label("Only in the result", "#ff5050"),
    2: Label("Only in the reference", "#40a0ff"),
    3: Label("Another label", "#ffe040"),
}


@dataclass(frozen=True)
class Comparison:
    """`rows` start with a header. `differences` has the result layer's shape, and the values of DIFFERENCES."""

    rows: list[list[Any]]
    differences: np.ndarray


def compare(result: View, reference: View, frame: int, names: Mapping[int, Label]) -> Comparison:
    found, truth = result.volume(frame), placed_on(result, reference, frame, "labels")
    scores = scoring.dice(found, truth)
    if not scores:
        raise InputError(f"{reference.name} holds no labels on this image. Choose another reference.")
    spacing = np.linalg.norm(result.physical_affine()[:3, :3], axis=0)
    rows: list[list[Any]] = [["label", "name", "Dice", "mean distance mm", "95% distance mm"]]
    for value, label in completed(names, scores).items():
        rows.append(
            [value, label.name, scores[value], *scoring.surface_distances(found == value, truth == value, spacing)]
        )
    differences = np.zeros(result.shape, np.uint8)
    kinds = (found != truth) * ((found != 0) + np.uint8(2) * (truth != 0))
    differences[result.place(frame)] = kinds.reshape(differences[result.place(frame)].shape)
    return Comparison(rows, differences)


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
    legend = plain_label()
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
