"""NRRD, with the fields that make it a segmentation for 3D Slicer."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type
from napari_lscut._support.notices import notice
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.io import itk
from napari_lscut.io.label_tables import completed, hex_colour, one_line, rgb
from napari_lscut.io.volume import LPS_TO_RAS, Label, Traits, Volume, labels_like, millimetres_in


def read_nrrd(path: Path) -> Volume:
    text, length = itk.text_header(path, rb"\r?\n\r?\n")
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
    return _with_segments(volume, keys, path) if keys else volume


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


def _with_segments(volume: Volume, fields: Mapping[str, str], path: Path) -> Volume:
    """One layer of named labels. Slicer puts segments on further layers when they overlap, and sometimes when not."""
    segments = sorted({int(found[1]) for key in fields if (found := re.match(r"Segment(\d+)_", key))})
    layers = volume.data.reshape(*volume.shape, -1)
    # Older files have a layer for each segment, and say so nowhere.
    places = [(int(fields.get(f"Segment{n}_Layer", n)), int(fields.get(f"Segment{n}_LabelValue", 1))) for n in segments]
    values = [value for _, value in places]
    if len(set(values)) < len(values):
        values = list(range(1, len(values) + 1))
        notice(f"Segments on different layers of {path} share label values, so they are numbered in order from 1.")
    names = {}
    for n, value in zip(segments, values, strict=True):
        colour = [255 * float(part) for part in fields.get(f"Segment{n}_Color", "").split()]
        names[value] = Label(fields.get(f"Segment{n}_Name", ""), hex_colour(colour) if colour else None)
    if layers.shape[3] == 1:
        return labels_like(volume, volume.data, names)
    labels = np.zeros(volume.shape, label_type(max(values, default=0)))
    for (layer, stored), value in zip(places, values, strict=True):
        region = layers[..., layer] == stored
        if taken := count_labels(labels[region]):
            raise InputError(
                f"In {path} the segments {names[value].name!r} and {names[min(taken)].name!r} overlap, so some voxels "
                "have two labels. In Slicer, subtract one from the other or export a labelmap."
            )
        labels[region] = value
    return labels_like(volume, labels, names)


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
