"""The actions of one widget."""

from typing import Any

from qtpy.QtCore import QObject

from napari_lscut.gui.actions.comparing import Comparing
from napari_lscut.gui.actions.exports import Exports
from napari_lscut.gui.actions.finishing import Finishing
from napari_lscut.gui.actions.holding import Holding
from napari_lscut.gui.actions.layer_choices import LayerChoices
from napari_lscut.gui.actions.painting import Painting
from napari_lscut.gui.actions.patients.autosave import Autosave
from napari_lscut.gui.actions.patients.beginning import Beginning
from napari_lscut.gui.actions.patients.opening import Opening
from napari_lscut.gui.actions.patients.patient import Patient
from napari_lscut.gui.actions.patients.saved_work import SavedWork
from napari_lscut.gui.actions.patients.studying import Studying
from napari_lscut.gui.actions.placement import Placement
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.actions.seeing.changes import Changes
from napari_lscut.gui.actions.seeing.scan_view import ScanView
from napari_lscut.gui.actions.seeing.statistics import Statistics
from napari_lscut.gui.actions.seeing.surface import SurfaceView
from napari_lscut.gui.actions.seeing.viewing import Viewing
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.actions.switching import Switching
from napari_lscut.gui.actions.undoing import Undoing
from napari_lscut.gui.layers.new_layers import warm_up
from napari_lscut.gui.state.model import State
from napari_lscut.gui.worker.chores import Chores


class Actions:
    """Timers and queued answers end with `owner`."""

    def __init__(self, viewer: Any, state: State, owner: QObject) -> None:
        self._state, self._was_live = state, False
        self.chores = chores = Chores(state, owner)
        self.painting = painting = Painting(viewer, state, owner)
        self.holding = holding = Holding(viewer, state, owner)
        self.results = results = ResultLayers(viewer, state, holding)
        self.changes = Changes(viewer, state, owner)
        self.viewing = viewing = Viewing(viewer, state)
        self._scan_view = ScanView(viewer, state)
        self.loop = loop = SolveLoop(viewer, state, painting, results, holding, self.changes, owner)
        self.undoing = Undoing(state, painting, holding, loop)
        self.finishing = Finishing(viewer, state, results, holding, self.changes, chores)
        self.exports = Exports(viewer, state, results, chores)
        self.comparing = Comparing(viewer, state, results, chores)
        switching = Switching(viewer, state, results)
        self._choices = choices = LayerChoices(viewer, state, switching)
        self.autosave = autosave = Autosave(viewer, state, painting, holding, switching, chores, owner)
        self.work = SavedWork(viewer, state, painting, results, viewing, switching, choices, autosave, chores)
        self.opening = Opening(viewer, state, switching, choices, results, chores)
        self.beginning = Beginning(viewer, state, painting, results, viewing, loop, choices, chores)
        patient = Patient(viewer, state, holding, switching, self.opening, self.beginning, self.work, autosave)
        self.study = Studying(viewer, state, loop, patient, self.opening, self.beginning, autosave, chores)
        # These only listen, and signals do not keep their listeners alive.
        self._listeners = (
            Placement(viewer, state, chores),
            SurfaceView(viewer, state, chores),
            Statistics(viewer, state, holding, chores, owner),
        )
        switching.begun.connect(self._scan_view.centre)
        switching.arrived.connect(self.beginning.show_window)
        chores.run("", warm_up)
        choices.adopt_open_layers()

    def start_painting(self) -> None:
        self.autosave.flush()
        self.beginning.start_painting()

    def cancel(self) -> None:
        self.study.cancel()
        if self._state.progress:
            self.loop.cancel()
        self.chores.cancel()

    def suspend(self) -> None:
        """While the dock is closed, the work stays and is saved, and nothing else is done."""
        self.autosave.flush()
        self._was_live = self._state.live
        self._state.live = self._state.show_surface = False
        self.study.cancel()
        self.loop.cancel()
        self._choices.suspend()
        self._scan_view.set_active(False)
        self.undoing.release_keys()
        self.chores.suspend()

    def resume(self) -> None:
        self.chores.resume()
        self.undoing.bind_keys()
        self._scan_view.set_active(True)
        self._state.say("")
        self._choices.resume()
        self.study.refresh()
        self._state.live = self._was_live

    def end(self) -> None:
        """With the window. It touches nothing of Qt's, which may have gone."""
        self.loop.runner.stop()
        self.chores.close()
        self.study.release()
