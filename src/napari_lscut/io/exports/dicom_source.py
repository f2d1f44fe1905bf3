"""What a DICOM object must know of the series that it refers to, with whatever an anonymiser left out made up."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pydicom
from pydicom import Dataset, config, datadict, uid, valuerep

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io.formats.dicom import headers
from napari_lscut.io.formats.dicom.frames import Frame, frames_of
from napari_lscut.io.label_tables import one_line
from napari_lscut.io.opening import explained
from napari_lscut.io.volume import LPS_TO_RAS, Volume

UTF_8 = "ISO_IR 192"
MAKER = "napari-lscut"
# These must be present, if only empty.
_REQUIRED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
)
_OPTIONAL = ("IssuerOfPatientID", "PatientAge", "PatientSize", "PatientWeight", "StudyDescription")
_MOST_BYTES = {"SH": 16, "LO": 64, "PN": 64}
_SERIES_UIDS = ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID")


class Slice(NamedTuple):
    """`position` is in LPS. `frame` counts from 1, in a file that has several."""

    sop_class: str
    instance: str
    frame: int | None
    position: np.ndarray

    def reference(self) -> Dataset:
        made = item(ReferencedSOPClassUID=self.sop_class, ReferencedSOPInstanceUID=self.instance)
        if self.frame:
            made.ReferencedFrameNumber = self.frame
        return made


@dataclass(frozen=True)
class Source:
    """`shared` holds the patient, the study and the series' UIDs. There is a slice for each of the scan's."""

    shared: Dataset
    slices: list[Slice]


def source_of(scan: Volume) -> Source:
    path = scan.traits.dicom_files[0]
    with explained(path):
        opened = [headers.opened(file) for file in scan.traits.dicom_files]
        placed, first = _slices(opened, scan), opened[0].header
        shared = _patient_and_study(first)
        for keyword in _SERIES_UIDS:
            # From the series itself, so that all its exports agree.
            setattr(shared, keyword, _uid(first.get(keyword)) or _made_uid(keyword, placed[0].instance))
        wanted = _SERIES_UIDS if scan.traits.placed else _SERIES_UIDS[:2]
        if made := [keyword for keyword in wanted if not _uid(first.get(keyword))]:
            notice(f"The scan has no {' and no '.join(made)}, so it is made up. A PACS may not link this file to it.")
        shared.Modality = _valid(first, "Modality") or "OT"
        if first.get("LossyImageCompression") == "01":
            shared.LossyImageCompression = "01"
    return Source(shared, placed)


def item(**values: Any) -> Dataset:
    made = Dataset()
    made.update(cast(Any, values))
    return made


def long_string(text: str) -> str:
    """DICOM allows 64 characters, which some readers count in bytes. A backslash would start another value."""
    return _cut(one_line(text).replace("\\", "/").strip(), _MOST_BYTES["LO"]) or "Unnamed"


def decimals(numbers: Any) -> list[str]:
    """As text that fits DICOM's 16 characters."""
    return [f"{number + 0:.9g}" for number in np.ravel(numbers).astype(float).tolist()]


def _slices(opened: list[headers.File], scan: Volume) -> list[Slice]:
    to_voxel, found = np.linalg.inv(LPS_TO_RAS @ scan.affine)[:3], dict[int, Slice]()
    for file in opened:
        header, meta, frames = file.header, file.header.file_meta, frames_of(file)
        sop_class = _uid(header.get("SOPClassUID")) or _uid(meta.get("MediaStorageSOPClassUID"))
        instance = _uid(header.get("SOPInstanceUID")) or _uid(meta.get("MediaStorageSOPInstanceUID"))
        instance = instance or _made_uid(file.path.read_bytes().hex())
        for frame in frames:
            position = np.zeros(3) if frame.position is None else frame.position
            voxel = to_voxel @ [*position, 1]
            if np.abs(voxel - (0, 0, np.rint(voxel[2]))).max() < 0.5 and _runs_as(frame, scan):
                number = frame.number + 1 if len(frames) > 1 else None
                made = Slice(sop_class or uid.SecondaryCaptureImageStorage, instance, number, position)
                found.setdefault(round(voxel[2]), made)  # of several echoes or times, the first
    if sorted(found) != list(range(scan.shape[2])):
        raise InputError("The scan's grid is no longer that of its DICOM files. Give the series as it was read.")
    return [found[index] for index in sorted(found)]


def _runs_as(frame: Frame, scan: Volume) -> bool:
    in_plane = (LPS_TO_RAS @ scan.affine)[:3, :2].T
    alike = np.allclose(frame.axes, in_plane / np.array(scan.spacing)[:2, None], atol=0.02) and np.allclose(
        np.where(frame.spacing > 0, frame.spacing, 1), scan.spacing[:2], atol=0.01
    )
    return (frame.file.header.Columns, frame.file.header.Rows) == scan.shape[:2] and (alike or frame.position is None)


def _patient_and_study(header: Dataset) -> Dataset:
    shared = item(SpecificCharacterSet=UTF_8, **{keyword: _valid(header, keyword) for keyword in _REQUIRED})
    shared.update(item(**{keyword: value for keyword in _OPTIONAL if (value := _valid(header, keyword))}))
    if shared.PatientSex not in ("M", "F", "O"):
        shared.PatientSex = ""
    if header.get("PatientIdentityRemoved") == "YES":
        shared.PatientIdentityRemoved = "YES"
        shared.DeidentificationMethod = _valid(header, "DeidentificationMethod") or "As in the source images"
    return shared


def _valid(header: Dataset, keyword: str) -> str:
    """Empty where the value breaks the standard, as a date of ANONYMIZED does."""
    with suppress(ValueError, TypeError):
        value, kind = header.get(keyword), datadict.dictionary_VR(keyword)
        if value is None or isinstance(value, pydicom.multival.MultiValue):
            return ""
        text = str(value).replace({"DA": ".", "TM": ":"}.get(kind, "\0"), "")  # as dates and times once were
        valuerep.validate_value(kind, text, config.RAISE)
        if kind == "DA":
            valuerep.DA(text)
        if (short := _cut(text, _MOST_BYTES.get(kind, len(text.encode())))) != text:
            notice(f"The scan's {keyword} is too long for DICOM in UTF-8, and is cut to {short!r}.")
        return short
    return ""


def _cut(text: str, size: int) -> str:
    return text.encode(errors="replace")[:size].decode(errors="ignore")


def _uid(value: object) -> str:
    return value if isinstance(value, str) and re.fullmatch(r"(?=.{3,64}$)\d+(\.\d+)+", value) else ""


def _made_uid(*sources: object) -> str:
    return uid.generate_uid(entropy_srcs=list(map(str, sources)))
