"""The names and colours that a Labels layer carries."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_lscut.gui.layers.view import NAMES
from napari_lscut.io.label_tables import completed, rgb
from napari_lscut.io.volume import Label

_BYTE_LABELS = range(1, 256)


def colormap(names: Mapping[int, Label]) -> Any:
    """A list of colours where that will do. For a dictionary of them napari compiles, which stalls it for seconds."""
    coloured = completed(names, [*_BYTE_LABELS, *names])
    if len(coloured) > len(_BYTE_LABELS):
        return {None: "#e060c0", 0: "transparent"} | {value: label.colour for value, label in coloured.items()}
    from napari.utils.colormaps import CyclicLabelColormap  # not before the reader has decided to read

    return CyclicLabelColormap(colors=np.array([(0, 0, 0, 0), *((*rgb(one), 255) for one in coloured.values())]) / 255)


def restyle(layer: Any, names: Mapping[int, Label]) -> None:
    layer.metadata[NAMES] = dict(names)
    layer.colormap = colormap(names)
