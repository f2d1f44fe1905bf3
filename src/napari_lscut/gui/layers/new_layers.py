"""Layers that lie exactly on an image."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels

from napari_lscut.gui.layers.colours import colormap
from napari_lscut.gui.layers.view import NAMES, unwrapped

TRANSFORMS = ("scale", "translate", "rotate", "shear", "affine", "units", "axis_labels")


def transforms_of(layer: Any) -> dict[str, Any]:
    found = {name: getattr(layer, name) for name in TRANSFORMS}
    return found | {"affine": np.array(found["affine"].affine_matrix)}


def labels_on(image: Image, data: Any, role: str, metadata: dict[str, Any], **options: Any) -> Labels:
    options.setdefault("colormap", colormap(metadata.get(NAMES, {})))
    return Labels(data, name=f"{image.name} {role}", metadata=metadata, **transforms_of(unwrapped(image)), **options)
