"""NRRD with the keys that make it a segmentation for 3D Slicer."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from napari_lscut.analysis.volumes import count_labels
from napari_lscut.io.formats import nrrd
from napari_lscut.io.label_tables import completed, hex_colour, one_line, rgb
from napari_lscut.io.structures import Structure, Structures
from napari_lscut.io.volume import Label, SparseRegion, Volume, labels_like, region_of


def read_nrrd(path: Path) -> Volume | None:
    """None if it holds layers of segments."""
    header = nrrd.read_header(path)
    if _has_layers(header):
        return None
    volume, keys = nrrd.read_volume(path, header), header.keys
    if not any(key.startswith("Segment") for key in keys):
        return volume
    return labels_like(volume, volume.data, {_value(keys, n): _label(keys, n) for n in _numbers(keys)})


def read_segments(path: Path, like: Volume | None) -> Structures | None:
    """Slicer puts segments on further layers when they overlap, and sometimes when not."""
    header = nrrd.read_header(path)
    if not _has_layers(header):
        return None
    volume, keys = nrrd.read_volume(path, header), header.keys
    layers = volume.data.reshape(*volume.shape, -1)

    def region(n: int) -> SparseRegion:
        # Older files have a layer for each segment, and say so nowhere.
        layer = layers[..., int(keys.get(f"Segment{n}_Layer", n))]
        return region_of(layer == _value(keys, n) if f"Segment{n}_LabelValue" in keys else layer != 0)

    return Structures(volume, [Structure(_value(keys, n), _label(keys, n), partial(region, n)) for n in _numbers(keys)])


def write_nrrd(path: Path, volume: Volume) -> None:
    """A fourth axis holds layers of segments."""
    nrrd.write_volume(path, volume, _segment_fields(volume) if volume.traits.is_labels else {})


def _has_layers(header: nrrd.Header) -> bool:
    return len(header.fields["sizes"].split()) > 3 and bool(_numbers(header.keys))


def _numbers(keys: Mapping[str, str]) -> list[int]:
    return sorted({int(found[1]) for key in keys if (found := re.match(r"Segment(\d+)_", key))})


def _value(keys: Mapping[str, str], n: int) -> int:
    return int(keys.get(f"Segment{n}_LabelValue", 1))


def _label(keys: Mapping[str, str], n: int) -> Label:
    colour = [255 * float(part) for part in keys.get(f"Segment{n}_Color", "").split()]
    return Label(keys.get(f"Segment{n}_Name", ""), hex_colour(colour) if colour else None)


def _segment_fields(volume: Volume) -> dict[str, str]:
    fields = {
        "Segmentation_MasterRepresentation": "Binary labelmap",
        "Segmentation_ContainedRepresentationNames": "Binary labelmap|",
        "Segmentation_ReferenceImageExtentOffset": "0 0 0",
    }
    layers = np.moveaxis(volume.data.reshape(*volume.shape, -1), 3, 0)
    layer_of = {value: number for number, layer in enumerate(layers) for value in count_labels(layer)}
    for n, (value, label) in enumerate(completed(volume.names, sorted(layer_of)).items()):
        fields |= {
            f"Segment{n}_ID": f"Segment_{value}",
            f"Segment{n}_Name": one_line(label.name),
            f"Segment{n}_Color": " ".join(f"{part / 255:.6g}" for part in rgb(label)),
            f"Segment{n}_LabelValue": str(value),
            f"Segment{n}_Layer": str(layer_of[value]),
            f"Segment{n}_Extent": " ".join(f"0 {size - 1}" for size in volume.shape),
        }
    return fields
