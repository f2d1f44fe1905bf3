"""NRRD, with the fields that make it a segmentation for 3D Slicer."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_lscut._support.errors import InputError
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.io import itk
from napari_lscut.io.label_tables import completed, hex_colour, one_line, rgb
from napari_lscut.io.structures import Region, Structure, Structures, region_of
from napari_lscut.io.volume import LPS_TO_RAS, Label, Traits, Volume, labels_like, millimetres_in

_END_OF_HEADER = rb"\r?\n\r?\n"


def read_nrrd(path: Path) -> Volume | None:
    """None if it holds layers of segments."""
    volume, keys = _read(path)
    if not keys:
        return volume
    return labels_like(volume, volume.data, _names(keys)) if volume.data.ndim == 3 else None


def read_segments(path: Path, like: Volume | None) -> Structures | None:
    """Slicer puts segments on further layers when they overlap, and sometimes when not."""
    header = itk.text_header(path, _END_OF_HEADER)[0]
    if not (re.search(r"(?m)^dimension: *4", header) and re.search(r"(?m)^Segment\d+_", header)):
        return None
    volume, keys = _read(path)
    layers = volume.data.reshape(*volume.shape, -1)

    def region(n: int) -> Region:
        # Older files have a layer for each segment, and say so nowhere.
        layer = layers[..., int(keys.get(f"Segment{n}_Layer", n))]
        return region_of(layer == _value(keys, n) if f"Segment{n}_LabelValue" in keys else layer != 0)

    return Structures(volume, [Structure(_value(keys, n), _label(keys, n), partial(region, n)) for n in _numbers(keys)])


def _read(path: Path) -> tuple[Volume, dict[str, str]]:
    """With Slicer's fields."""
    text, length = itk.text_header(path, _END_OF_HEADER)
    fields = {name.lower().replace(" ", ""): value for name, value in re.findall(r"(?m)^([\w ]+): +(.*?)\s*$", text)}
    encoding = fields.get("encoding", "").lower()
    reader = itk.checked_reader(path, "NrrdImageIO", fields.get("datafile"), length, encoding)
    units = re.findall(r'"([^"]*)"', fields.get("spaceunits", fields.get("units", ""))) or [""]
    to_mm = np.diag([millimetres_in(max(units), path)] * 3 + [1])
    volume = itk.from_itk(reader.Execute(), path)
    keys = {key: reader.GetMetaData(key) for key in reader.GetMetaDataKeys() if key.startswith("Segment")}
    colour = "color" in fields.get("kinds", "").lower()
    traits = Traits(placed="spacedirections" in fields, is_colour=colour)
    volume = replace(volume, affine=to_mm @ volume.affine, traits=traits)
    return volume, keys


def nrrd_files(path: Path) -> list[Path]:
    return itk.with_detached_data(path, "data ?file:")


def write_nrrd(path: Path, volume: Volume) -> None:
    image = sitk.GetImageFromArray(np.ascontiguousarray(volume.data.T), isVector=False)
    affine = LPS_TO_RAS @ volume.affine
    image.SetSpacing(volume.spacing)
    image.SetOrigin(affine[:3, 3].tolist())
    image.SetDirection((affine[:3, :3] / volume.spacing).ravel().tolist())
    if volume.traits.is_labels:
        for key, value in _segment_fields(volume).items():
            image.SetMetaData(key, value)
    try:
        sitk.WriteImage(image, str(path), useCompression=True, imageIO="NrrdImageIO")
        read_nrrd(path)  # ITK does not notice a full disk
    except (RuntimeError, InputError) as error:
        raise OSError("the file did not arrive whole, so the disk may be full") from error


def _numbers(keys: Mapping[str, str]) -> list[int]:
    return sorted({int(found[1]) for key in keys if (found := re.match(r"Segment(\d+)_", key))})


def _value(keys: Mapping[str, str], n: int) -> int:
    return int(keys.get(f"Segment{n}_LabelValue", 1))


def _label(keys: Mapping[str, str], n: int) -> Label:
    colour = [255 * float(part) for part in keys.get(f"Segment{n}_Color", "").split()]
    return Label(keys.get(f"Segment{n}_Name", ""), hex_colour(colour) if colour else None)


def _names(keys: Mapping[str, str]) -> dict[int, Label]:
    return {_value(keys, n): _label(keys, n) for n in _numbers(keys)}


def _segment_fields(volume: Volume) -> dict[str, str]:
    fields = {
        "Segmentation_MasterRepresentation": "Binary labelmap",
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
    }
    for n, (value, label) in enumerate(completed(volume.names, count_labels(volume.data)).items()):
        fields |= {
            f"Segment{n}_ID": f"Segment_{value}",
            f"Segment{n}_Name": one_line(label.name),
            f"Segment{n}_Color": " ".join(f"{part / 255:.6g}" for part in rgb(label)),
            f"Segment{n}_LabelValue": str(value),
            f"Segment{n}_Layer": "0",
            f"Segment{n}_Extent": " ".join(f"0 {size - 1}" for size in volume.shape),
        }
    return fields
