"""MetaImage: .mha, and .mhd with its voxels in another file. ITK's world is LPS, and its arrays are reversed."""

import re
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_lscut.io import payload
from napari_lscut.io.volume import LPS_TO_RAS, Traits, Volume, usable_affine, with_three_axes

_LONGEST_HEADER = 2**20


def read_metaimage(path: Path) -> Volume:
    fields, length = _header(path)
    source = metaimage_files(path)[-1]
    reader = sitk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    # ITK allocates what the header claims, and fills a short file with whatever was in memory.
    item_size = sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent() * reader.GetNumberOfComponents()
    packing = "gzip" if fields.get("CompressedData", "").lower() == "true" else None
    payload.voxel_bytes(source, reader.GetSize(), item_size, packing, start=length if source == path else 0)

    image = reader.Execute()
    axes, data = image.GetDimension(), sitk.GetArrayFromImage(image)
    data = data.transpose(*reversed(range(axes)), *range(axes, data.ndim))
    used, affine = min(axes, 3), np.eye(4)
    affine[:used, :used] = (np.reshape(image.GetDirection(), (axes, axes)) * image.GetSpacing())[:used, :used]
    affine[:used, 3] = image.GetOrigin()[:used]
    placed = bool(fields.keys() & {"TransformMatrix", "Orientation", "Rotation", "Offset", "Origin", "Position"})
    data = with_three_axes(data[:, :, None] if axes == 2 else data, path)
    return Volume(data, usable_affine(LPS_TO_RAS @ affine, path), traits=Traits(placed=placed))


def metaimage_files(path: Path) -> list[Path]:
    name = _header(path)[0].get("ElementDataFile", "LOCAL")
    return [path] if name.upper() == "LOCAL" else [path, payload.detached(path, name)]


def _header(path: Path) -> tuple[dict[str, str], int]:
    """With its length in bytes."""
    start = payload.first_bytes(path, _LONGEST_HEADER)
    length = found.end() if (found := re.search(rb"ElementDataFile *=[^\n]*\n", start)) else len(start)
    return dict(re.findall(r"(?m)^(\w+) *= *(.*?)\s*$", start[:length].decode("utf-8", "replace"))), length
