"""The Presets menu: sets of label names and colours."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from napari_lscut.gui.label_table import BACKGROUND
from napari_lscut.gui.parts import ask_to_open, ask_to_save
from napari_lscut.io.formats import names_in
from napari_lscut.io.label_tables import PRESETS, write_names
from napari_lscut.io.volume import Label

if TYPE_CHECKING:
    from napari_lscut.gui.widget import CutWidget

# Every voxel of the head needs a label, so the air gets the first value that the phantom leaves free.
_AIR = 11
_HEAD = {value: label for value, label in PRESETS["brainweb"].items() if value < 10} | {_AIR: Label("Air", "#707070")}
_NAME_FILES = "BIDS table (*.tsv);;ITK-SNAP labels (*.txt *.label)"


def preset_actions(widget: "CutWidget") -> dict[str, Callable[[], object]]:
    def use_head() -> None:
        widget.painting.rename(_HEAD)
        widget.table.tick(BACKGROUND, [_AIR])

    def load() -> None:
        if path := ask_to_open(widget, "Load label names", f"{_NAME_FILES};;Slicer segmentation (*.nrrd)"):
            widget.painting.rename(names_in(path))

    def save() -> None:
        if path := ask_to_save(widget, "Save label names", widget.outputs.suggestion("dseg.tsv"), _NAME_FILES):
            write_names(path, widget.table.names)

    return {
        "Brain tissue": lambda: widget.painting.rename(PRESETS["brain"]),
        "BrainWeb head": use_head,
        "Load names…": lambda: widget.attempt(load),
        "Save names…": lambda: widget.attempt(save),
    }
