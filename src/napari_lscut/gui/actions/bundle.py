"""The actions of one widget."""

from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from napari_lscut.gui.actions.comparing import Comparing
from napari_lscut.gui.actions.exports import Exports
from napari_lscut.gui.actions.holding import Holding
from napari_lscut.gui.actions.layer_choices import LayerChoices
from napari_lscut.gui.actions.painting import Painting
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.actions.saved_work import SavedWork
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.state.model import State
from napari_lscut.io.volume import Label


class Actions:
    """Timers and queued answers end with `owner`."""

    def __init__(self, viewer: Any, state: State, owner: QObject) -> None:
        self._state = state
        self.painting = Painting(viewer, state, owner)
        self.holding = Holding(viewer, state, owner)
        self.results = ResultLayers(viewer, state, self.holding)
        self.loop = SolveLoop(viewer, state, self.painting, self.results, self.holding, owner)
        self.work = SavedWork(viewer, state, self.painting, self.results, owner)
        self.exports = Exports(viewer, state, self.results)
        self.comparing = Comparing(viewer, state, self.results, owner)
        # Last, so that the others hear of the layers that are already open.
        self._choices = LayerChoices(viewer, state)

    def start_painting(self) -> None:
        blank = np.zeros(View.of(self._state.image).shape, np.uint8)
        self.painting.new_seeds(blank, dict.fromkeys((1, 2), Label("")))
        self.painting.paint_with(1)
        self.loop.runner.warm_up()

    def shut_down(self) -> None:
        self._state.live = False
        self.loop.cancel()
        self.work.discard_copy()
