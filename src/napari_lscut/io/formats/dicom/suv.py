"""The factor from a PET scan's values to its standardised uptake value by body weight, SUVbw."""

import math
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

from pydicom import Dataset
from pydicom.valuerep import DA, DT, TM

from napari_lscut.io.formats.dicom.frames import Frame

# Private: Philips's factors from counts to SUVbw and to Bq/mL, and the start of the scan that GE keeps.
_PHILIPS_SUV, _PHILIPS_ACTIVITY, _GE_START = 0x70531000, 0x70531009, 0x0009100D
# Outside these, a weight is not in kg, a dose is not in Bq, or a date was changed.
_HEAVIEST, _LEAST_BQ_PER_KG, _MOST_HALF_LIVES = 700, 2e4, 12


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
