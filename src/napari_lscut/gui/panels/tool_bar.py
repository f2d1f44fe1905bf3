"""The four tools, and the range of intensities that the brush keeps to."""

from functools import partial

from qtpy.QtWidgets import QCheckBox, QLabel, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import NumberBox, button, emphasise
from napari_lscut.gui.panels.common.layout import row, stack
from napari_lscut.gui.state.models import Tool
from napari_lscut.gui.state.next_step import TOOL_KEYS
from napari_lscut.gui.state.state import State

_TIPS: dict[Tool, str] = {
    "click": "Click a structure. A drag pans.",
    "box": "Drag a box around a structure, on one slice.",
    "lasso": "Draw loosely around a structure, on one slice.",
    "brush": "Paint strokes inside a structure. [ and ] size the brush.",
}


class ToolBar(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state = state
        self.buttons = {
            tool: button(
                f"{tool.capitalize()} ({key})",
                f"{_TIPS[tool]} The right button, or Alt, means “not this”.",
                partial(self._choose, do, tool),
            )
            for tool, key in TOOL_KEYS.items()
        }
        self.in_range = QCheckBox(
            "Only from", toolTip="The brush paints only voxels whose intensity lies in this range."
        )
        self.low, self.high = (NumberBox("", f"The {end} intensity to paint.", -1e12) for end in ("lowest", "highest"))
        self.in_range.toggled.connect(self._set_range)
        for box in (self.low, self.high):
            box.valueChanged.connect(self._set_range)
        self._range = row(self.in_range, self.low, QLabel("to"), self.high)
        for box in (self.low, self.high):
            self._range.layout().setStretchFactor(box, 1)
        stack(self, 0, row(*self.buttons.values()), self._range)
        for name in ("tool", "tool_is_in_hand", "lasso", "advanced"):
            state.signal(name).connect(self._show)
        for name in ("image", "window"):
            state.signal(name).connect(self._suggest_range, priority=-1)
        self._show()
        self._suggest_range()

    def _choose(self, do: Actions, tool: Tool) -> None:
        self._state.status.attempt(partial(do.tools.choose, tool))

    def _show(self) -> None:
        display = self._state.display
        for tool, control in self.buttons.items():
            emphasise(control, tool == display.tool and display.tool_is_in_hand and not display.lasso)
            control.setEnabled(self._state.reads_gestures or tool in ("click", "brush"))
        self._range.setVisible(display.tool == "brush")

    def _suggest_range(self) -> None:
        """What the window shows, until the range is in use."""
        if (image := self._state.scan.image) is not None and not self.in_range.isChecked():
            for box, limit in zip((self.low, self.high), image.contrast_limits, strict=True):
                box.setValue(float(f"{limit:.4g}"))

    def _set_range(self) -> None:
        low, high = sorted((self.low.value(), self.high.value()))
        self._state.display.brush_range = (low, high) if self.in_range.isChecked() else None
