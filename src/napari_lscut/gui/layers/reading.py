"""A volume as the data and options of a layer."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers.file_grid import OPENED, FileGrid, scale_and_translate, shown
from napari_lscut.gui.layers.new_layers import colormap
from napari_lscut.gui.layers.view import GRID, NAMES, PATH, View
from napari_lscut.io import reading
from napari_lscut.io.geometry import place_labels
from napari_lscut.io.label_tables import table_beside
from napari_lscut.io.volume import Label, Volume, labels_like

LayerData = tuple[np.ndarray, dict[str, Any], str]


def layer_data(volume: Volume, name: str, **options: Any) -> LayerData:
    data, grid = shown(volume)
    OPENED.append(grid)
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


def read_scan(path: Path, name: str | None = None) -> LayerData:
    """Always an image, however few values it has."""
    volume = reading.read_image(path)
    return _from(path, layer_data(replace(volume, traits=replace(volume.traits, is_labels=False)), name or _name(path)))


def read_scan_or_labels(path: Path, name: str | None, scan: FileGrid | None) -> LayerData:
    """Labels are put on the scan in hand, if there is one."""
    volume = reading.read_either(path, scan.volume if scan else None, scan_expected=True)
    if not (scan and volume.traits.is_labels):
        return _from(path, layer_data(volume, name or _name(path)))
    layer = layer_data(place_labels(volume, scan.volume, path.name), name or _name(path), opacity=0.45)
    layer[1]["metadata"][GRID] = scan
    return _from(path, layer)


def read_segmentation(path: Path, image: View, transforms: dict[str, Any]) -> LayerData:
    """On the image's own grid, with its `transforms`. An image that came from no file has no place to go by."""
    if (grid := image.find_grid()) is None:
        return _from(path, layer_data(reading.read_labels(path), _name(path), opacity=0.45))
    volume = reading.read_labels(path, grid.volume)
    labels = np.zeros(image.shape, volume.data.dtype)
    for frame in range(image.frames):
        labels[image.place(frame)] = grid.layer_data(volume.data).reshape(labels[image.place(frame)].shape)
    metadata = {GRID: image.metadata.get(GRID), NAMES: dict(volume.names)}
    look = {"opacity": 0.45, "colormap": colormap(dict.fromkeys(count_labels(labels), Label("")) | volume.names)}
    return _from(path, (labels, {"name": _name(path), "metadata": metadata, **look, **transforms}, "labels"))


def read_labels_on(path: Path, scan: LayerData, role: str) -> LayerData:
    like, name = scan[1]["metadata"][GRID].volume, f"{scan[1]['name']} {role}"
    if role == "mask":
        volume = labels_like(like, reading.read_mask(path, like).view(np.uint8), {})
    else:
        volume = reading.read_labels(path, like, strokes=role == "seeds")
    return _from(path, layer_data(volume, name, visible=role == "seeds"))


def _from(path: Path, layer: LayerData) -> LayerData:
    layer[1]["metadata"][PATH] = str(path.absolute())
    return layer


def _name(path: Path) -> str:
    return path.name if path.is_dir() else table_beside(path).stem
