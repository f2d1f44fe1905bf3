"""The writer."""

from pathlib import Path
from typing import Any

from napari import current_viewer
from napari.layers import Image, Labels

from napari_lscut.gui.contributions.notifications import notices_shown
from napari_lscut.gui.layers.new_layers import TRANSFORMS
from napari_lscut.gui.layers.view import View, unwrapped
from napari_lscut.gui.layers.writing import images_among, save_layer


def write_layer(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """One layer. The manifest admits more only so that napari ranks this writer after the others."""
    if len(layers) != 1:
        return []
    ((data, attributes, kind),) = layers
    options = {
        name: attributes[name] for name in ("name", "metadata", "multiscale", "rgb", *TRANSFORMS) if name in attributes
    }
    layer, viewer = (Image if kind == "image" else Labels)(data, **options), current_viewer()
    images = [] if viewer is None else images_among(unwrapped(viewer).layers)
    with notices_shown():
        save_layer(Path(path), View.of(layer), images, is_labels=kind == "labels")
    return [path]
