"""What ImageJ, OME or the TIFF tags themselves say of a TIFF's voxels."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from napari_lscut._support.notices import notice
from napari_lscut.io.volume import notice_no_spacing, sizes_in_millimetres

# Dots per inch are a printer's setting, not a measurement, unless ITK wrote them.
_RESOLUTION_UNITS = {3: 10, 4: 1, 5: 1e-3}
_INCH = 25.4
# ImageJ's calibration functions 0 to 3 are polynomials.
_MOST_DEGREE = 4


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
