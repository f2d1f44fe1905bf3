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
    reader = sitk.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    axes, data = reader.GetDimension(), _voxels(path, reader, fields, length)
    data = data.transpose(*reversed(range(axes)), *range(axes, data.ndim))
    used, affine = min(axes, 3), np.eye(4)
    affine[:used, :used] = (np.reshape(reader.GetDirection(), (axes, axes)) * reader.GetSpacing())[:used, :used]
    affine[:used, 3] = reader.GetOrigin()[:used]
    placed = bool(fields.keys() & {"TransformMatrix", "Orientation", "Rotation", "Offset", "Origin", "Position"})
    data = with_three_axes(data[:, :, None] if axes == 2 else data, path)
    return Volume(data, usable_affine(LPS_TO_RAS @ affine, path), traits=Traits(placed=placed))


def metaimage_files(path: Path) -> list[Path]:
    fields, length = _header(path)
    if (name := fields.get("ElementDataFile", "LOCAL")).upper() == "LOCAL":
        return [path]
    following = payload.first_bytes(path, _LONGEST_HEADER)[length:].decode("utf-8", "replace").splitlines()
    return [path, *payload.detached(path, name, following)]


def _voxels(path: Path, reader: sitk.ImageFileReader, fields: dict[str, str], length: int) -> np.ndarray:
    """In ITK's order. It allocates what the header claims, and leaves what it does not find as it was in memory."""
    sources, channels = metaimage_files(path)[1:] or [path], reader.GetNumberOfComponents()
    kind = sitk.GetArrayFromImage(sitk.Image([1, 1], reader.GetPixelID())).dtype
    packing = "gzip" if fields.get("CompressedData", "").lower() == "true" else None
    shape, item_size = payload.share_of(path, reader.GetSize(), len(sources)), kind.itemsize * channels
    if len(sources) == 1:
        payload.voxel_bytes(sources[0], shape, item_size, packing, start=length if sources[0] == path else 0)
        return sitk.GetArrayFromImage(reader.Execute())
    # It misses some files of a numbered run.
    orders = (fields.get(name, "").lower() for name in ("BinaryDataByteOrderMSB", "ElementByteOrderMSB"))
    kind, skip, parts = kind.newbyteorder(">" if "true" in orders else "<"), int(fields.get("HeaderSize", 0)), []
    payload.require_payload(path, reader.GetSize(), item_size, np.inf)
    for source in sources:
        start = max(source.stat().st_size - shape[0] * item_size, 0) if skip < 0 else skip
        content = payload.voxel_bytes(source, shape, item_size, packing, start=start)
        parts.append(np.frombuffer(content.getbuffer(), kind, shape[0] * channels))
    return np.concatenate(parts).reshape(*reader.GetSize()[::-1], *[channels] * (channels > 1))


def _header(path: Path) -> tuple[dict[str, str], int]:
    """With its length in bytes."""
    start = payload.first_bytes(path, _LONGEST_HEADER)
    length = found.end() if (found := re.search(rb"ElementDataFile *=[^\n]*\n", start)) else len(start)
    return dict(re.findall(r"(?m)^(\w+) *= *(.*?)\s*$", start[:length].decode("utf-8", "replace"))), length
