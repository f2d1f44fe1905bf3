"""The actions of one widget."""

from typing import Any

from qtpy.QtCore import QObject

from napari_lscut._support.errors import InputError
from napari_lscut.gui.actions.brush import Brush
from napari_lscut.gui.actions.comparison import ReferenceComparison
from napari_lscut.gui.actions.display.changes import Changes
from napari_lscut.gui.actions.display.scan_view import ScanView
from napari_lscut.gui.actions.display.statistics import Statistics
from napari_lscut.gui.actions.display.surface import Surface
from napari_lscut.gui.actions.display.view_controls import ViewControls
from napari_lscut.gui.actions.exports import Exports
from napari_lscut.gui.actions.label_edits import LabelEdits
from napari_lscut.gui.actions.layer_choices import LayerChoices
from napari_lscut.gui.actions.patients.autosave import Autosave
from napari_lscut.gui.actions.patients.file_opener import FileOpener
from napari_lscut.gui.actions.patients.patient import Patient
from napari_lscut.gui.actions.patients.saved_work import SavedWork
from napari_lscut.gui.actions.patients.scan_setup import ScanSetup
from napari_lscut.gui.actions.patients.study_learner import StudyLearner
from napari_lscut.gui.actions.patients.study_navigator import StudyNavigator
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.actions.scan_switcher import ScanSwitcher
from napari_lscut.gui.actions.shape_tools import ShapeTools
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.actions.tools import Tools
from napari_lscut.gui.actions.transforms import TransformFollower
from napari_lscut.gui.actions.undo import UndoStack
from napari_lscut.gui.layers.new_layers import warm_up
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.background_tasks import BackgroundTasks


class Actions:
    """Timers and queued answers end with `owner`."""

    def __init__(self, viewer: Any, state: State, owner: QObject) -> None:
        self._state, self._was_live = state, False
        self.tasks = tasks = BackgroundTasks(state.status, owner)
        self.brush = brush = Brush(viewer, state, owner)
        self.edits = edits = ResultEdits(viewer, state, owner)
        self.results = results = ResultLayers(viewer, state, edits)
        self.changes = Changes(viewer, state.scan, state.labels, state.display, owner)
        self.view_controls = view_controls = ViewControls(viewer, state.scan, state.result, state.display)
        self._scan_view = ScanView(viewer, state.scan)
        self.loop = loop = SolveLoop(viewer, state, brush, results, edits, self.changes, owner)
        self.undo_stack = undo_stack = UndoStack(viewer, state, brush, results, edits, loop)
        self.shape_tools = ShapeTools(viewer, state, results, edits, self.changes, tasks)
        self.exports = Exports(viewer, state.scan, state.labels, state.patients, state.status, results, tasks)
        self.comparison = ReferenceComparison(viewer, state.scan, state.labels, state.status, results, tasks)
        switcher = ScanSwitcher(viewer, state, results)
        self._choices = choices = LayerChoices(viewer, state.scan, state.status, switcher)
        self.autosave = autosave = Autosave(viewer, state, brush, edits, switcher, tasks, owner)
        self.work = SavedWork(viewer, state, brush, results, view_controls, switcher, choices, autosave, tasks)
        self.opener = FileOpener(viewer, state.scan, state.status, switcher, choices, results, tasks)
        self.setup = ScanSetup(viewer, state, brush, results, view_controls, loop, choices, tasks)
        self.tools = Tools(viewer, state, brush, undo_stack, self.setup.require_seeds)
        self.label_edits = LabelEdits(viewer, state, brush, results, edits, loop, undo_stack, self.setup, tasks)
        patient = Patient(viewer, state, edits, switcher, self.opener, self.setup, self.work, autosave)
        self.study = StudyNavigator(state, loop, patient, self.shape_tools, tasks)
        self.learner = StudyLearner(state, self.setup, owner)
        # These only listen, and signals do not keep their listeners alive.
        self._listeners = (
            TransformFollower(viewer, state, tasks),
            Surface(viewer, state.scan, state.result, state.display, edits, tasks, owner),
            Statistics(viewer, state.scan, state.result, edits, tasks, owner),
        )
        switcher.begun.connect(self._scan_view.centre)
        switcher.arrived.connect(self.setup.show_window)
        self.opener.opened.connect(self.setup.begin_patient)
        tasks.run("", warm_up)
        loop.runner.warm_up()
        choices.adopt_open_layers()

    def new_seeds(self) -> None:
        if self._state.scan.image is None:
            raise InputError("Seeds lie on a scan. Open one first.")
        self.autosave.flush()
        self.setup.new_seeds()

    def cancel(self) -> None:
        self.study.cancel()
        if self._state.status.progress:
            self.loop.cancel()
        self.tasks.cancel()

    def suspend(self) -> None:
        """While the dock is closed, the work stays and is saved, and nothing else is done."""
        self.autosave.flush()
        self._was_live = self._state.options.live
        self._state.options.live = False
        self.study.cancel()
        self.loop.cancel()
        self._choices.suspend()
        self._scan_view.set_active(False)
        self.undo_stack.release_keys()
        self.learner.suspend()
        self.tasks.suspend()

    def resume(self) -> None:
        self.tasks.resume()
        self.undo_stack.bind_keys()
        self._scan_view.set_active(True)
        self._state.status.say("")
        self._choices.resume()
        self.study.refresh()
        self.learner.resume()
        self._state.options.live = self._was_live

    def end(self) -> None:
        """With the window. It touches nothing of Qt's, which may have gone."""
        self.loop.runner.stop()
        self.learner.tasks.close()
        self.tasks.close()
        self.study.release()
