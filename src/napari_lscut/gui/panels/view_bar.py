"""How the scan and the result are shown."""

from functools import partial

from qtpy.QtWidgets import QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.actions.display.view_controls import CT_WINDOWS
from napari_lscut.gui.panels.common.bound import Switch
from napari_lscut.gui.panels.common.controls import button
from napari_lscut.gui.panels.common.layout import row
from napari_lscut.gui.state.next_step import OUTLINES_KEY
from napari_lscut.gui.state.state import State


class ViewBar(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state = state
        windows = {
            f"CT {name.lower()}\t{level} ± {width // 2} HU": partial(do.view_controls.show_ct_window, name)
            for name, (level, width) in CT_WINDOWS.items()
        }
        self.window_button = button(
            "Window",
            "Which intensities show as grey. A drag with Ctrl held sets them too.",
            {**windows, "-": None, "Fit to this scan": do.view_controls.fit_window},
        )
        self.window_button.setMinimumWidth(90)
        self.planes = Switch(state.display, "show_planes", "Planes", "Show the other two planes, and the crosshair.")
        self.outlines = Switch(
            state.display, "outlines", "Outlines", f"Show the result as outlines, or filled ({OUTLINES_KEY})."
        )
        self.surface = Switch(state.display, "show_surface", "3D", "Show the result's surface beside the planes.")
        row(self.window_button, self.planes, self.outlines, self.surface, holder=self)
        state.changed.connect(self._show)

    def _show(self) -> None:
        state = self._state
        self.planes.setEnabled(state.scan.has_slices)
        self.outlines.setEnabled(state.result.latest is not None)
        self.surface.setEnabled(state.scan.has_slices)
