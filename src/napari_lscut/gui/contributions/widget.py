"""The dock widget: one state, the actions on it, and the panels that show it."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from napari.layers import Labels
from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtWidgets import QFrame, QMainWindow, QScrollArea, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.view import unwrapped
from napari_lscut.gui.panels.advanced.panel import AdvancedPanel
from napari_lscut.gui.panels.check import CheckPanel
from napari_lscut.gui.panels.common.layout import Section, stack
from napari_lscut.gui.panels.finish import FinishPanel
from napari_lscut.gui.panels.inputs import InputsPanel
from napari_lscut.gui.panels.labels.panel import LabelsPanel
from napari_lscut.gui.panels.messages import Hint, ProgressRow, StatusLine
from napari_lscut.gui.panels.method_bar import MethodBar
from napari_lscut.gui.panels.planes.dock import Planes
from napari_lscut.gui.panels.recovery_bar import RecoveryBar
from napari_lscut.gui.panels.result_bar import ResultBar
from napari_lscut.gui.panels.save_bar import SaveBar
from napari_lscut.gui.panels.study.bar import StudyBar
from napari_lscut.gui.panels.tool_bar import ToolBar
from napari_lscut.gui.panels.view_bar import ViewBar
from napari_lscut.gui.state.next_step import AFRESH_KEY, NEXT_LABEL_KEY, OUTLINES_KEY, TOOL_KEYS
from napari_lscut.gui.state.state import State

# By the id of their viewer. Each still holds its work, and comes back when the dock is opened again.
_closed: dict[int, "CutWidget"] = {}


class CutWidget(QWidget):
    """`image`, `seeds` and `mask` are magicgui fields, and `run()` segments. The other attributes may change."""

    def __new__(cls, napari_viewer: Any) -> "CutWidget":
        return _closed.get(id(unwrapped(napari_viewer))) or super().__new__(cls)

    def __init__(self, napari_viewer: Any) -> None:
        if "viewer" in vars(self):
            self._resume()
            return
        super().__init__()
        self.viewer = viewer = unwrapped(napari_viewer)
        self.state = state = State()
        self.do = do = Actions(viewer, state, self)
        self.recovery, self.hint = RecoveryBar(state, do, self), Hint(state)
        self.inputs, self.labels = InputsPanel(viewer, state, do), LabelsPanel(state, do)
        self.check, self.advanced = CheckPanel(viewer, state, do), AdvancedPanel(viewer, state, do)
        self.view_bar, self.finish = ViewBar(state, do), FinishPanel(state, do)
        self.study_bar = StudyBar(state, do, self)
        self.planes: Planes | None = None
        self._window: QMainWindow | None = None  # never dropped: Python must not free it while Qt closes it
        self._is_shut = self._window_is_closing = self._has_ended = False
        self.status, self.progress = StatusLine(state.status), ProgressRow(state.status, do)
        self.tool_bar, self.method_bar = ToolBar(state, do), MethodBar(state, do)
        self.result_bar, self.save_bar = ResultBar(state, do), SaveBar(state, do)
        self.image, self.seeds, self.mask = self.inputs.image, self.advanced.seeds, self.inputs.mask
        self._docked = QTimer(self, singleShot=True, interval=0)
        self._docked.timeout.connect(self._watch_window)
        self._lay_out()
        self._bind_keys()
        for event in (state.scan.events.image, state.patients.events.study):
            event.connect(self._show_what_applies)
        self._show_what_applies()
        # A future can outlive the window, and must then find no panel to update.
        endings = (do.end, state.silence)
        self.destroyed.connect(lambda _=None: [end() for end in endings])

    def run(self) -> Future[Labels]:
        """Segments the chosen layers in the worker process, and adds the result to the viewer as a new layer.

        Returns
        -------
        concurrent.futures.Future
            Of the new Labels layer. The window keeps going while its `result()` waits. Cancelling it stops the work.

        Raises
        ------
        LscutError
            From the future's `result()`, never from this call: if the layers or settings cannot be used, or the worker
            died. The widget shows the same message.
        concurrent.futures.CancelledError
            From the future's `result()`, if the run was cancelled or a later one took its place.

        Examples
        --------
        >>> import napari
        >>> viewer = napari.Viewer()
        >>> image, truth, seeds = viewer.open_sample("napari-lscut", "ellipses")
        >>> _, widget = viewer.window.add_plugin_dock_widget("napari-lscut", "Least-squares cut")
        >>> widget.image.value, widget.seeds.value = image, seeds
        >>> widget.run().result().name
        'ellipses segmentation'
        >>> viewer.close()
        """
        return self.do.loop.run()

    def event(self, event: QEvent) -> bool:
        # napari takes a widget out of its dock without closing it.
        kind = event.type()
        if hasattr(self, "scroller"):
            if kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and self.parent() is None):
                self._suspend()
            elif kind == QEvent.Type.ParentChange:  # its dock joins the window next, which may never be shown
                self._docked.start()
            elif kind == QEvent.Type.Show:
                self._watch_window()
                self._resume()
                if self._window is not None and self.planes is None:
                    self.planes = Planes(self.viewer, self.state, self.do, self._window)
        return bool(super().event(event))

    def _watch_window(self) -> None:
        window = self.parentWidget()
        while window is not None and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        if window is not None and self._window is None:
            self._window = window
            window.installEventFilter(self)

    def eventFilter(self, watched: Any, event: QEvent) -> bool:
        if not hasattr(self, "scroller"):  # Python has begun to free this widget, with its window
            return False
        if event.type() == QEvent.Type.Close:  # of napari's window
            self.do.autosave.flush()
            self._window_is_closing = True
        # napari asks first only if the close came from the window's frame, and then it is final once the window hides.
        if (
            self._window_is_closing
            and event.type() in (QEvent.Type.Close, QEvent.Type.Hide)
            and not event.spontaneous()
        ):
            self._end()
        return False

    def _show_what_applies(self) -> None:
        """With no scan there is one thing to do."""
        parts: list[QWidget] = [self.tool_bar, self.labels, self.view_bar, self.method_bar, self.result_bar]
        for part in (*parts, *self.sections.values()):
            part.setVisible(self.state.scan.image is not None or self.state.patients.study is not None)

    def _lay_out(self) -> None:
        folded = {"Finish": self.finish, "Check": self.check, "Advanced": self.advanced}
        self.sections = {title: Section(title, panel) for title, panel in folded.items()}
        inner = QWidget()
        parts = (self.inputs, self.view_bar, self.tool_bar, self.labels, self.method_bar)
        stack(inner, 0, *parts, *self.sections.values()).addStretch(1)
        self.scroller = QScrollArea()
        self.scroller.setWidget(inner)
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        # What appears and vanishes stands above the buttons, so that they never move under the pointer.
        bars = (self.status, self.progress, self.result_bar, self.save_bar, self.study_bar)
        layout = stack(self, 6, self.recovery, self.hint, self.scroller, *bars)
        layout.setStretchFactor(self.scroller, 1)
        self.setMinimumWidth(385)
        self.setSizePolicy(self.sizePolicy().horizontalPolicy(), self.scroller.sizePolicy().verticalPolicy())

    def _keys(self) -> dict[str, Callable[[], object]]:
        do = self.do
        keys = {AFRESH_KEY: do.loop.solve_afresh, NEXT_LABEL_KEY: do.brush.next_label}
        tools = {key: partial(do.tools.choose, tool) for tool, key in TOOL_KEYS.items()}
        return {**keys, OUTLINES_KEY: do.view_controls.toggle_outlines, **tools}

    def _bind_keys(self) -> None:
        attempt = self.state.status.attempt
        for key, action in self._keys().items():
            self.viewer.bind_key(key, lambda _, action=action: attempt(action) and None, overwrite=True)

    def _suspend(self) -> None:
        if self._is_shut:
            return
        self._is_shut = True
        self.do.suspend()
        if self.planes is not None:
            self.planes.take_away()
            self.planes = None
        for key in self._keys():
            self.viewer.bind_key(key, None, overwrite=True)
        if self._window is None or self._has_ended:  # no window will tell us when to let go
            self._end()
        else:
            _closed[id(self.viewer)] = self

    def _resume(self) -> None:
        if _closed.get(id(self.viewer)) is self:
            del _closed[id(self.viewer)]
        if self._is_shut:
            self._is_shut = False
            self._bind_keys()
            self.do.resume()

    def _end(self) -> None:
        self._has_ended = True
        self.do.end()
        if _closed.get(id(self.viewer)) is self:
            del _closed[id(self.viewer)]
