"""From stored pixels to the values that they stand for, and the unit of those."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.pixels import apply_modality_lut

from napari_lscut._support.notices import notice
from napari_lscut.io.formats.dicom.frames import Frame, image_type
from napari_lscut.io.formats.dicom.suv import NoSuvError, suv_factor
from napari_lscut.io.label_tables import one_line
from napari_lscut.io.volume import Units

_RESCALE = "PixelValueTransformationSequence"
# DICOM's terms and UCUM's codes, as people write them. Those that mean "no unit" are empty.
_SPELLINGS = {
    **dict.fromkeys(("US", "NONE", "1", "NORMALIZED", "NO UNITS"), ""),
    **dict.fromkeys(("BQML", "BQ/ML"), "Bq/mL"),
    **dict.fromkeys(("GML", "G/ML"), "g/mL"),
    "[HNSF'U]": "HU",
    **dict.fromkeys(("{SUVBW}G/ML", "G/ML{SUVBW}"), "SUVbw"),
    "CNTS": "counts",
    "{COUNTS}": "counts",
    "CPS": "counts/s",
    "CM2ML": "cm2/mL",
    "GY": "Gy",
}


def real_values(stored: np.ndarray, frame: Frame) -> np.ndarray:
    """By the real-world value mapping, which starts from the stored values too, or else by the slope and intercept."""
    header = frame.file.header
    if stored.ndim > 2:
        return stored
    slope = float(header.get("DoseGridScaling") or frame.stated(_RESCALE, "RescaleSlope", 1)) or 1
    intercept, mappings = float(frame.stated(_RESCALE, "RescaleIntercept", 0)), _mappings(frame)
    # One that only repeats the rescaling also holds beyond its range.
    if mappings and (len(mappings) > 1 or (slope, intercept) == (1, 0) or not _is_line(mappings[0], slope, intercept)):
        return _mapped(stored, mappings)
    if header.get("ModalityLUTSequence"):
        return apply_modality_lut(stored, header)
    return _scaled(stored, slope, intercept)


def units_of_frames(frames: Sequence[Frame], data: np.ndarray, path: Path) -> Units:
    """Also says what was odd about their mappings."""
    names, first = {_unit(frame) for frame in frames}, frames[0]
    if len(_mappings(first)) < len(_stated_mappings(first)):
        notice(f"{path} maps its values to several quantities. The first is read, in {_unit(first) or 'no unit'}.")
    if _mappings(first) and data.dtype.kind == "f" and (unmapped := np.count_nonzero(np.isnan(data))):
        notice(f"{unmapped:,} voxels of {path} lie outside its real-world value mapping, and have no value.")
    if len(names) > 1:
        return Units(" or ".join(sorted(name or "none" for name in names)))
    name = names.pop()
    if first.file.header.get("Modality") != "PT" and name != "SUVbw":
        return Units(name)
    try:
        return Units(name, suv_factor(frames, name))
    except NoSuvError as reason:
        return Units(name, no_suv=str(reason))


def _stated_mappings(frame: Frame) -> Sequence[pydicom.Dataset]:
    holders = (frame.own, frame.shared, frame.file.header)
    stated = next(filter(None, (holder.get("RealWorldValueMappingSequence") for holder in holders)), ())
    return [one for one in stated if one.get("RealWorldValueSlope") or one.get("RealWorldValueLUTData") is not None]


def _is_line(mapping: pydicom.Dataset, slope: float, intercept: float) -> bool:
    stated = [float(mapping.get(f"RealWorldValue{name}") or 0) for name in ("Slope", "Intercept")]
    return bool(np.allclose(stated, (slope, intercept), 1e-6, 0))


def _mappings(frame: Frame) -> list[pydicom.Dataset]:
    """Those of the first one's unit and other ranges, which are pieces of it. The rest are alternatives to it."""
    pieces: list[pydicom.Dataset] = []
    for mapping in _stated_mappings(frame):
        low, high = _range(mapping)
        apart = all(high < first or last < low for first, last in map(_range, pieces))
        if apart and all(_code(piece) == _code(mapping) for piece in pieces):
            pieces.append(mapping)
    return pieces


def _range(mapping: pydicom.Dataset) -> tuple[float, float]:
    def end(which: str, default: float) -> float:
        names = (f"RealWorldValue{which}ValueMapped", f"DoubleFloatRealWorldValue{which}ValueMapped")
        return next((float(value) for name in names if (value := mapping.get(name)) is not None), default)

    low, high = end("First", -np.inf), end("Last", np.inf)
    if low > high:  # an implicit encoding does not say whether they are signed
        return (low, high + 2**16) if high < 0 else (low - 2**16, high)
    return low, high


def _mapped(stored: np.ndarray, mappings: Sequence[pydicom.Dataset]) -> np.ndarray:
    values = np.full(stored.shape, np.nan)
    for mapping in mappings:
        low, high = _range(mapping)
        inside = (stored >= low) & (stored <= high)
        if (table := mapping.get("RealWorldValueLUTData")) is not None:
            values[inside] = np.atleast_1d(np.array(table, float))[stored[inside].astype(np.int64) - int(low)]
            continue
        line = _scaled(stored, float(mapping.RealWorldValueSlope), float(mapping.get("RealWorldValueIntercept") or 0))
        if inside.all():
            return line
        values[inside] = line[inside]
    return values


def _scaled(values: np.ndarray, slope: float, intercept: float) -> np.ndarray:
    if (slope, intercept) == (1, 0):
        return values
    scaled = values.astype(np.float64) * slope + intercept
    if values.dtype.kind == "f" or slope % 1 or intercept % 1:
        return scaled
    low, high = scaled.min(), scaled.max()
    fitting = (kind for kind in (np.int16, np.int32) if np.iinfo(kind).min <= low and high <= np.iinfo(kind).max)
    return scaled.astype(next(fitting, np.float64))


def _code(mapping: pydicom.Dataset) -> Any:
    code = (mapping.get("MeasurementUnitsCodeSequence") or [{}])[0]
    return code.get("CodeValue") or code.get("LongCodeValue")


def _unit(frame: Frame) -> str:
    header = frame.file.header
    if mappings := _mappings(frame):
        stated = _code(mappings[0])
    else:
        # CT leaves the type out where it is HU.
        is_hounsfield = header.get("Modality") == "CT" and "LOCALIZER" not in image_type(frame)
        implied = "HU" if is_hounsfield and frame.stated(_RESCALE, "RescaleIntercept") is not None else ""
        stated = header.get("Units") or header.get("DoseUnits") or frame.stated(_RESCALE, "RescaleType", implied)
    text = one_line(str(stated or "")).strip()
    return _SPELLINGS.get(text.upper(), text)
