"""Small pieces that the widget's panels share."""

from collections.abc import Callable, Mapping
from html import escape
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox
from qtpy.QtCore import Qt
from qtpy.QtGui import QIcon
from qtpy.QtWidgets import (
    QComboBox,
    QFileDialog,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

# Qt's own are all but invisible in napari's dark theme.
TICK_BOXES = """
QAbstractItemView::indicator { width: 12px; height: 12px; border: 1px solid #909090; border-radius: 2px; }
QAbstractItemView::indicator:checked { background: #1f6fd0; }"""


class LayerChoice(ComboBox):
    """A magicgui field whose value is one of the viewer's layers of the given kinds, or None."""

    def __init__(self, viewer: Any, kinds: Any, name: str, tooltip: str) -> None:
        def choices(_: object) -> list[tuple[str, Any]]:
            return [(layer.name, layer) for layer in viewer.layers if isinstance(layer, kinds)]

        super().__init__(choices=choices, nullable=True, name=name, tooltip=tooltip)
        narrow(self.native)
        for event in (viewer.layers.events.inserted, viewer.layers.events.removed, viewer.layers.events.renamed):
            event.connect(self._refresh)

    def _refresh(self) -> None:
        """A renamed layer stays chosen, and a deleted one does not pass the choice to its neighbour."""
        before = self.value
        with self.changed.blocked():
            self.reset_choices()
            self.value = before if any(before is layer for layer in self.choices) else None
        if self.value is not before:
            self.changed.emit(self.value)


def narrow(box: QComboBox) -> QComboBox:
    """Long entries must not widen the dock."""
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(8)
    return box


def button(text: str, tooltip: str, action: Callable[[], object] | Mapping[str, Callable[[], object]]) -> QPushButton:
    """With a mapping of actions, it opens a menu."""
    made = QPushButton(text)
    made.setToolTip(tooltip)
    if callable(action):
        made.clicked.connect(lambda: action())
        return made
    menu = QMenu(made)
    for title, one in action.items():
        menu.addAction(title).triggered.connect(lambda _=False, one=one: one())
    made.setMenu(menu)
    return made


def plain_label() -> QLabel:
    """Its text may hold a user's names, so it is never read as HTML."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


def as_tooltip(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def row(*widgets: QWidget, stretch: int | None = None) -> QWidget:
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for position, widget in enumerate(widgets):
        layout.addWidget(widget, int(position == stretch))
    return holder


def form(holder: QWidget) -> QFormLayout:
    layout = QFormLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setVerticalSpacing(3)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def ask_to_save(parent: QWidget, title: str, suggestion: Path, kinds: str) -> Path | None:
    name = QFileDialog.getSaveFileName(parent, title, str(suggestion), kinds)[0]
    return Path(name) if name else None


def ask_to_open(parent: QWidget, title: str, kinds: str) -> Path | None:
    name = QFileDialog.getOpenFileName(parent, title, "", kinds)[0]
    return Path(name) if name else None


def section(title: str, content: QWidget) -> QCollapsible:
    """With its arrow in the text, which takes the theme's colour where an icon would stay black."""
    made = QCollapsible(f"▸ {title}", expandedIcon=QIcon(), collapsedIcon=QIcon())
    made.setDuration(0)
    made.toggled.connect(lambda open_: made.setText(f"{'▾' if open_ else '▸'} {title}"))
    made.addWidget(content)
    made.layout().setContentsMargins(0, 0, 0, 0)
    made.content().layout().setContentsMargins(0, 2, 0, 2)
    return made


def stack(holder: QWidget, margin: int, *widgets: QWidget) -> QVBoxLayout:
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return layout
