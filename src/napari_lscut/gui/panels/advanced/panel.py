"""The Advanced section, built from the settings class."""

import itertools
from collections.abc import Mapping
from typing import Any

from napari.layers import Labels
from qtpy.QtWidgets import QLabel, QLineEdit, QWidget
from superqt.utils import signals_blocked

from napari_lscut._support.settings import OPTIONS, Settings
from napari_lscut.gui.panels.advanced.channel_list import ChannelList
from napari_lscut.gui.panels.advanced.fields import FIELDS, ChoiceField, NumberField
from napari_lscut.gui.panels.advanced.groups import GROUPS, applies
from napari_lscut.gui.panels.advanced.prior_editor import PriorEditor
from napari_lscut.gui.panels.common.bound import LayerChoice
from napari_lscut.gui.panels.common.controls import as_tooltip, button
from napari_lscut.gui.panels.common.layout import form, row, show_row
from napari_lscut.gui.state.state import State

_RELATIONS = ("never_touch", "pair_costs")


class AdvancedPanel(QWidget):
    def __init__(self, viewer: Any, state: State) -> None:
        super().__init__()
        self._state = state
        self.fields: dict[str, Any] = {}
        self.order = QLineEdit(placeholderText="such as 3 2 1", toolTip=as_tooltip(OPTIONS["order"].help))
        self.order.textChanged.connect(lambda text: setattr(state.options, "order_text", text))
        self.order.editingFinished.connect(lambda: state.edited.emit())
        self.start = LayerChoice(
            viewer, state.scan, "start", Labels, "An existing segmentation. It changes only where strokes correct it."
        )
        self.channel_list = ChannelList(viewer, state.scan)
        self._form = layout = form(self)
        self._rows: dict[str, QWidget] = {}
        layout.addRow(_heading("More to go by"))
        layout.addRow("Start from", self.start.native)
        layout.addRow("Extra channels", self.channel_list)
        grouped = {*_RELATIONS, *itertools.chain(*GROUPS.values())}
        others = [name for name in state.options.advanced if name not in grouped]
        for number, (title, names) in enumerate(GROUPS.items()):
            layout.addRow(_heading(title))
            for name in (*names, *(() if number else others)):
                self._rows[name] = self.order if name == "order" else self._add_field(name)
                layout.addRow(name.replace("_", " ").capitalize(), self._rows[name])
        for name in ("advanced", "channels", "frames", "frame_count"):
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
        state = self._state
        channels = len(state.scan.channels) + (state.scan.frame_count if state.options.frames == "channels" else 1)
        for name, field in self._rows.items():
            show_row(self._form, field, applies(name, state.options.advanced, channels))
        for name, field in self.fields.items():
            if field.get() != self._state.options.advanced[name]:
                with signals_blocked(field):
                    field.set(self._state.options.advanced[name])
        if self.order.text() != self._state.options.order_text:
            self.order.setText(self._state.options.order_text)

    def _show_chosen(self, chosen: Mapping[str, Any]) -> None:
        for name, field in self.fields.items():
            if not chosen:
                with signals_blocked(field):
                    field.set(self._state.options.advanced[name])
            elif isinstance(field, ChoiceField | NumberField):
                field.show_chosen(chosen[name])


def _heading(text: str) -> QLabel:
    return QLabel(text, styleSheet="font-weight: bold; padding-top: 6px;")
