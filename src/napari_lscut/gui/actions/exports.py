"""Writes the result and its tables."""

from pathlib import Path
from typing import Any

from napari_lscut._support import files, notices
from napari_lscut.analysis.tables import volume_rows
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.layers.writing import save_layer
from napari_lscut.gui.state.model import State
from napari_lscut.io.label_tables import completed, table_beside
from napari_lscut.io.sheets import write_sheet


class Exports:
    def __init__(self, viewer: Any, state: State, results: ResultLayers) -> None:
        self._viewer, self._state, self._results = viewer, state, results

    def suggestion(self, ending: str) -> Path:
        image = self._state.image
        source = Path(image.source.path) if image is not None and image.source.path else Path.cwd() / "scan"
        return source.with_name(f"{table_beside(source).stem}_{ending}")

    def save_result(self, path: Path) -> None:
        state, result, said = self._state, self._results.require_latest(), list[str]()
        inputs = (state.seeds, state.mask, state.start)
        files.require_writable(path, [layer.source.path for layer in inputs if layer and layer.source.path])
        with notices.collected(said):
            save_layer(path, result, list(self._viewer.layers))
        state.say(" ".join([f"Saved {path.name}.", *said]))

    def save_volumes(self, path: Path) -> None:
        """From the layer as it is now, with any edits by hand."""
        view = View.of(self._results.require_latest())
        rows: list[list[Any]] = [["label", "name", "painted voxels", "voxels", "mL", "frame"]]
        for frame in range(view.frames):
            counts = count_labels(view.volume(frame))
            for row in volume_rows(counts, completed(self._state.names, counts), view.physical_affine()):
                rows.append([row.label, row.name, self._state.painted.get(row.label, 0), row.voxels, row.mL, frame])
        self.save_table(path, [cells if view.frames > 1 else cells[:-1] for cells in rows])

    def save_table(self, path: Path, rows: list[list[Any]]) -> None:
        files.require_writable(path, [layer.source.path for layer in self._viewer.layers if layer.source.path])
        write_sheet(path, rows)
        self._state.say(f"Saved {path.name}")
