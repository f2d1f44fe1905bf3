"""For the formats that SimpleITK reads. Its world is LPS, and its arrays have their axes reversed."""

import re
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_lscut._support.errors import InputError
from napari_lscut.io import payload
from napari_lscut.io.volume import LPS_TO_RAS, Volume, usable_affine, with_three_axes

_LONGEST_HEADER = 2**20


def from_itk(image: sitk.Image, source: object) -> Volume:
    axes, data = image.GetDimension(), sitk.GetArrayFromImage(image)
    data = data.transpose(*reversed(range(axes)), *range(axes, data.ndim))
    if axes == 2:
        data = data[:, :, None]
    used = min(axes, 3)
    affine = np.eye(4)
    affine[:used, :used] = (np.reshape(image.GetDirection(), (axes, axes)) * image.GetSpacing())[:used, :used]
    affine[:used, 3] = image.GetOrigin()[:used]
    return Volume(with_three_axes(data, source), usable_affine(LPS_TO_RAS @ affine, source))


def with_detached_data(path: Path, field: str) -> list[Path]:
    """A header, and the file of voxels that it names after the pattern `field`."""
    text = payload.first_bytes(path, _LONGEST_HEADER).decode("utf-8", "replace")
    names = re.findall(rf"(?mi)^{field} *(.*?)\s*$", text)
    return [path, *(path.parent / name for name in names if (path.parent / name).is_file())]


def text_header(path: Path, end: bytes) -> tuple[str, int]:
    """The text as far as the pattern `end`, and its length in bytes."""
    start = payload.first_bytes(path, _LONGEST_HEADER)
    length = found.end() if (found := re.search(end, start)) else len(start)
    return start[:length].decode("utf-8", "replace"), length


def checked_reader(path: Path, kind: str, data_file: str | None, offset: int, encoding: str) -> sitk.ImageFileReader:
    """ITK allocates what the header claims, and fills a short MetaImage with whatever was in memory."""
    source = path if data_file is None else path.parent / data_file
    if not source.is_file():
        raise InputError(f"{path} keeps its voxels in {data_file}, which is not one file beside it. Put it there.")
    reader = sitk.ImageFileReader()
    reader.SetImageIO(kind)
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    offset = 0 if data_file else offset
    available = source.stat().st_size - offset
    if encoding in ("gzip", "gz"):
        with source.open("rb") as file:
            file.seek(offset)
            available = payload.inflated_size(file)
    elif encoding != "raw":
        available *= 8  # text
    item_size = sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent() * reader.GetNumberOfComponents()
    payload.require_payload(path, reader.GetSize(), item_size, available)
    return reader
