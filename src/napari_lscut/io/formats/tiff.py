"""TIFF. It has at most a spacing, except for the files that we wrote, which keep their affine."""

import base64
import json
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from napari_lscut._support.errors import InputError
from napari_lscut.io import payload
from napari_lscut.io.label_tables import names_from_json, names_to_json
from napari_lscut.io.volume import (
    LPS_TO_RAS,
    Traits,
    Volume,
    millimetres_in,
    usable_affine,
    with_three_axes,
)

_OUR_KEY = "napari_lscut_1"


def read_tiff(path: Path) -> Volume:
    size = path.stat().st_size
    with tifffile.TiffFile(path) as file:
        series = file.series[0]
        if len(file.series) > 1 and not all(other.shape == series.shape for other in file.series):
            raise InputError(f"{path} holds {len(file.series)} images of different sizes. Save the one that is wanted.")
        packed = series.keyframe.compression != 1 or series.keyframe.bitspersample < 8
        payload.require_payload(
            path, series.shape, series.dtype.itemsize, size * (payload.MOST_COMPRESSION if packed else 1)
        )
        _require_whole(file, path)
        data, axes = series.asarray(), series.axes
        if len(file.series) > 1:  # written a page at a time
            data, axes = np.stack([part.asarray() for part in file.series]), "I" + axes
        is_rgb = series.keyframe.photometric == 2
        described = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
        ours = json.loads(base64.b64decode(described[_OUR_KEY][1:])) if _OUR_KEY in described else None
        spacing = None if ours else _spacing(file, path)

    # tifffile stores a plain stack of three or four planes as the planes of one colour picture.
    depth = next((axis for axis in "ZQIT" if axis in axes), "S" if axes == "SYX" else None)
    order = [axes.index("X"), axes.index("Y"), *([axes.index(depth)] if depth else [])]
    data = np.moveaxis(data, order, range(len(order)))
    data = data if depth else data[:, :, None]
    is_rgb &= depth != "S"
    data = with_three_axes(data[..., :3] if is_rgb else data, path)
    if ours:
        affine, names = usable_affine(np.array(ours["affine"]), path), names_from_json(ours["names"])
        return Volume(data, affine, names, traits=Traits(placed=ours["placed"], is_labels=ours["labels"]))
    assert spacing is not None
    return Volume(data, usable_affine(LPS_TO_RAS * [*spacing, 1], path), traits=Traits(placed=False, is_colour=is_rgb))


def write_tiff(path: Path, volume: Volume) -> None:
    ours = {"affine": volume.affine.tolist(), "placed": volume.traits.placed, "labels": volume.traits.is_labels}
    # Encoded, so that no name can end the line or start a field. The letter keeps it from reading as a number.
    text = "b" + base64.b64encode(json.dumps(ours | {"names": names_to_json(volume.names)}).encode()).decode()
    across, down, deep = volume.spacing
    tifffile.imwrite(
        path,
        volume.data.T,
        imagej=volume.data.dtype in (np.uint8, np.uint16, np.float32),
        photometric="minisblack",
        compression="zlib",
        resolution=(1 / across, 1 / down),
        metadata={"axes": "ZYX", "spacing": deep, "unit": "mm", _OUR_KEY: text},
    )


def _require_whole(file: Any, path: Path) -> None:
    """tifffile gives the pages that it finds, and only logs that the rest are missing."""
    size = path.stat().st_size
    pages = list(file.pages)
    file.filehandle.seek(file.pages.next_page_offset)
    broken_chain = file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize)
    cut_off = any(
        at + count > size for page in pages for at, count in zip(page.dataoffsets, page.databytecounts, strict=True)
    )
    if broken_chain or cut_off:
        raise ValueError("some of its pages are missing")


def _spacing(file: Any, path: Path) -> np.ndarray:
    if file.is_ome:
        pixels = next(
            tag for tag in ElementTree.fromstring(file.ome_metadata).iter() if tag.tag.endswith("Pixels")
        ).attrib
        if "PhysicalSizeX" in pixels:
            units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XYZ"]
            to_mm = {unit: millimetres_in(unit, path) for unit in dict.fromkeys(units)}
            sizes = [float(pixels.get(f"PhysicalSize{axis}", pixels["PhysicalSizeX"])) for axis in "XYZ"]
            return np.array([size * to_mm[unit] for size, unit in zip(sizes, units, strict=True)])
    across, down = (1 / (value or 1) for value in file.pages.first.resolution)
    if file.is_imagej:
        described = file.imagej_metadata
        return np.array([across, down, described.get("spacing", 1)]) * millimetres_in(described.get("unit", ""), path)
    # Dots per inch are a printer's setting, not a measurement.
    return np.array([across, down, min(across, down)]) * 10 if file.pages.first.resolutionunit == 3 else np.ones(3)
