"""Shows where the labels changed, and warns if that is out of sight."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer

from napari_lscut.analysis.volumes import voxel_millilitres
from napari_lscut.gui.layers.planes import Plane
from napari_lscut.gui.layers.screen import go_to
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.state.change import ChangedRegions
from napari_lscut.gui.state.models import DisplayModel, LabelsModel, ScanModel
from napari_lscut.io.label_tables import completed

_SHOWN_MS = 2500
_FEWEST_TO_WARN, _LEAST_SHARE_TO_WARN = 10, 0.01


class Changes:
    """Whatever draws planes sets `planes` to tell which are on screen."""

    def __init__(
        self, viewer: Any, scan: ScanModel, labels: LabelsModel, display: DisplayModel, owner: QObject
    ) -> None:
        self._viewer, self._scan, self._labels, self._display = viewer, scan, labels, display
        self.planes: Callable[[], list[Plane]] = list
        self._unvisited = np.empty(0, int)
        self._timer = QTimer(owner, singleShot=True, interval=_SHOWN_MS)
        self._timer.timeout.connect(self._fade)
        scan.events.image.connect(self._forget)
        labels.events.painted.connect(self._forget_marker)

    def show(self, change: ChangedRegions | None, *, warn: bool = True) -> str:
        """Returns what to tell the user."""
        self._display.change = change
        if change is None:
            return ""
        self._light_up()
        self._unvisited = change.unseen_sizes(plane.visible_box() for plane in self.planes())
        each, unseen = voxel_millilitres(View.of(self._scan.image).physical_affine()), int(self._unvisited.sum())
        names = [one.name for one in completed(self._labels.names, change.labels).values()]
        whose = " and ".join(names) if len(names) < 3 else "several labels"
        told = f"Changed {_amount(change.sizes.sum() * each)} of {whose}"
        if not warn or unseen < max(_FEWEST_TO_WARN, _LEAST_SHARE_TO_WARN * change.sizes.sum()):
            return f"{told}."
        return f"{told}. ⚠ {_amount(unseen * each)} is out of sight: press Show change."

    def visit(self) -> None:
        """Goes to the largest part that was out of sight, and at each further call to the next."""
        if (change := self._display.change) is not None:
            self._unvisited = self._unvisited if self._unvisited.any() else change.sizes.copy()
            part = int(self._unvisited.argmax())
            self._unvisited[part] = 0
            go_to(self._viewer, self._scan.image, change.spots[part])
            self._light_up()

    def _light_up(self) -> None:
        self._display.show_change = True
        self._timer.start()

    def _fade(self) -> None:
        self._display.show_change = False

    def _forget(self) -> None:
        self._display.change = self._display.marker = None

    def _forget_marker(self) -> None:
        self._display.marker = None


def _amount(millilitres: float) -> str:
    return f"{millilitres:,.0f} mL" if millilitres >= 100 else f"{millilitres:.3g} mL"
