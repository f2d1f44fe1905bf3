"""NRRD and MetaImage, through SimpleITK, whose world is LPS and whose arrays have their axes reversed."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_lscut._support.errors import InputError
from napari_lscut.io import payload, slicer
from napari_lscut.io.volume import LPS_TO_RAS, Volume, millimetres_in, usable_affine, with_three_axes

_LONGEST_HEADER = 2**20


def read_nrrd(path: Path) -> Volume:
    text, length = _header(path, rb"\r?\n\r?\n")
    fields = {name.lower().replace(" ", ""): value for name, value in re.findall(r"(?m)^([\w ]+): +(.*?)\s*$", text)}
    encoding = fields.get("encoding", "").lower()
    reader = _checked_reader(path, "NrrdImageIO", fields.get("datafile"), length, encoding)
    units = re.findall(r'"([^"]*)"', fields.get("spaceunits", fields.get("units", ""))) or [""]
    to_mm = np.diag([millimetres_in(max(units), path)] * 3 + [1])
    volume = from_itk(reader.Execute(), path)
    keys = {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys() if key.startswith("Segment")}
    colour = "color" in fields.get("kinds", "").lower()
    volume = replace(volume, affine=to_mm @ volume.affine, _placed="spacedirections" in fields, _is_colour=colour)
    return slicer.with_segments(volume, keys, path) if keys else volume


def read_metaimage(path: Path) -> Volume:
    fields, length = _metaimage_fields(path)
    source = fields.get("ElementDataFile", "LOCAL")
    encoding = "gzip" if fields.get("CompressedData", "").lower() == "true" else "raw"
    reader = _checked_reader(path, "MetaImageIO", None if source.upper() == "LOCAL" else source, length, encoding)
    placed = bool(fields.keys() & {"TransformMatrix", "Orientation", "Rotation", "Offset", "Origin", "Position"})
    return replace(from_itk(reader.Execute(), path), _placed=placed)


def detached_data(path: Path) -> list[Path]:
    """The file of voxels that a .nhdr or .mhd header names."""
    text = payload.first_bytes(path, _LONGEST_HEADER).decode("utf-8", "replace")
    names = re.findall(r"(?mi)^(?:data ?file:|ElementDataFile *=) *(.*?)\s*$", text)
    return [path.parent / name for name in names if (path.parent / name).is_file()]


def write_nrrd(path: Path, volume: Volume) -> None:
    image = sitk.GetImageFromArray(np.ascontiguousarray(volume.data.T), isVector=False)
    affine = LPS_TO_RAS @ volume.affine
    image.SetSpacing(volume.spacing)
    image.SetOrigin(affine[:3, 3].tolist())
    image.SetDirection((affine[:3, :3] / volume.spacing).ravel().tolist())
    if volume._is_labels:
        for key, value in slicer.segment_fields(volume).items():
            image.SetMetaData(key, value)
    try:
        sitk.WriteImage(image, str(path), useCompression=True, imageIO="NrrdImageIO")
        read_nrrd(path)  # ITK does not notice a full disk
    except (RuntimeError, InputError) as error:
        raise OSError("the file did not arrive whole, so the disk may be full") from error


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


def _metaimage_fields(path: Path) -> tuple[dict[str, str], int]:
    text, length = _header(path, rb"ElementDataFile *=[^\n]*\n")
    return dict(re.findall(r"(?m)^(\w+) *= *(.*?)\s*$", text)), length


def _header(path: Path, end: bytes) -> tuple[str, int]:
    start = payload.first_bytes(path, _LONGEST_HEADER)
    length = found.end() if (found := re.search(end, start)) else len(start)
    return start[:length].decode("utf-8", "replace"), length


def _checked_reader(path: Path, kind: str, data_file: str | None, offset: int, encoding: str) -> sitk.ImageFileReader:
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
