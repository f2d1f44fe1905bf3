"""Layers that lie exactly on an image, and the names and colours that a Labels layer carries."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from napari_lscut.gui.layers.view import GRID, NAMES, unwrapped
from napari_lscut.io.label_tables import completed, rgb
from napari_lscut.io.volume import Label

TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")
_BYTE_LABELS = range(1, 256)


def transforms_of(layer: Any) -> dict[str, Any]:
    found = {name: getattr(layer, name) for name in TRANSFORMS}
    return found | {"affine": np.array(found["affine"].affine_matrix)}


def placement_of(layer: Any) -> dict[str, Any]:
    """Its transforms as plain lists, which can be compared and saved."""
    found = transforms_of(layer) | {"units": list(map(str, layer.units))}
    return {name: np.asarray(value).tolist() for name, value in found.items()}


def place(layer: Any, placement: Mapping[str, Any]) -> None:
    for name, value in placement_of(layer).items():
        if placement.get(name, value) != value:
            setattr(layer, name, np.array(placement[name]) if name in ("rotate", "affine") else placement[name])


def labels_over(layers: Iterable[Any], image: Image) -> list[Labels]:
    """Those that were made or read for this image."""
    grid = image.metadata.get(GRID)
    return [layer for layer in layers if isinstance(layer, Labels) and grid and layer.metadata.get(GRID) is grid]


def warm_up() -> None:
    """napari loads pandas for its first Labels layer, which takes a second or two."""
    Labels(np.ones((2, 2), np.uint8), colormap=colormap({}))


def labels_on(image: Image, data: Any, role: str, metadata: dict[str, Any], **options: Any) -> Labels:
    options.setdefault("colormap", colormap(metadata.get(NAMES, {})))
    return Labels(data, name=f"{image.name} {role}", metadata=metadata, **transforms_of(unwrapped(image)), **options)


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
