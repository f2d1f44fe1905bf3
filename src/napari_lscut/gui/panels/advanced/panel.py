"""The Advanced section, built from the settings class."""

import itertools
from collections.abc import Mapping
from typing import Any

from napari.layers import Image, Labels, Points
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLabel, QLineEdit, QListWidget, QWidget
from superqt.utils import signals_blocked

from napari_lscut._support.settings import LARGEST_NUMBER, OPTIONS, Settings
from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.advanced.prior_editor import PriorEditor
from napari_lscut.gui.panels.common.bound import LayerChoice, Menu, Switch
from napari_lscut.gui.panels.common.controls import TICK_BOXES, as_tooltip, button, narrow
from napari_lscut.gui.panels.common.layout import form, row, show_row
from napari_lscut.gui.state.models import ScanModel
from napari_lscut.gui.state.state import State

# A setting that none of them names goes into the first.
GROUPS = {
    "Method": ("method", "intra_links", "sparse_links", "exact"),
    "What a label looks like": ("appearance", "bias", "locality", "shares", "tensor", "pin_seeds"),
    "Borders": ("smoothness", "contrast", "beta", "neighbours"),
    "Which labels may touch": ("prior", "truncation", "order"),
}
_SCOPES: dict[Any, str] = {
    "volume": "Whole volume (3D)",
    "slice on screen": "Current slice only",
    **{axis: f"Every slice, along axis {axis}" for axis in range(3)},
}
_DEFAULTS = Settings().as_dict()
_TENSOR_CHANNELS = (6, 9)
_RELATIONS = ("never_touch", "pair_costs")


class ChoiceField(QComboBox):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self._choices = ((None,) if _DEFAULTS[name] is None else ()) + OPTIONS[name].choices
        self.addItems([str(choice or "auto") for choice in self._choices])
        self.currentIndexChanged.connect(lambda _: self.edited.emit())
        narrow(self)

    def get(self) -> Any:
        return self._choices[self.currentIndex()]

    def set(self, value: Any) -> None:
        self.setCurrentIndex(self._choices.index(value))

    def show_chosen(self, value: Any) -> None:
        if self.get() in ("auto", None):
            self.setItemText(0, f"auto ({value or 'faces'})")


class NumberField(QWidget):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self.box, self.auto = QDoubleSpinBox(), QCheckBox("auto")
        self.box.setRange(0, LARGEST_NUMBER)
        self.box.setDecimals(3)
        self.box.setSingleStep(0.1)
        self.box.setKeyboardTracking(False)
        self.box.valueChanged.connect(lambda _: self.edited.emit())
        self.auto.toggled.connect(self.box.setReadOnly)  # a disabled box is too faint to read
        self.auto.toggled.connect(lambda _: self.edited.emit())
        form(self).addRow(row(self.box, self.auto, stretch=0))
        self.auto.setVisible(_DEFAULTS[name] is None)

    def get(self) -> float | None:
        return None if self.auto.isChecked() else self.box.value()

    def set(self, value: float | None) -> None:
        self.auto.setChecked(value is None)
        self.box.setSpecialValueText("after a run" if value is None else "")
        self.box.setValue(value or 0)

    def show_chosen(self, value: float | None) -> None:
        if self.auto.isChecked():
            self.box.blockSignals(True)
            self.box.setSpecialValueText("not used" if value is None else "")
            self.box.setValue(value or 0)
            self.box.blockSignals(False)


class FlagField(QCheckBox):
    edited = Signal()

    def __init__(self, name: str) -> None:
        super().__init__()
        self.toggled.connect(lambda _: self.edited.emit())
        self.get, self.set = self.isChecked, self.setChecked


FIELDS: dict[str, Any] = {"choice": ChoiceField, "number": NumberField, "flag": FlagField}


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


def applies(name: str, options: Mapping[str, Any], channels: int) -> bool:
    """One that the user has changed always shows, so that it can be changed back."""
    if name not in options or options[name] != _DEFAULTS[name]:
        return True
    settings = Settings.of(options)
    match name:
        case "intra_links" | "sparse_links":
            return settings.method == "paper"
        case "locality" | "shares":
            return settings.term in ("mixture", "gaussian", "published")
        case "beta":
            return settings.contrast != "none"
        case "truncation":
            return settings.prior.startswith("truncated")
        case "tensor":
            return channels in _TENSOR_CHANNELS
    return True


class AdvancedPanel(QWidget):
    def __init__(self, viewer: Any, state: State, do: Actions) -> None:
        super().__init__()
        self._state = state
        self.fields: dict[str, Any] = {}
        self.order = QLineEdit(placeholderText="such as 3 2 1", toolTip=as_tooltip(OPTIONS["order"].help))
        self.order.textChanged.connect(lambda text: setattr(state.options, "order_text", text))
        self.order.editingFinished.connect(lambda: state.edited.emit())
        self.start = LayerChoice(
            viewer, state.scan, "start", Labels, "An existing segmentation. It changes only where strokes correct it."
        )
        self.seeds = LayerChoice(
            viewer,
            state.scan,
            "seeds",
            Labels | Points,
            "The layer of your strokes and clicks. The first gesture makes one.",
        )
        self.new_seeds_button = button(
            "New", "Begin again, on a blank layer.", lambda: state.status.attempt(do.new_seeds)
        )
        self.scope = Menu(state.options, "scope", _SCOPES, "Slices without strokes use what all the strokes teach.")
        self.live = Switch(state.options, "live", "The result follows each gesture", "Untick it to paint much first.")
        self.channel_list = ChannelList(viewer, state.scan)
        self._form = layout = form(self)
        self._rows: dict[str, QWidget] = {}
        layout.addRow(self.live)
        layout.addRow("Scope", self.scope)
        layout.addRow(_heading("What to go by"))
        layout.addRow("Seeds", row(self.seeds.native, self.new_seeds_button, stretch=0))
        layout.addRow("Start from", self.start.native)
        layout.addRow("Extra channels", self.channel_list)
        grouped = {*_RELATIONS, *itertools.chain(*GROUPS.values())}
        others = [name for name in state.options.advanced if name not in grouped]
        for number, (title, names) in enumerate(GROUPS.items()):
            layout.addRow(_heading(title))
            for name in (*names, *(() if number else others)):
                self._rows[name] = self.order if name == "order" else self._add_field(name)
                layout.addRow(name.replace("_", " ").capitalize(), self._rows[name])
        for name in ("advanced", "channels", "frames", "frame_count", "image_shape"):
            state.signal(name).connect(self._show)
        state.options.events.order_text.connect(self._show)
        state.options.events.chosen.connect(self._show_chosen)
        self._show()

    def edit_prior(self) -> PriorEditor:
        state = self._state
        asked = {name: state.options.advanced[name] for name in ("prior", "truncation", *_RELATIONS)}
        editor = PriorEditor(state.labels.names, Settings(**asked), self)
        editor.accepted.connect(lambda: state.options.set_options(**editor.relations()))
        editor.open()
        return editor

    def _add_field(self, name: str) -> QWidget:
        state = self._state
        self.fields[name] = made = FIELDS[OPTIONS[name].kind](name)
        made.setToolTip(as_tooltip(OPTIONS[name].help))
        made.set(state.options.advanced[name])
        made.edited.connect(lambda: state.options.set_options(**{name: made.get()}))
        if name != "prior":
            return made
        edit = button("Edit…", "Set each pair's cost, or that two labels never touch.", self.edit_prior)
        return row(made, edit, stretch=0)

    def _show(self) -> None:
        options = self._state.options
        channels = len(self._state.scan.channels) + (
            self._state.scan.frame_count if options.frames == "channels" else 1
        )
        show_row(self._form, self.scope, self._state.scan.has_slices)
        for name, field in self._rows.items():
            show_row(self._form, field, applies(name, options.advanced, channels))
        for name, field in self.fields.items():
            if field.get() != options.advanced[name]:
                with signals_blocked(field):
                    field.set(options.advanced[name])
        if self.order.text() != options.order_text:
            self.order.setText(options.order_text)

    def _show_chosen(self, chosen: Mapping[str, Any]) -> None:
        for name, field in self.fields.items():
            if not chosen:
                with signals_blocked(field):
                    field.set(self._state.options.advanced[name])
            elif isinstance(field, ChoiceField | NumberField):
                field.show_chosen(chosen[name])


def _heading(text: str) -> QLabel:
    return QLabel(text, styleSheet="font-weight: bold; padding-top: 6px;")
