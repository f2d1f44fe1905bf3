"""The Finish section: smoothing, filling and trimming the result."""

from collections.abc import Callable
from decimal import ROUND_CEILING, Context
from functools import partial

from qtpy.QtWidgets import QComboBox, QGridLayout, QPushButton, QWidget
from superqt.utils import signals_blocked

from napari_lscut.gui.actions.bundle import Actions
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.panels.common.controls import NumberBox, PlainLabel, button, emphasise, narrow
from napari_lscut.gui.state.models import Lasso
from napari_lscut.gui.state.state import State

_LASSOS: dict[str, Lasso | None] = {
    "Cut the inside, through all slices": "through",
    "Cut the inside, on that slice": "slice",
    "Keep only the inside, through all slices": "keep",
    "Cut nothing": None,
}
_SMALL_VOXELS = 100


class FinishPanel(QWidget):
    def __init__(self, state: State, do: Actions) -> None:
        super().__init__()
        self._state, finish = state, do.shape_tools
        self._listed: dict[int, str] = {}
        self.label = narrow(QComboBox(toolTip="What these buttons act on. Locked labels and approved slices stay."))
        self.label.activated.connect(lambda at: setattr(state.labels, "finished_label", list(self._listed)[at]))
        self.radius = NumberBox(" mm", "How far to grow or shrink, and the width of the smoothing.")
        self.small = NumberBox(" mL", "Parts below this size are removed.")
        self.low, self.high = (NumberBox("", f"The {end} intensity to keep.", -1e12) for end in ("lowest", "highest"))
        self._suggested: dict[NumberBox, float] = {}
        self.buttons: dict[str, QPushButton] = {}

        def act(text: str, tooltip: str, action: Callable[[], object]) -> QPushButton:
            self.buttons[text] = button(text, tooltip, partial(state.status.attempt, action))
            return self.buttons[text]

        lassos = {title: partial(setattr, state.display, "lasso", how) for title, how in _LASSOS.items()}
        self.cut_button = button("Cut", "Draw around a leak, in any plane, to cut it off.", lassos)
        steps: dict[str, Callable[[], object]] = {
            "Add the last step to the protocol": finish.keep_last_step,
            "Take the protocol's steps now": lambda: finish.apply(state.patients.protocol.finishing),
            "Remove the protocol's steps": finish.forget_steps,
        }
        attempts = {title: partial(state.status.attempt, action) for title, action in steps.items()}
        self.steps_button, self.steps = button("Steps", "Those that every patient gets.", attempts), PlainLabel()
        rows = [
            [(self.label, 3), (self.steps_button, 1)],
            [
                (self.cut_button, 1),
                (act("Fill holes", "Fill what the label encloses.", finish.fill_holes), 1),
                (act("Keep largest part", "Remove every other connected part.", finish.keep_largest), 2),
            ],
            [
                (act("Smooth", "Round off the border.", lambda: finish.smooth(self.radius.value())), 1),
                (act("Grow", "Move the border outwards.", lambda: finish.grow(self.radius.value())), 1),
                (act("Shrink", "Move the border inwards.", lambda: finish.shrink(self.radius.value())), 1),
                (self.radius, 1),
            ],
            [
                (
                    act("Remove parts smaller than", "Remove specks.", lambda: finish.remove_small(self.small.value())),
                    3,
                ),
                (self.small, 1),
            ],
            [
                (
                    act(
                        "Limit intensity to",
                        "Remove the voxels outside this range.",
                        lambda: finish.limit(self.low.value(), self.high.value()),
                    ),
                    2,
                ),
                (self.low, 1),
                (self.high, 1),
            ],
            [(self.steps, 4)],
        ]
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        for number, cells in enumerate(rows):
            column = 0
            for widget, span in cells:
                grid.addWidget(widget, number, column, 1, span)
                column += span
        for signal in (state.scan.events.image, state.scan.placed):
            signal.connect(self._suit_sizes)
        for name in ("statistics", "finished_label"):
            state.signal(name).connect(self._suit_range)
        state.changed.connect(self._show)
        self._suit_sizes()
        self._show()

    def _show(self) -> None:
        labels, result = self._state.labels, self._state.result
        listed = {0: "Every structure"} if self._state.has_background else {}
        listed |= {value: label.name for value, label in labels.names.items() if value != labels.background}
        if listed != self._listed:
            # Until the user has chosen, the first entry is meant.
            chose = labels.finished_label != next(iter(self._listed), 0) and labels.finished_label in listed
            self._listed = listed
            with signals_blocked(self.label):
                self.label.clear()
                self.label.addItems(list(listed.values()))
            labels.finished_label = labels.finished_label if chose else next(iter(listed), 0)
        if labels.finished_label in listed:
            self.label.setCurrentIndex(list(listed).index(labels.finished_label))
        for control in (*self.buttons.values(), self.cut_button):
            control.setEnabled(result.latest is not None)
        emphasise(self.cut_button, self._state.display.lasso is not None)
        steps = [step.in_words(labels.names) for step in self._state.patients.protocol.finishing]
        self.steps.setText("\n".join(["The protocol's steps:", *steps]))
        self.steps.setHidden(not steps)

    def _suggest(self, box: NumberBox, value: float) -> None:
        """What the user has typed stays, for the next patients too."""
        if box.value() == self._suggested.get(box, 0) and not box.hasFocus():
            box.setValue(value)
            self._suggested[box] = box.value()

    def _suit_sizes(self) -> None:
        """To the scan's voxels."""
        scan = self._state.scan
        if scan.image is not None and scan.image_shape:
            view = View.of(scan.image)
            spacing = view.spacing
            finest = min((step for step, size in zip(spacing, view.grid_shape, strict=True) if size > 1), default=1)
            self._suggest(
                self.radius, float(Context(2, ROUND_CEILING).create_decimal(f"{finest:.5g}"))
            )  # so that it reaches
            self._suggest(self.small, float(f"{_SMALL_VOXELS * spacing[0] * spacing[1] * spacing[2] / 1000:.1g}"))

    def _suit_range(self) -> None:
        """So that it begins by cutting nothing."""
        state = self._state
        found = [one for value, one in state.result.statistics.items() if state.labels.finished_label in (0, value)]
        if found:
            self._suggest(self.low, min(one["min"] for one in found))
            self._suggest(self.high, max(one["max"] for one in found))
