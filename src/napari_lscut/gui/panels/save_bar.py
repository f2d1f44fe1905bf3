"""The buttons that save the result, export it, and save the work."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import button, emphasise
from napari_lscut.gui.panels.common.dialogs import TABLE_FILES, WORK_FILES, ask_to_save
from napari_lscut.gui.panels.common.layout import row
from napari_lscut.gui.state.next_step import next_step
from napari_lscut.gui.state.state import State
from napari_lscut.work.saved_work import ENDING

_LABEL_FILES = "NIfTI (*.nii.gz *.nii);;Slicer or NRRD (*.seg.nrrd *.nrrd);;TIFF (*.tif *.tiff)"
_SURFACES = "STL (*.stl);;OBJ (*.obj);;PLY (*.ply);;glTF (*.glb)"
_FIGURES, _DICOM = "PNG (*.png);;PDF (*.pdf)", "DICOM (*.dcm)"


class SaveBar(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state, self._do = state, do
        exports, split = do.exports, partial(do.exports.export, split=True)
        self.result_button = button(
            "Save result…",
            "As NIfTI, NRRD or TIFF, with the scan's geometry.",
            partial(self._ask, "Save the segmentation", "labels.nii.gz", _LABEL_FILES, exports.save_result),
        )
        kinds = {
            "Measures: volume, intensity, shape": ("measures.csv", TABLE_FILES, exports.save_measures),
            "Volumes": ("volumes.csv", TABLE_FILES, exports.save_volumes),
            "Figure of three planes": ("figure.png", _FIGURES, exports.export),
            "-": None,
            "DICOM Segmentation": ("seg.dcm", _DICOM, exports.export),
            "DICOM RT Structure Set": ("rtstruct.dcm", _DICOM, partial(exports.export, rtstruct=True)),
            "--": None,
            "Surfaces in one file": ("surface.stl", _SURFACES, exports.export),
            "A surface for each label": ("surface.stl", _SURFACES, split),
            "A volume for each label": ("label.nii.gz", _LABEL_FILES, split),
        }
        entries = {f"{title}…": kind and partial(self._ask, title, *kind) for title, kind in kinds.items()}
        self.export_button = button("Export", "Tables, a figure, DICOM objects and surfaces.", entries)
        self.work_button = button(
            "Save work…",
            "Strokes, result, names and settings, to go on with later.",
            partial(self._ask, "Save work", f"work{ENDING}", WORK_FILES, do.work.save),
        )
        row(self.result_button, self.export_button, self.work_button, holder=self)
        state.changed.connect(self._show)
        self._show()

    def _show(self) -> None:
        for control in (self.result_button, self.export_button):
            control.setEnabled(self._state.result.latest is not None)
        self.work_button.setEnabled(self._state.scan.seeds is not None)
        emphasise(self.result_button, next_step(self._state).button == "save")

    def _ask(self, title: str, ending: str, kinds: str, save: Callable[[Path], object]) -> None:
        def once_current(path: Path) -> None:
            self._do.loop.when_idle(partial(save, path))

        ask_to_save(self, self._state.status, title, self._do.exports.suggestion(ending), kinds, once_current)
