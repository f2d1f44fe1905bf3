"""The dock widget: its layout, and what its controls do."""

import re
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any, TypeVar

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QCheckBox, QFrame, QProgressBar, QScrollArea, QWidget

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.settings import Settings
from napari_lscut.gui.advanced import Advanced
from napari_lscut.gui.keeping import Keeping, RecoveryBar
from napari_lscut.gui.label_table import BACKGROUND, CONNECTED, LOCKED, LabelTable
from napari_lscut.gui.layers import View, layer_shaped, unwrapped
from napari_lscut.gui.outputs import Outputs
from napari_lscut.gui.painting import Painting
from napari_lscut.gui.parts import as_tooltip, button, plain_label, row, section, stack
from napari_lscut.gui.presets import preset_actions
from napari_lscut.gui.request import Request
from napari_lscut.gui.results import Results
from napari_lscut.gui.runner import WindowFuture
from napari_lscut.gui.scope import Scope
from napari_lscut.gui.scripting import request_of
from napari_lscut.gui.solving import Solving
from napari_lscut.io.volume import Label

Outcome = TypeVar("Outcome")
RUN_KEY, NEXT_LABEL_KEY = "Shift-R", "N"
_PRIMARY = "QPushButton:enabled { background: #1f6fd0; color: white; font-weight: bold; }"
_LONGEST_STATUS = 420


class CutWidget(QWidget):
    """`image`, `seeds` and `mask` are magicgui fields, and `run()` segments. The other attributes may change."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = unwrapped(napari_viewer)
        self.locked: np.ndarray | None = None
        self.table = LabelTable()
        self.painting = Painting(self.viewer, self.table)
        self.results = Results(self.viewer, self.painting)
        self.solving, self.keeping = Solving(self), Keeping(self)
        self.new_seeds_button = button(
            "Start painting", "Make a seeds layer on the image's grid, and pick up the brush.", self.new_seeds
        )
        self.scope = Scope(self.viewer, self.new_seeds_button)
        self.image, self.seeds, self.mask = self.scope.image, self.scope.seeds, self.scope.mask
        self.advanced, self.outputs = Advanced(self.viewer, lambda: self.table.names), Outputs(self)
        self.recovery = RecoveryBar(self)
        self._lay_out()
        self._connect()
        self.scope.adopt_layers()
        self.show_progress(None, 0)
        self.show_next_step()

    def run(self) -> Future[Labels]:
        """Segments in the worker process. The future holds the new Labels layer, or the error that was shown."""
        self.painting.look()
        return self.solving.start("keep")

    def apply(self) -> Future[Labels]:
        """Keeps the preview as a new layer."""
        results = self.results
        if (
            self.painting.look()
            or self.solving.busy
            or results.preview is None
            or not (results.preview_is_current and results.outcome)
        ):
            return self.run()
        future = WindowFuture()
        future.set_result(results.keep(self.image.value, results.outcome, self.table.names))
        self.show_next_step()
        return future

    def new_seeds(self) -> None:
        image = self.image.value
        self.seeds.value = self.painting.new_layer(
            image, np.zeros(View.of(image).shape, np.uint8), dict.fromkeys((1, 2), Label(""))
        )
        self.painting.paint_with(1)
        self.solving.runner.warm_up()

    def refresh_preview(self) -> None:
        self.keeping.note_edit()
        self.results.preview_is_current = False
        if self.live.isChecked() and len(self.painting.counts) > 1:
            self.solving.start("preview")
        elif self.live.isChecked():
            self.solving.abandon()
            self.results.drop_preview()
        self.show_next_step()

    def jump_to_doubt(self) -> Future[Labels]:
        def jump(outcome: Any) -> None:
            self.scope.go_to(outcome.answer.next_stroke)
            self.say("The most doubtful spot is in the middle of the view. Paint its right label there.")

        return self.solving.start("preview" if self.solving.busy and self.live.isChecked() else "doubt", jump)

    def settings(self) -> dict[str, Any]:
        painted = self.painting.counts
        marks = {
            "background": next((label for label in self.table.ticked(BACKGROUND) if label in painted), None),
            "connected": [label for label in self.table.ticked(CONNECTED) if label in painted],
            "locked": self.table.ticked(LOCKED) if self.locked is not None else (),
        }
        return Settings.of(self.advanced.settings() | marks | {"slice_axis": self.scope.slice_axis}).changed()

    def restore(self, settings: Mapping[str, Any], locked: np.ndarray | None) -> None:
        full = Settings.of(settings)
        self.locked = locked
        self.table.tick(BACKGROUND, filter(None, [full.background]))
        self.table.tick(CONNECTED, self.table.names if full.connected is True else full.connected or ())
        self.table.tick(LOCKED, full.locked)
        self.scope.restore(full.slice_axis)
        self.advanced.restore(settings)

    def request(self, *, preview: bool, doubt: bool) -> Request:
        image = self.image.value
        where = {} if image is None else self.scope.request_fields()
        if self.mask.value is not None and self.mask.value is self.seeds.value:
            raise InputError("The seeds layer is also chosen under Within. Choose another mask, or none.")
        channels = [layer for layer in self.advanced.channels() if layer is not image]
        layers = (image, self.seeds.value, self.mask.value, self.advanced.start.value, channels)
        doubt |= self.outputs.doubt.isChecked()
        return request_of(*layers, settings=self.settings(), locked=self.locked, preview=preview, doubt=doubt, **where)

    def attempt(self, action: Callable[[], Outcome], *, quiet: bool = False) -> Outcome | None:
        """Turns our errors into a message in the widget."""
        try:
            return action()
        except LscutError as error:
            if not quiet:
                self.say(str(error), problem=True)
            return None

    def say(self, message: str, *, problem: bool = False) -> None:
        # A long path has no spaces to break at.
        shown = re.sub(r"\S{40}", "\\g<0>\u200b", message)
        self.status.setText(shown if len(shown) <= _LONGEST_STATUS else f"{shown[:_LONGEST_STATUS]}…")
        self.status.setToolTip(as_tooltip(message))
        self.status.setStyleSheet("border-left: 4px solid #e04848; padding-left: 4px;" if problem else "")
        self.status.setVisible(bool(message))

    def show_progress(self, stage: str | None, done: float) -> None:
        self._progress_row.setVisible(stage is not None)
        self.progress.setFormat(f"{stage}  %p%")
        self.progress.setValue(round(100 * done))

    def show_next_step(self) -> None:
        has_image, has_seeds, painted = (
            self.image.value is not None,
            self.seeds.value is not None,
            len(self.painting.counts),
        )
        previewing, has_result = self.results.preview is not None, self.results.latest is not None
        background = "Give the background a label too. " if self.mask.value is None else ""
        steps = [
            (not has_image, "Open a scan, or try File ▸ Open Sample.", None),
            (not has_seeds, "Press Start painting.", self.new_seeds_button),
            (painted == 0, "Paint a few strokes inside a structure, on a few slices.", None),
            (painted == 1, f"Click another label, or press {NEXT_LABEL_KEY}, and paint what surrounds it.", None),
            (previewing, "Paint where the preview is wrong, then press Apply.", self.apply_button),
            (not has_result, f"{background}Press Segment, or tick Live.", self.run_button),
            (True, "Save the result, or paint where it is wrong and segment again.", self.save_button),
        ]
        _, text, primary = next(step for step in steps if step[0])
        if text != self.hint.text():
            self.hint.setText(text)
            for one in (self.new_seeds_button, self.apply_button, self.run_button, self.save_button):
                one.setStyleSheet(_PRIMARY if one is primary else "")
        self.new_seeds_button.setText("New" if has_seeds else "Start painting")
        for control, enabled in (
            (self.new_seeds_button, has_image),
            (self._label_row, has_seeds),
            (self.run_button, has_image and has_seeds),
            (self.apply_button, previewing),
            (self.save_button, has_result),
            (self.volumes_button, has_result),
        ):
            control.setEnabled(enabled)

    def event(self, event: QEvent) -> bool:
        # napari takes a widget out of its dock without closing it.
        kind = event.type()
        if hasattr(self, "status") and (
            kind == QEvent.Type.Close or (kind == QEvent.Type.ParentChange and self.parent() is None)
        ):
            self._shut_down()
        return bool(super().event(event))

    def _lay_out(self) -> None:
        self.hint, self.status, self.progress, self.live = (
            plain_label(),
            plain_label(),
            QProgressBar(),
            QCheckBox("Live"),
        )
        self.hint.setStyleSheet("font-weight: bold;")
        self.hint.setMinimumHeight(2 * self.hint.fontMetrics().height() + 4)
        self.status.hide()
        self.live.setToolTip("Update a preview after every stroke, erasure, undo and redo.")
        self._label_row = row(
            button("Add label", "Add a label, and paint with it.", self.painting.add_label),
            button("Presets", "Names and colours for the labels.", preset_actions(self)),
        )
        self.run_button = button("Segment", f"Add the result as a new layer ({RUN_KEY}).", self.run)
        self.apply_button = button("Apply", "Keep the preview as a new layer.", self.apply)
        self.cancel_button = button("Cancel", "Stop the run.", self.solving.cancel)
        self.save_button = button(
            "Save result…",
            "As NIfTI, NRRD or TIFF, with the scan's geometry.",
            lambda: self.attempt(self.outputs.save_result),
        )
        self.volumes_button = button(
            "Save volumes…", "The table of labels as CSV.", lambda: self.attempt(self.outputs.save_volumes)
        )
        self._progress_row = row(self.progress, self.cancel_button, stretch=0)
        self.sections = {"Check": section("Check", self.outputs), "Advanced": section("Advanced", self.advanced)}
        inner = QWidget()
        stack(inner, 0, self.scope, self._label_row, self.table, *self.sections.values()).addStretch()
        self.scroller = QScrollArea()
        self.scroller.setWidget(inner)
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        actions = row(self.run_button, self.live, self.apply_button, stretch=0)
        saving = row(
            self.save_button,
            self.volumes_button,
            button("Work", "Save or reopen strokes, names and settings.", self.keeping.actions()),
        )
        # What appears and vanishes stands above the buttons, so that they never move under the pointer.
        layout = stack(
            self, 6, self.recovery, self.hint, self.scroller, self.status, self._progress_row, actions, saving
        )
        layout.setStretchFactor(self.scroller, 1)
        self.setMinimumWidth(385)
        self.setSizePolicy(self.sizePolicy().horizontalPolicy(), self.scroller.sizePolicy().verticalPolicy())

    def _connect(self) -> None:
        self.image.changed.connect(self._image_changed)
        self.seeds.changed.connect(self._seeds_changed)
        for signal in (self.painting.edited, self.scope.edited, self.advanced.edited):
            signal.connect(self.refresh_preview)
        self.live.toggled.connect(self._live_toggled)
        self.outputs.doubt.toggled.connect(self._doubt_toggled)
        self.table.switched.connect(self._switched)
        self.table.restyled.connect(lambda: self.results.restyle(self.table.names))
        self.table.restyled.connect(self.keeping.note_edit)
        self.viewer.layers.events.removed.connect(self._removed)
        self.viewer.bind_key(RUN_KEY, lambda _: self.run() and None, overwrite=True)
        self.viewer.bind_key(NEXT_LABEL_KEY, lambda _: self.painting.next_label(), overwrite=True)
        self.destroyed.connect(lambda _=None, stop=self.solving.runner.stop: stop())

    def _shut_down(self) -> None:
        self.live.setChecked(False)
        self.solving.cancel()
        self.keeping.discard_copy()
        for key in (RUN_KEY, NEXT_LABEL_KEY):
            self.viewer.bind_key(key, None, overwrite=True)

    def _removed(self) -> None:
        self.show_next_step()

    def _image_changed(self) -> None:
        self.solving.abandon()
        self.results.forget()
        self.locked = None
        self.table.tick(LOCKED, ())
        self.refresh_preview()

    def _seeds_changed(self) -> None:
        self.locked = None
        self.painting.follow(self.seeds.value)
        self.refresh_preview()

    def _live_toggled(self, on: bool) -> None:
        if not on:
            self.solving.abandon()
        self.refresh_preview()

    def _doubt_toggled(self, on: bool) -> None:
        if not on:
            self.results.show_doubt(self.image.value, None)
        elif self.live.isChecked():
            self.refresh_preview()
        elif self.results.latest is not None and not self.solving.busy:
            self.solving.start("doubt")

    def _switched(self, column: int, label: int) -> None:
        if column == LOCKED:
            self.attempt(self._lock)
        self.refresh_preview()

    def _lock(self) -> None:
        labels, source = self.table.ticked(LOCKED), self.results.latest or self.advanced.start.value
        if labels and (source is None or set(labels) & set(self.table.ticked(BACKGROUND))):
            self.table.tick(LOCKED, set(labels) - set(self.table.ticked(BACKGROUND)) if source else ())
            raise InputError("Only a label of a result can be locked, and not the background. Segment first.")
        self.locked = None
        if labels:
            finished = layer_shaped(View.of(self.image.value), View.of(source), "labels")
            self.locked = finished * np.isin(finished, labels)
