"""Puts the two planes and the surface below napari's canvas, and the marks over it."""

from typing import Any

import numpy as np
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QLabel, QMainWindow, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.planes import Plane
from napari_lscut.gui.layers.screen import fit_camera
from napari_lscut.gui.panels.common.layout import row, stack
from napari_lscut.gui.panels.planes.pane import CanvasPane, Pane
from napari_lscut.gui.panels.planes.side import SidePane
from napari_lscut.gui.panels.planes.surface import SurfacePane
from napari_lscut.gui.state.state import State

_SHARE_OF_HEIGHT = 0.4
_CORNERS = {
    Qt.Corner.BottomLeftCorner: Qt.DockWidgetArea.LeftDockWidgetArea,
    Qt.Corner.BottomRightCorner: Qt.DockWidgetArea.RightDockWidgetArea,
}
_DECIDING = ("image", "image_shape", "show_planes", "show_surface")
_HELP = "Shift-click: crosshair   Wheel: zoom   Ctrl-wheel: slices   Space-drag: pan   Ctrl-drag: window"


class Planes(QDockWidget):
    """A plain dock, and none of napari's: it comes and goes with the widget and with its scan."""

    def __init__(self, viewer: Any, state: State, do: Actions, window: QMainWindow) -> None:
        super().__init__("Planes", window)
        self._viewer, self._state, self._window, self._sized = viewer, state, window, False
        self.setObjectName("lscut planes")
        self.setTitleBarWidget(QWidget())
        self.setFeatures(QDockWidget.DockWidgetFeature.NoDockWidgetFeatures)
        self.sides = [SidePane(viewer, state, do, place, self) for place in range(2)]
        self.surface = SurfacePane(viewer, state, self)
        inner, help_line = QWidget(), QLabel(_HELP, alignment=Qt.AlignmentFlag.AlignCenter)
        help_line.setMinimumWidth(1)
        help_line.setStyleSheet("font-size: 8pt;")
        stack(inner, 0, row(*self.sides, self.surface), help_line).setStretch(0, 1)
        self.setWidget(inner)
        # Between the docks at the sides, which need their height.
        self._corners = {corner: window.corner(corner) for corner in _CORNERS}
        for corner, area in _CORNERS.items():
            window.setCorner(corner, area)
        window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, self)
        drawn = [one for one in window.centralWidget().findChildren(QWidget) if one.inherits("QOpenGLWidget")]
        self.canvas = CanvasPane(viewer, state, do, drawn[0]) if drawn else None
        for pane in (*self.sides, self.surface) if drawn else ():  # so that keys go on to reach napari
            pane.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
            pane.setFocusProxy(drawn[0])
        self._later = QTimer(self, singleShot=True, interval=0)
        self._later.timeout.connect(self._show)
        self._changes = do.changes
        do.changes.planes = self.on_screen
        for name in _DECIDING:
            state.signal(name).connect(self._show_soon)
        self._show()

    def on_screen(self) -> list[Plane]:
        panes: list[Pane | None] = [self.canvas, *(side for side in self.sides if side.isVisible())]
        return [plane for pane in panes if pane is not None and (plane := pane.plane())]

    def take_away(self) -> None:
        self._later.stop()
        self._changes.planes = list
        for name in _DECIDING:
            self._state.signal(name).disconnect(self._show_soon)
        for pane in filter(None, (self.canvas, *self.sides, self.surface)):
            pane.let_go()
        self._window.removeDockWidget(self)
        for corner, area in self._corners.items():
            self._window.setCorner(corner, area)
        for widget in (self.canvas, self):
            if widget is not None:
                widget.hide()
                widget.deleteLater()

    def _show_soon(self) -> None:
        """Resizing the canvas draws it, and napari may be half way through adding or removing a layer."""
        self._later.start()

    def _show(self) -> None:
        scan, display = self._state.scan, self._state.display
        # A slice across a lazy image would load all of it.
        in_memory = scan.image is not None and isinstance(scan.image.data, np.ndarray)
        for side in self.sides:
            side.setVisible(in_memory and display.show_planes)
        self.surface.setVisible(display.show_surface)
        shown = scan.has_slices and ((in_memory and display.show_planes) or display.show_surface)
        refits = shown != self.isVisible() and scan.image is not None
        self.setVisible(shown)
        if shown and not self._sized:
            self._sized = True
            self._window.resizeDocks([self], [round(_SHARE_OF_HEIGHT * self._window.height())], Qt.Orientation.Vertical)
        if refits:
            self._window.layout().activate()
            fit_camera(self._viewer, scan.image)  # or the smaller canvas would crop the scan
