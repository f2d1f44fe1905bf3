"""The fields that say what to segment."""

from typing import Any

from napari.layers import Image, Labels, Points, Shapes
from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.bound import LayerChoice, Menu
from napari_lscut.gui.panels.common.controls import button, emphasise
from napari_lscut.gui.panels.common.layout import form, row
from napari_lscut.gui.state.model import State
from napari_lscut.gui.state.next_step import next_step

_SCOPES: dict[Any, str] = {
    "volume": "Whole volume (3D)",
    "slice on screen": "Current slice only",
    **{axis: f"Every slice, along axis {axis}" for axis in range(3)},
}
_FRAMES = {"current": "Current frame", "all": "Every frame", "channels": "Frames as channels"}


class InputsPanel(QWidget):
    def __init__(self, viewer: Any, state: State, do: Actions) -> None:
        super().__init__()
        self._state = state
        self.image = LayerChoice(viewer, state, "image", Image, "The scan to segment.")
        self.seeds = LayerChoice(viewer, state, "seeds", Labels | Points, "Your strokes, or a Points layer of clicks.")
        self.mask = LayerChoice(
            viewer, state, "mask", Labels | Image | Shapes, "Optional: a mask layer, or a Shapes layer with a box."
        )
        self.new_seeds_button = button(
            "Start painting", "Make a seeds layer on the image's grid, and pick up the brush.", do.start_painting
        )
        self.scope = Menu(state, "scope", _SCOPES, "Slices without strokes use what all the strokes teach.")
        self.frames = Menu(state, "frames", _FRAMES, "A frame without strokes uses those of the nearest painted frame.")
        self._form = form(self)
        self._form.addRow("Image", self.image.native)
        self._form.addRow("Seeds", row(self.seeds.native, self.new_seeds_button, stretch=0))
        self._form.addRow("Within", self.mask.native)
        self._form.addRow("Scope", self.scope)
        self._form.addRow("Time", self.frames)
        state.events.connect(self._show)
        self._show()

    def _show(self) -> None:
        state = self._state
        self.new_seeds_button.setText("Start painting" if state.seeds is None else "New")
        self.new_seeds_button.setEnabled(state.image is not None)
        emphasise(self.new_seeds_button, next_step(state).button == "paint")
        for box, applies in ((self.scope, state.has_slices), (self.frames, state.has_frames)):
            box.setVisible(applies)
            self._form.labelForField(box).setVisible(applies)
