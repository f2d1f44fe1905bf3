"""The writer."""

from pathlib import Path
from typing import Any

from napari import current_viewer
from napari.layers import Image, Labels

from napari_lscut.gui.contributions.notifications import notices_shown
from napari_lscut.gui.layers.view import unwrapped
from napari_lscut.gui.layers.writing import save_layer


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    names = ("name", "scale", "translate", "rotate", "shear", "affine", "units", "metadata", "multiscale", "rgb")
    kind = Image if "contrast_limits" in attributes else Labels
    layer = kind(data, **{name: attributes[name] for name in names if name in attributes})
    viewer = current_viewer()
    with notices_shown():
        save_layer(Path(path), layer, [] if viewer is None else list(unwrapped(viewer).layers))
    return [path]
