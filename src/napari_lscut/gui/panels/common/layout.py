"""Rows, forms and sections."""

from qtpy.QtGui import QIcon
from qtpy.QtWidgets import QFormLayout, QHBoxLayout, QVBoxLayout, QWidget
from superqt import QCollapsible


def row(*widgets: QWidget, stretch: int | None = None, holder: QWidget | None = None) -> QWidget:
    holder = QWidget() if holder is None else holder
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


def stack(holder: QWidget, margin: int, *widgets: QWidget) -> QVBoxLayout:
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def section(title: str, content: QWidget) -> QCollapsible:
    """With its arrow in the text, which takes the theme's colour where an icon would stay black."""
    made = QCollapsible(f"▸ {title}", expandedIcon=QIcon(), collapsedIcon=QIcon())
    made.setDuration(0)
    made.toggled.connect(lambda open_: made.setText(f"{'▾' if open_ else '▸'} {title}"))
    made.addWidget(content)
    made.layout().setContentsMargins(0, 0, 0, 0)
    made.content().layout().setContentsMargins(0, 2, 0, 2)
    return made
