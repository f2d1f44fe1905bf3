"""The images that can be ticked as further channels."""

from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QListWidget
from superqt.utils import signals_blocked

from napari_lscut.gui.panels.common.controls import TICK_BOXES
from napari_lscut.gui.state.models import ScanModel


class ChannelList(QListWidget):
    def __init__(self, viewer: Any, scan: ScanModel) -> None:
        super().__init__()
        self._viewer, self._scan = viewer, scan
        self._listed: list[Image] = []
        self.setToolTip("Further images of the same scan, such as T2 beside T1.")
        self.setFixedHeight(64)
        self.setStyleSheet(TICK_BOXES)
        self.itemChanged.connect(self._ticked)
        scan.events.channels.connect(self._show)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed, viewer.layers.events.renamed):
            event.connect(self._list)
        self._list()

    def _list(self) -> None:
        self._listed = [layer for layer in self._viewer.layers if isinstance(layer, Image)]
        self.clear()
        self.addItems([layer.name for layer in self._listed])
        self._show()

    def _show(self) -> None:
        with signals_blocked(self):
            for n, layer in enumerate(self._listed):
                self.item(n).setCheckState(
                    Qt.CheckState.Checked if layer in self._scan.channels else Qt.CheckState.Unchecked
                )

    def _ticked(self) -> None:
        self._scan.channels = tuple(
            layer for n, layer in enumerate(self._listed) if self.item(n).checkState() == Qt.CheckState.Checked
        )
