"""Controls that mirror one field of a model, in both directions."""

from collections.abc import Mapping
from typing import Any

from magicgui.widgets import ComboBox
from qtpy.QtWidgets import QCheckBox, QComboBox

from napari_lscut.gui.panels.common.controls import narrow
from napari_lscut.gui.state.models import ScanModel


class LayerChoice(ComboBox):
    """A magicgui field whose value is one of the viewer's layers of the given kinds, or None."""

    def __init__(self, viewer: Any, model: ScanModel, name: str, kinds: Any, tooltip: str) -> None:
        def choices(_: object) -> list[tuple[str, Any]]:
            return [(layer.name, layer) for layer in viewer.layers if isinstance(layer, kinds)]

        super().__init__(choices=choices, nullable=True, name=name, tooltip=tooltip)
        self._model = model
        narrow(self.native)
        self._show()
        self.changed.connect(self._chosen)
        model.events[name].connect(self._show)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed, viewer.layers.events.renamed):
            event.connect(self._show)

    def _chosen(self) -> None:
        setattr(self._model, self.name, self.value)

    def _show(self) -> None:
        """A renamed layer stays chosen, and a deleted one does not pass the choice to its neighbour."""
        before, wanted = self.value, getattr(self._model, self.name)
        with self.changed.blocked():
            self.reset_choices()
            self.value = wanted if any(wanted is layer for layer in self.choices) else None
        if self.value is not before:
            self.changed.emit(self.value)


class Menu(QComboBox):
    """`titles` has the text for each value of the field."""

    def __init__(self, model: Any, name: str, titles: Mapping[Any, str], tooltip: str) -> None:
        super().__init__()
        self._values = values = list(titles)
        self.addItems(list(titles.values()))
        self.setToolTip(tooltip)
        narrow(self)
        self._show(getattr(model, name))
        self.currentIndexChanged.connect(lambda index: setattr(model, name, values[index]))
        model.events[name].connect(self._show)

    def _show(self, value: Any) -> None:
        self.setCurrentIndex(self._values.index(value))


class Switch(QCheckBox):
    def __init__(self, model: Any, name: str, text: str, tooltip: str) -> None:
        super().__init__(text)
        self.setToolTip(tooltip)
        self._show(getattr(model, name))
        self.toggled.connect(lambda on: setattr(model, name, on))
        model.events[name].connect(self._show)

    def _show(self, on: bool) -> None:
        self.setChecked(on)
