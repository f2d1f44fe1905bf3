"""What the widget does with a result: check it, and save it."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.layers import Labels
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QDialog, QWidget

from napari_lscut._support import files, notices
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import count_labels
from napari_lscut.gui import checks
from napari_lscut.gui.layers import GRID, NAMES, View
from napari_lscut.gui.parts import LayerChoice, ask_to_save, button, form, row
from napari_lscut.gui.plugin import save_layer
from napari_lscut.gui.runner import WindowFuture
from napari_lscut.gui.scripting import labels_on
from napari_lscut.io.label_tables import completed, table_beside
from napari_lscut.io.sheets import write_sheet
from napari_lscut.io.volume import voxel_millilitres

if TYPE_CHECKING:
    from napari_lscut.gui.widget import CutWidget

_LABEL_FILES = "NIfTI (*.nii.gz *.nii);;Slicer or NRRD (*.seg.nrrd *.nrrd);;TIFF (*.tif *.tiff)"


class Outputs(QWidget):
    """The Check section's fields, with the actions of the Save buttons."""

    _compared = Signal(object, object, object)

    def __init__(self, widget: "CutWidget") -> None:
        super().__init__()
        self._widget = widget
        self._thread = ThreadPoolExecutor(1, "lscut-compare")
        self.doubt = QCheckBox("Uncertainty")
        self.doubt.setToolTip("Show a layer that is bright where the label is in doubt.")
        self.reference = LayerChoice(
            widget.viewer, Labels, "reference", "A segmentation to compare the latest result with."
        )
        jump = button("Where next?", "Go to where a stroke would help most.", widget.jump_to_doubt)
        curves = button(
            "Histogram…",
            "Each label's fitted intensity curve over the histogram.",
            lambda: widget.attempt(self.show_histogram),
        )
        compare = button(
            "Compare", "Dice, surface distances and a layer of the differences.", lambda: widget.attempt(self.compare)
        )
        layout = form(self)
        layout.addRow(row(self.doubt, jump, curves))
        layout.addRow("Reference", row(self.reference.native, compare, stretch=0))
        self._compared.connect(self._show_comparison)

    def show_histogram(self) -> QDialog:
        self._latest()
        outcome = self._widget.results.outcome
        assert outcome
        return checks.histogram_dialog(outcome.answer.curves, self._widget.table.names, self)

    def compare(self) -> Future[checks.Comparison]:
        widget, result, reference = self._widget, self._latest(), self.reference.value
        if reference is None:
            raise InputError("Choose a reference layer to compare with.")
        names = reference.metadata.get(NAMES, {}) | widget.table.names
        views, shown = [View.of(layer, copy=True) for layer in (result, reference)], WindowFuture()
        widget.say("Comparing…")
        work = self._thread.submit(checks.compare, views[0], views[1], widget.scope.current_frame(), names)
        work.add_done_callback(lambda done: self._compared.emit(done, result, shown))
        return shown

    def save_result(self, path: Path | None = None) -> None:
        result = self._latest()
        if path := path or ask_to_save(self, "Save the segmentation", self.suggestion("labels.nii.gz"), _LABEL_FILES):
            widget, said = self._widget, list[str]()
            inputs = (widget.seeds.value, widget.mask.value, widget.advanced.start.value)
            files.require_writable(path, [layer.source.path for layer in inputs if layer and layer.source.path])
            with notices.collected(said):
                save_layer(path, result, list(widget.viewer.layers))
            widget.say(" ".join([f"Saved {path.name}.", *said]))

    def save_volumes(self, path: Path | None = None) -> None:
        """From the layer as it is now, with any edits by hand."""
        view = View.of(self._latest())
        each = voxel_millilitres(view.physical_affine())
        rows: list[list[Any]] = [["label", "name", "painted voxels", "voxels", "mL", "frame"]]
        for frame in range(view.frames):
            counts = count_labels(view.volume(frame))
            for value, label in completed(self._widget.table.names, counts).items():
                painted = self._widget.painting.counts.get(value, 0)
                rows.append([value, label.name, painted, counts[value], float(f"{counts[value] * each:.7g}"), frame])
        self._save_table([cells if view.frames > 1 else cells[:-1] for cells in rows], "volumes.csv", path)

    def suggestion(self, ending: str) -> Path:
        image = self._widget.image.value
        source = Path(image.source.path) if image is not None and image.source.path else Path.cwd() / "scan"
        return source.with_name(f"{table_beside(source).stem}_{ending}")

    def _save_table(self, rows: list[list[Any]], ending: str, path: Path | None = None) -> None:
        if path := path or ask_to_save(self, "Save the table", self.suggestion(ending), "CSV (*.csv)"):
            files.require_writable(
                path, [layer.source.path for layer in self._widget.viewer.layers if layer.source.path]
            )
            write_sheet(path, rows)
            self._widget.say(f"Saved {path.name}")

    def _latest(self) -> Labels:
        if (layer := self._widget.results.latest) is None:
            raise InputError("There is no result yet. Press Segment first.")
        return layer

    def _show_comparison(self, work: Future[checks.Comparison], result: Labels, shown: WindowFuture) -> None:
        widget = self._widget
        if (comparison := widget.attempt(work.result)) is None:
            shown.set_exception(work.exception())
            return
        metadata = {GRID: result.metadata.get(GRID), NAMES: checks.DIFFERENCES}
        widget.results.add(labels_on(result, comparison.differences, "differences", metadata, opacity=0.9))
        export = button(
            "Save as CSV…",
            "Save this table.",
            lambda: widget.attempt(lambda: self._save_table(comparison.rows, "comparison.csv")),
        )
        checks.comparison_dialog(comparison, export, self)
        widget.say(f"Mean Dice {sum(cells[2] for cells in comparison.rows[1:]) / (len(comparison.rows) - 1):.3f}")
        shown.set_result(comparison)
