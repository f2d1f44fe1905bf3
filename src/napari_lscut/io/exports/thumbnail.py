"""A small picture of a result, for checking many by eye."""

import numpy as np
import PIL.Image
import PIL.ImageDraw

from napari_lscut.analysis.planes import upright_planes
from napari_lscut.io.label_tables import rgb
from napari_lscut.io.volume import Volume

_TILE = 200


def three_planes(labels: Volume, scan: Volume) -> PIL.Image.Image:
    """Upright and at one scale, with the patient's right on the left as in the widget, and marked so."""
    traits = scan.traits
    planes = upright_planes(scan.data, labels.data, scan.affine, _TILE, placed=traits.placed, colour=traits.is_colour)
    sheet = PIL.Image.new("RGB", (_TILE * len(planes), _TILE))
    for place, plane in enumerate(planes):
        (high, wide), left = plane.labels.shape, place * _TILE
        colours = 255 * plane.grey.reshape(high, wide, -1) * np.ones(3)
        for value, label in labels.names.items():
            colours[plane.labels == value] = 0.6 * colours[plane.labels == value] + 0.4 * np.array(rgb(label))
        sheet.paste(PIL.Image.fromarray(colours.astype(np.uint8)), (left + (_TILE - wide) // 2, (_TILE - high) // 2))
        for mark, across in zip(plane.marks, (left + 3, left + _TILE - 11), strict=False):
            PIL.ImageDraw.Draw(sheet).text((across, _TILE // 2 - 7), mark, "white", stroke_width=1, stroke_fill="black")
    return sheet
