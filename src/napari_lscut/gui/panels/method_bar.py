"""The choice between our default, the Gaussian term and the published method."""

from qtpy.QtWidgets import QComboBox, QLabel, QWidget

from napari_lscut._support.settings import Settings
from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.panels.common.controls import button, emphasise, narrow
from napari_lscut.gui.panels.common.layout import row
from napari_lscut.gui.state.next_step import AFRESH_KEY, next_step
from napari_lscut.gui.state.state import State

_DEFAULT = {"method": Settings().method, "appearance": "auto"}
_METHODS = {
    "Learned (default)": _DEFAULT,
    "Gaussian term": _DEFAULT | {"appearance": "gaussian"},
    "Published method": _DEFAULT | {"method": "paper"},
}
_OTHER = "As under Advanced"


class MethodBar(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state = state
        self.method = narrow(
            QComboBox(toolTip="The last two need strokes of every label, and solve afresh after each.")
        )
        self.method.addItems(list(_METHODS))
        self.method.setPlaceholderText(_OTHER)
        self.method.textActivated.connect(self._choose)
        self.afresh_button = button(
            "Solve afresh",
            f"Start again from all the gestures at once ({AFRESH_KEY}). Your edits and approved slices stay.",
            do.loop.solve_afresh,
        )
        row(QLabel("Method"), self.method, self.afresh_button, stretch=1, holder=self)
        state.options.events.advanced.connect(self._show_method)
        state.changed.connect(self._show)
        self._show_method()
        self._show()

    def _choose(self, title: str) -> None:
        """The mixture's own settings would choose that term."""
        self._state.options.set_options(**_METHODS[title], locality=None, shares=None)

    def _show_method(self) -> None:
        options = self._state.options.advanced
        named = {"method": options["method"], "appearance": options["appearance"].replace("learned", "auto")}
        is_listed = named in _METHODS.values() and self._state.term != "mixture"
        self.method.setCurrentIndex(list(_METHODS.values()).index(named) if is_listed else -1)

    def _show(self) -> None:
        self.afresh_button.setEnabled(self._state.can_solve)
        emphasise(self.afresh_button, next_step(self._state).button == "afresh")
