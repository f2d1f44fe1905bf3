"""From stored pixels to the values that they stand for, and the unit of those."""

import math
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset
from pydicom.pixels import apply_modality_lut
from pydicom.valuerep import DA, DT, TM

from napari_lscut._support.notices import notice
from napari_lscut.io.formats.dicom.frames import Frame, image_type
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
# Private: Philips's factors from counts to SUVbw and to Bq/mL, and the start of the scan that GE keeps.
_PHILIPS_SUV, _PHILIPS_ACTIVITY, _GE_START = 0x70531000, 0x70531009, 0x0009100D
# Outside these, a weight is not in kg, a dose is not in Bq, or a date was changed.
_HEAVIEST, _LEAST_BQ_PER_KG, _MOST_HALF_LIVES = 700, 2e4, 12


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


class NoSuvError(Exception):
    """Its text completes "There is no SUV, since"."""


def suv_factor(frames: Sequence[Frame], unit: str) -> float:
    headers = list({frame.file.path: frame.file.header for frame in frames}.values())
    try:
        earliest = min(filter(None, (_moment(header, "Acquisition") for header in headers)), default=None)
        factors = [_factor(header, unit, earliest) for header in headers]
    except (ValueError, TypeError, OverflowError) as error:
        raise NoSuvError("a time, the weight or the dose in its header is not valid") from error
    if not math.isclose(min(factors), max(factors), rel_tol=1e-3):
        raise NoSuvError("its slices differ in their dose, weight or time of decay correction")
    return factors[0]


def _factor(header: Dataset, unit: str, earliest: datetime | None) -> float:
    if unit == "SUVbw" or (unit == "g/mL" and (header.get("SUVType") or "BW") == "BW"):
        return 1.0
    if (corrections := header.get("CorrectedImage")) and "ATTN" not in corrections:
        raise NoSuvError("it is not corrected for attenuation")
    to_activity = 1.0
    if unit == "counts" and "philips" in str(header.get("Manufacturer")).lower():
        if factor := float(_private(header, _PHILIPS_SUV) or 0):
            return factor
        to_activity = float(_private(header, _PHILIPS_ACTIVITY) or 0)
        unit = "Bq/mL" if to_activity else unit
    if unit != "Bq/mL":
        kind = f"SUV by {header.SUVType}" if header.get("SUVType") else f"in {unit or 'no stated unit'}"
        raise NoSuvError(f"its values are {kind}, and not in Bq/mL")
    drug = (header.get("RadiopharmaceuticalInformationSequence") or [Dataset()])[0]
    weight, dose = _stated(header, "PatientWeight"), _stated(drug, "RadionuclideTotalDose")
    if "DecayCorrected" in header:  # enhanced PET states the dose in MBq
        dose *= 1e6 if dose < _LEAST_BQ_PER_KG * weight else 1
    if weight > _HEAVIEST or dose < _LEAST_BQ_PER_KG * weight:
        raise NoSuvError(f"a weight of {weight:g} kg with a dose of {dose:g} Bq is not plausible")
    return to_activity * 1000 * weight / (dose * _share_left(header, drug, earliest))


def _share_left(header: Dataset, drug: Dataset, earliest: datetime | None) -> float:
    """Of the dose, at the moment to which the values are corrected."""
    correction = header.get("DecayCorrection")
    if correction == "ADMIN":
        return 1.0
    if header.get("DecayCorrected") == "YES":
        moment = _date_and_time(header.get("DecayCorrectionDateTime"), header)
    elif correction == "START":
        moment = _start_of_scan(header, earliest)
    else:
        raise NoSuvError("it is not corrected for decay, or does not say so")
    if moment is None:
        raise NoSuvError("its header does not say when the scan began")
    half_life, start = _stated(drug, "RadionuclideHalfLife"), str(drug.get("RadiopharmaceuticalStartDateTime") or "")
    # It may hold only the date.
    injected = _date_and_time(start + str(drug.get("RadiopharmaceuticalStartTime") or "") * (len(start) == 8), header)
    if injected is None and (time := TM(drug.get("RadiopharmaceuticalStartTime") or "")):
        if half_life > 8 * 3600:
            raise NoSuvError("its header has no date for the injection, which may have been days earlier")
        injected = datetime.combine(moment.date(), time)
        injected -= timedelta(days=injected > moment + timedelta(hours=1))  # before midnight
    if injected is None:
        raise NoSuvError("its header has no RadiopharmaceuticalStartTime")
    seconds = (moment - injected).total_seconds()
    # A dynamic scan may begin just before the injection.
    if not -600 <= seconds <= _MOST_HALF_LIVES * half_life:
        raise NoSuvError(f"its header has the scan begin {seconds / 3600:.1f} hours after the injection")
    return 0.5 ** (seconds / half_life)


def _start_of_scan(header: Dataset, earliest: datetime | None) -> datetime | None:
    """A series that was reconstructed later has that later time."""
    series = _moment(header, "Series")
    if series and (earliest is None or series <= earliest):
        return series
    is_ge = str(header.get("Manufacturer")).upper().startswith("GE")
    return (_date_and_time(_private(header, _GE_START), header) if is_ge else None) or earliest


def _moment(header: Dataset, of: str) -> datetime | None:
    """An anonymiser may have left only the time of day."""
    days = (header.get(name) for name in (f"{of}Date", "SeriesDate", "StudyDate"))
    time = TM(header.get(f"{of}Time") or "")
    return datetime.combine(DA(next(filter(None, days), "")) or date(2000, 1, 1), time) if time else None


def _date_and_time(text: Any, header: Dataset) -> datetime | None:
    """In the time zone of the header's separate dates and times. None unless it has at least the minutes."""
    if not str(text or "")[:12].isdecimal() or len(str(text)) < 12:
        return None
    moment, zone = DT(text), header.get("TimezoneOffsetFromUTC")
    found = datetime.combine(moment.date(), moment.timetz())
    if zone and found.tzinfo:
        found = found.astimezone(datetime.strptime(zone, "%z").tzinfo)
    return found.replace(tzinfo=None)


def _stated(holder: Dataset, keyword: str) -> float:
    if not 0 < (value := float(holder.get(keyword) or 0)) < math.inf:
        raise NoSuvError(f"its header has no {keyword}")
    return value


def _private(header: Dataset, tag: int) -> Any:
    """An implicit encoding leaves it as bytes."""
    value = header[tag].value if tag in header else None
    return value.decode("ascii", "replace").strip("\0 ") if isinstance(value, bytes) else value
