"""TIFF. It has at most a spacing, except for the files that we wrote, which keep their affine."""

import base64
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.formats.microscopy.calibration import calibrated, spacing_of
from napari_lscut.io.formats.microscopy.ome_tiff import own_description
from napari_lscut.io.label_tables import names_from_json, names_to_json
from napari_lscut.io.volume import (
    LPS_TO_RAS,
    Traits,
    Volume,
    usable_affine,
    with_three_axes,
)

_OUR_KEY = "napari_lscut_1"
_COLOURED = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
_MOST_CHANNELS = 4


def read_tiff(path: Path) -> Volume:
    with _opened(path, own_description(path)[0]) as file:
        parts = _wanted(file, path)
        series = parts[0]
        packed = series.keyframe.compression != 1 or series.keyframe.bitspersample < 8
        size = sum(source.stat().st_size for source in _sources(series, path))
        shape = (len(parts), *series.shape) if len(parts) > 1 else series.shape
        payload.require_payload(path, shape, series.dtype.itemsize, size * (payload.MOST_COMPRESSION if packed else 1))
        _require_whole(file, path)
        data, axes = series.asarray(), series.axes
        if len(parts) > 1:  # written a page at a time
            data, axes = np.stack([part.asarray() for part in parts]), "I" + axes
        data = calibrated(data, file.imagej_metadata or {}, path)
        # From the text itself, since an older tifffile drops an ImageJ field whose value holds a "=".
        found = re.search(rf'{_OUR_KEY}(?:=|": ")b([\w+/=]+)', file.pages.first.description)
        ours = json.loads(base64.b64decode(found[1])) if found else None
        order = _spatial_axes(axes, data.shape, path, from_array=series.kind == "shaped")
        spacing = None if ours else spacing_of(file, path, is_deep=len(order) > 2)
        is_rgb = series.keyframe.photometric in _COLOURED and axes.find("S") not in (-1, *order)

    data = np.moveaxis(data, order, range(len(order)))
    data = data if len(order) > 2 else data[:, :, None]
    data = with_three_axes(data[..., :3] if is_rgb else data, path)
    if ours:
        affine, names = usable_affine(np.array(ours["affine"]), path), names_from_json(ours["names"])
        traits = Traits(placed=ours["placed"], is_labels=ours["labels"], centred=ours.get("centred", False))
        return Volume(data, affine, names, traits=traits)
    assert spacing is not None
    traits = Traits(placed=False, is_colour=is_rgb and data.shape[3:] == (3,))
    return Volume(data, usable_affine(LPS_TO_RAS * [*spacing, 1], path), traits=traits)


def tiff_files(path: Path) -> list[Path]:
    described, companions = own_description(path)
    with _opened(path, described) as file:
        return [*_sources(_wanted(file, path)[0], path), *companions] if described else [path]


def write_tiff(path: Path, volume: Volume) -> None:
    ours = {"affine": volume.affine.tolist(), "placed": volume.traits.placed, "labels": volume.traits.is_labels}
    ours |= {"centred": True} if volume.traits.centred else {}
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


def _opened(path: Path, ome_xml: str | None) -> Any:
    """Micro-Manager's own index would join all positions again."""
    return tifffile.TiffFile(path, omexml=ome_xml, is_mmstack=False) if ome_xml else tifffile.TiffFile(path)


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


def _wanted(file: Any, path: Path) -> list[Any]:
    """The series that make up the image, without previews."""
    found = [series for series in file.series if not series.keyframe.is_reduced] or file.series
    if file.is_ome and found[0].kind != "ome":
        raise InputError(f"The planes that the OME-XML of {path} describes are missing. Put its other files beside it.")
    if any(other.shape != found[0].shape for other in found):
        raise InputError(f"{path} holds {len(found)} images of different sizes. Save the one that is wanted.")
    return found


def _sources(series: Any, path: Path) -> list[Path]:
    """An OME-TIFF may keep its planes in other files, and tifffile gives zeros for those that it cannot find."""
    if series.kind != "ome":
        return [path]
    if any(page is None for page in series.pages):
        raise InputError(f"Some planes of {path} are missing. It is truncated, or its other files are not beside it.")
    others = {Path(page.parent.filehandle.path) for page in series.pages}
    return [path, *sorted(other for other in others if not other.samefile(path))]


def _spatial_axes(axes: str, shape: tuple[int, ...], path: Path, *, from_array: bool) -> list[int]:
    """Across, down, and deep if there is depth. tifffile calls an axis that the file does not name Q or I."""
    plane = [axes.index("X"), axes.index("Y")]
    unnamed = [n for n, axis in enumerate(axes) if axis in "QI" and shape[n] > 1]
    if "Z" in axes:
        return [*plane, axes.index("Z")]
    if len(unnamed) > 1:
        # Time comes before depth, as in napari, but a few channels may come after it.
        order = [*plane, unnamed[-1]]
        if shape[plane[0]] <= _MOST_CHANNELS < shape[plane[1]]:
            order = [plane[1], unnamed[-1], unnamed[-2]]
        elif shape[unnamed[-1]] <= _MOST_CHANNELS < shape[unnamed[-2]]:
            order = [*plane, unnamed[-2]]
        notice(f"{path} does not name the axes of its shape {shape}. It is read as {shape[order[2]]} slices deep.")
        return order
    if not unnamed and "T" in axes:
        notice(f"{path} is a series of pictures in time, and they are read as the slices of one volume.")
        return [*plane, axes.index("T")]
    # tifffile stores a plain stack of three or four planes as the planes of one colour picture.
    return plane + (unnamed or [0] * (axes == "SYX" and from_array))
