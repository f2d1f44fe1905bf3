"""The dock widget: one state, the actions on it, and the panels that show it."""

from concurrent.futures import Future
from typing import Any

from napari.layers import Labels
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QFrame, QScrollArea, QWidget

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.view import unwrapped
from napari_lscut.gui.panels.advanced.panel import AdvancedPanel
from napari_lscut.gui.panels.check.panel import CheckPanel
from napari_lscut.gui.panels.common.layout import section, stack
from napari_lscut.gui.panels.inputs import InputsPanel
from napari_lscut.gui.panels.labels.panel import LabelsPanel
from napari_lscut.gui.panels.messages import Hint, ProgressRow, StatusLine
from napari_lscut.gui.panels.recovery_bar import RecoveryBar
from napari_lscut.gui.panels.run_bar import RunBar
from napari_lscut.gui.panels.save_bar import SaveBar
from napari_lscut.gui.state.model import State
from napari_lscut.gui.state.next_step import NEXT_LABEL_KEY, RUN_KEY


class CutWidget(QWidget):
    """`image`, `seeds` and `mask` are magicgui fields, and `run()` segments. The other attributes may change."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer = unwrapped(napari_viewer)
        self.state = state = State()
        self.do = do = Actions(viewer, state, self)
        self.recovery, self.hint = RecoveryBar(state, do, self), Hint(state)
        self.inputs, self.labels = InputsPanel(viewer, state, do), LabelsPanel(state, do)
        self.check, self.advanced = CheckPanel(viewer, state, do), AdvancedPanel(viewer, state)
        self.status, self.progress = StatusLine(state), ProgressRow(state, do)
        self.run_bar, self.save_bar = RunBar(state, do), SaveBar(state, do)
        self.image, self.seeds, self.mask = self.inputs.image, self.inputs.seeds, self.inputs.mask
        self._lay_out()
        viewer.bind_key(RUN_KEY, lambda _: do.loop.segment() and None, overwrite=True)
        viewer.bind_key(NEXT_LABEL_KEY, lambda _: do.painting.next_label(), overwrite=True)
        # A future can outlive the window, and must then find no panel to update.
        self.destroyed.connect(lambda _=None, stop=do.loop.runner.stop, mute=state.events.block: (stop(), mute()))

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
        if hasattr(self, "scroller") and (
            kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and self.parent() is None)
        ):
            self._shut_down()
        return bool(super().event(event))

    def _lay_out(self) -> None:
        self.sections = {"Check": section("Check", self.check), "Advanced": section("Advanced", self.advanced)}
        inner = QWidget()
        stack(inner, 0, self.inputs, self.labels, *self.sections.values()).addStretch()
        self.scroller = QScrollArea()
        self.scroller.setWidget(inner)
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        # What appears and vanishes stands above the buttons, so that they never move under the pointer.
        layout = stack(
            self, 6, self.recovery, self.hint, self.scroller, self.status, self.progress, self.run_bar, self.save_bar
        )
        layout.setStretchFactor(self.scroller, 1)
        self.setMinimumWidth(385)
        self.setSizePolicy(self.sizePolicy().horizontalPolicy(), self.scroller.sizePolicy().verticalPolicy())

    def _shut_down(self) -> None:
        self.do.shut_down()
        for key in (RUN_KEY, NEXT_LABEL_KEY):
            self.viewer.bind_key(key, None, overwrite=True)
