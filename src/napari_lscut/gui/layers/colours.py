"""The names and colours that a Labels layer carries."""

from collections.abc import Mapping
from typing import Any

from napari_lscut.gui.layers.view import NAMES
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label

_COLOURED_AHEAD = range(1, 65)


def colormap(names: Mapping[int, Label]) -> dict[int | None, str]:
    coloured = completed(names, [*_COLOURED_AHEAD, *names])
    return {None: "#e060c0", 0: "transparent"} | {value: label.colour or "" for value, label in coloured.items()}


def restyle(layer: Any, names: Mapping[int, Label]) -> None:
    layer.metadata[NAMES] = dict(names)
    layer.colormap = colormap(names)
