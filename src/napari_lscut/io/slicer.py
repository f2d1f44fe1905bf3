"""The fields that make a NRRD file a segmentation for 3D Slicer."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import count_labels, label_type
from napari_lscut._support.notices import notice
from napari_lscut.io.label_tables import completed, hex_colour, one_line, rgb
from napari_lscut.io.volume import Label, Volume


def with_segments(volume: Volume, fields: Mapping[str, str], path: Path) -> Volume:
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
        return replace(volume, names=names, _is_labels=True)
    labels = np.zeros(volume.shape, label_type(max(values, default=0)))
    for (layer, stored), value in zip(places, values, strict=True):
        region = layers[..., layer] == stored
        if taken := count_labels(labels[region]):
            raise InputError(
                f"In {path} the segments {names[value].name!r} and {names[min(taken)].name!r} overlap, so some voxels "
                "have two labels. In Slicer, subtract one from the other or export a labelmap."
            )
        labels[region] = value
    return replace(volume, data=labels, names=names, _is_labels=True)


def segment_fields(volume: Volume) -> dict[str, str]:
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
