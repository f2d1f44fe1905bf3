"""PNG. It has neither a spacing nor a position."""

from pathlib import Path

import numpy as np
import PIL.Image

from napari_lscut.io import payload
from napari_lscut.io.volume import LPS_TO_RAS, Traits, Volume, with_three_axes


def read_png(path: Path) -> Volume:
    return _read(path, indexed=False)


def read_png_labels(path: Path) -> Volume:
    """A palette's indices, which are labels, in place of its colours."""
    return _read(path, indexed=True)


def _read(path: Path, *, indexed: bool) -> Volume:
    with PIL.Image.open(path, formats=["PNG"]) as picture:
        payload.require_payload(path, picture.size, 1, path.stat().st_size * payload.MOST_COMPRESSION)
        picture.verify()
    depth, colour_type = payload.first_bytes(path, 26)[24:]
    with PIL.Image.open(path) as picture:
        indexed &= picture.mode == "P"
        data = np.array(picture.convert("RGB") if picture.mode == "P" and not indexed else picture)
    if depth == 16 and colour_type:  # Pillow would keep only the upper byte
        import SimpleITK as sitk

        data = sitk.GetArrayFromImage(sitk.ReadImage(str(path), imageIO="PNGImageIO"))
    if data.ndim == 3:
        data = data[..., :3] if data.shape[2] > 2 and np.ptp(data[..., :3], axis=2).any() else data[..., 0]
    volume = with_three_axes(data.swapaxes(0, 1)[:, :, None], path)
    return Volume(volume, LPS_TO_RAS.copy(), traits=Traits(placed=False, is_labels=indexed, is_colour=data.ndim == 3))
