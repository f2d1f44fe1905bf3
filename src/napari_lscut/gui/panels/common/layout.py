"""Rows, forms and sections."""

from qtpy.QtWidgets import QFormLayout, QHBoxLayout, QPushButton, QVBoxLayout, QWidget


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


class Section(QWidget):
    """Folded at first. Its arrow is in the text, which takes the theme's colour where an icon would stay black."""

    def __init__(self, title: str, content: QWidget) -> None:
        super().__init__()
        self._title, self._content = title, content
        self.button = QPushButton(checkable=True)
        self.button.setStyleSheet("QPushButton { text-align: left; padding: 3px 6px; }")
        self.button.toggled.connect(self._show)
        stack(self, 0, self.button, content)
        self._show(False)

    def expand(self) -> None:
        self.button.setChecked(True)

    def _show(self, is_open: bool) -> None:
        self.button.setText(f"{'▾' if is_open else '▸'} {self._title}")
        self._content.setVisible(is_open)


def show_row(layout: QFormLayout, field: QWidget, shown: bool) -> None:
    for widget in (field, layout.labelForField(field)):
        if widget is not None and widget.isHidden() == shown:
            widget.setVisible(shown)
