"""TIFF. It has at most a spacing, except for the files that we wrote, which keep their affine."""

import base64
import json
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import tifffile

from napari_lscut._support import documents
from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.label_tables import names_from_json, names_to_json
from napari_lscut.io.volume import (
    LPS_TO_RAS,
    Traits,
    Volume,
    notice_no_spacing,
    sizes_in_millimetres,
    usable_affine,
    with_three_axes,
)

_OUR_KEY = "napari_lscut_1"
_COLOURED = (tifffile.PHOTOMETRIC.RGB, tifffile.PHOTOMETRIC.YCBCR)
_MOST_CHANNELS = 4
# Dots per inch are a printer's setting, not a measurement, unless ITK wrote them.
_RESOLUTION_UNITS = {3: 10, 4: 1, 5: 1e-3}
_INCH = 25.4
# ImageJ's calibration functions 0 to 3 are polynomials.
_MOST_DEGREE = 4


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


def spacing_of(file: Any, path: Path, *, is_deep: bool) -> np.ndarray:
    """Across, down and deep, in millimetres."""
    if file.is_ome:
        pixels = next(tag.attrib for tag in ElementTree.fromstring(file.ome_metadata).iterfind("{*}Image/{*}Pixels"))
        if "PhysicalSizeX" in pixels:
            axes = [axis if f"PhysicalSize{axis}" in pixels else "X" for axis in "XYZ"]
            if is_deep and axes[2] != "Z":
                _notice_no_depth(path)
            units = [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in axes]
            return sizes_in_millimetres([float(pixels[f"PhysicalSize{axis}"]) for axis in axes], units, path)
    across, down = (1 / (value or 1) for value in file.pages.first.resolution)
    tagged = _RESOLUTION_UNITS.get(file.pages.first.resolutionunit)
    if file.pages.first.software == "InsightToolkit" and not tagged:
        tagged = _INCH
    # Without imagej=True, tifffile keeps the same fields in a description of its own.
    own = (file.shaped_metadata or [{}])[0]
    described = file.imagej_metadata or (own if "unit" in own and isinstance(own.get("spacing"), int | float) else {})
    if "unit" in described or (file.is_imagej and not tagged):
        units = [str(described.get(name, described.get("unit", ""))) for name in ("unit", "yunit", "zunit")]
        return sizes_in_millimetres([across, down, abs(described.get("spacing", 1))], units, path)
    if not tagged or (tagged == _INCH and np.allclose([across * _INCH, down * _INCH], 1)):
        if file.is_ome:
            notice_no_spacing(path)
        return np.ones(3)
    if is_deep and "spacing" not in described:
        _notice_no_depth(path)
    return np.array([across, down, abs(described.get("spacing", min(across, down)))]) * tagged


def _notice_no_depth(path: Path) -> None:
    notice(f"{path} does not say how far apart its slices lie. A pixel's width is used.")


def calibrated(data: np.ndarray, described: dict[str, Any], path: Path) -> np.ndarray:
    """The values that ImageJ shows. It stores signed ones as unsigned, with a function that takes 32,768 off."""
    if "cf" not in described or data.dtype.kind != "u":
        return data
    if described["cf"] not in range(_MOST_DEGREE):
        notice(f"ImageJ calibrates the values of {path} with a curve that is not applied. The stored values are read.")
        return data
    terms = [float(described.get(f"c{n}", 0)) for n in range(described["cf"] + 2)]
    if terms == [0, 1] or not any(terms[1:]):
        return data
    if terms == [-32768, 1] and data.dtype == np.uint16:
        return (data ^ 0x8000).view(np.int16)
    return np.polynomial.polynomial.polyval(data, terms).astype(np.float32)


def own_description(path: Path) -> tuple[str | None, list[Path]]:
    """OME-XML of only the image that is to be read, if the file has any, and the other file that it came from.

    The XML may describe a whole set of files, or lie in another.
    """
    if (text := _embedded(path)) is None:
        return None, []
    root, companions = ElementTree.fromstring(text), []
    uuid = root.get("UUID")
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        if not (other := path.parent / pointer.get("MetadataFile", "")).is_file():
            raise InputError(f"{path} keeps its metadata in {other.name}, which is not beside it. Put it there.")
        is_tiff = other.suffix.lower() in (".tif", ".tiff", ".btf")
        root, companions = ElementTree.fromstring((is_tiff and _embedded(other)) or documents.read_text(other)), [other]
        root.set("UUID", uuid or "")
    images = root.findall("{*}Image")
    # The UUID comes first, since the file may have been renamed.
    own = [image for image in images if _draws_on(image, lambda file: (file.text or "").strip() == uuid)]
    named = [image for image in images if _draws_on(image, lambda file: file.get("FileName") == path.name)]
    if own and named and not set(own) & set(named):
        notice(f"{path} has the name of one image of its set, and the UUID of another. Check its voxel size.")
    own = [image for image in own if image in named] or own or named or images
    wanted = max(own, key=_size)
    if len(own) > 1:
        notice(f"{path} holds {len(own)} images. Only number {own.index(wanted) + 1} is read.")
    for image in images:
        if image is not wanted:
            root.remove(image)
    return ElementTree.tostring(root, "unicode"), companions


def _embedded(path: Path) -> str | None:
    with tifffile.TiffFile(path) as file:
        return file.ome_metadata


def _draws_on(image: Element, is_this_file: Callable[[Element], bool]) -> bool:
    files = image.findall("{*}Pixels/{*}TiffData/{*}UUID")
    return not files or any(map(is_this_file, files))


def _size(image: Element) -> int:
    return math.prod(int(pixels.get(f"Size{axis}", 1)) for pixels in image.findall("{*}Pixels") for axis in "XYZCT")
