"""A volume as the data and options of a layer."""

from typing import Any

import numpy as np

from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers.colours import colormap
from napari_lscut.gui.layers.file_grid import scale_and_translate, shown
from napari_lscut.gui.layers.view import GRID, NAMES
from napari_lscut.io.volume import Label, Volume

LayerData = tuple[np.ndarray, dict[str, Any], str]


def layer_data(volume: Volume, name: str, **options: Any) -> LayerData:
    data, grid = shown(volume)
    scale, translate = scale_and_translate(grid)
    if data.ndim == 4 and not volume.traits.is_colour:
        data, scale, translate = np.moveaxis(data, 3, 0), np.r_[1, scale], np.r_[0, translate]
    elif len(data) == 1:
        data, scale, translate = data[0], scale[1:], translate[1:]
    options |= {"name": name, "scale": scale, "translate": translate, "metadata": {GRID: grid}}
    if not volume.traits.is_labels:
        return np.ascontiguousarray(data), options | {"rgb": volume.traits.is_colour}, "image"
    options["metadata"][NAMES] = dict(volume.names)
    options["colormap"] = colormap(dict.fromkeys(count_labels(data), Label("")) | volume.names)
    return np.array(data, order="C"), options, "labels"
