"""A DICOM RT Structure Set whose contours follow the voxels' edges, so that they fill back exactly."""

from copy import deepcopy
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataelem import RawDataElement
from pydicom.dataset import FileMetaDataset
from pydicom.tag import Tag

from napari_lscut import __version__
from napari_lscut._support import files
from napari_lscut._support.errors import InputError
from napari_lscut.analysis.contours import outlines
from napari_lscut.io.exports.dicom_source import MAKER, Source, decimals, item, long_string, source_of
from napari_lscut.io.label_tables import completed, rgb
from napari_lscut.io.structures import Segments
from napari_lscut.io.volume import LPS_TO_RAS, Volume

# Long retired, but what planning systems expect of a referenced study.
_STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
_CONTOUR_DATA = Tag("ContourData")


def write_rtstruct(path: Path, segments: Segments, scan: Volume) -> None:
    if not scan.traits.placed:
        raise InputError("The scan does not say where it lies, which contours need. Leave out --rtstruct.")
    source = source_of(scan)
    names, structures = completed(segments.names, segments.regions), _header(source, long_string(path.stem))
    titles = [long_string(label.name) for label in names.values()]
    structures.StructureSetROISequence = [
        item(
            ROINumber=value,
            ReferencedFrameOfReferenceUID=source.shared.FrameOfReferenceUID,
            ROIName=long_string(f"{value} {title}") if titles.count(title) > 1 else title,  # planners need them unique
            ROIGenerationAlgorithm="SEMIAUTOMATIC",
        )
        for value, title in zip(names, titles, strict=True)
    ]
    structures.ROIContourSequence = [
        item(
            ReferencedROINumber=value,
            ROIDisplayColor=list(rgb(names[value])),
            ContourSequence=_contours(mask, box, scan.affine, source),
        )
        for value, box, mask in segments.boxes()
    ]
    structures.RTROIObservationsSequence = [
        item(ObservationNumber=value, ReferencedROINumber=value, RTROIInterpretedType="", ROIInterpreter="")
        for value in names
    ]
    with files.replacing(path) as scratch:
        structures.save_as(scratch, enforce_file_format=True)


def _header(source: Source, title: str) -> Dataset:
    header, now = deepcopy(source.shared), datetime.now()
    header.pop("LossyImageCompression", None)
    series = item(
        SeriesInstanceUID=header.SeriesInstanceUID, ContourImageSequence=[part.reference() for part in source.slices]
    )
    study = item(
        ReferencedSOPClassUID=_STUDY_CLASS,
        ReferencedSOPInstanceUID=header.StudyInstanceUID,
        RTReferencedSeriesSequence=[series],
    )
    frame = item(FrameOfReferenceUID=header.FrameOfReferenceUID, RTReferencedStudySequence=[study])
    header.update(
        item(
            SOPClassUID=uid.RTStructureSetStorage,
            SOPInstanceUID=uid.generate_uid(),
            SeriesInstanceUID=uid.generate_uid(),
            Modality="RTSTRUCT",
            SeriesNumber=301,
            InstanceNumber=1,
            SeriesDescription=title,
            OperatorsName="",
            PositionReferenceIndicator="",
            Manufacturer=MAKER,
            ManufacturerModelName=MAKER,
            SoftwareVersions=__version__,
            StructureSetLabel=MAKER,
            StructureSetName=title,
            StructureSetDate=f"{now:%Y%m%d}",
            StructureSetTime=f"{now:%H%M%S}",
            ApprovalStatus="UNAPPROVED",
            ReferencedFrameOfReferenceSequence=[frame],
        )
    )
    header.file_meta = FileMetaDataset()
    header.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian  # the explicit one allows a contour only 64 kB
    return header


def _contours(mask: np.ndarray, box: tuple[slice, ...], affine: np.ndarray, source: Source) -> list[Dataset]:
    in_plane, contours = (LPS_TO_RAS @ affine)[:3, :2].T, []
    for plane, part in zip(np.moveaxis(mask, 2, 0), source.slices[box[2]], strict=True):
        for corners in outlines(plane):
            contour = item(
                ContourImageSequence=[part.reference()],
                ContourGeometricType="CLOSED_PLANAR",
                NumberOfContourPoints=len(corners),
            )
            points = part.position + np.add(corners, (box[0].start, box[1].start)) @ in_plane
            # Plastimatch drops a last point that lies straight above or below the first, as if it were a repeat.
            points = np.roll(points, int(np.allclose(points[0, :2], points[-1, :2], atol=0.01)), axis=0)
            # As bytes, since pydicom would make and check an object for each number.
            text = "\\".join(decimals(points.round(6))).encode()
            text += b" " * (len(text) % 2)
            contour[_CONTOUR_DATA] = RawDataElement(_CONTOUR_DATA, "DS", len(text), text, 0, True, True)
            contour.set_original_encoding(True, True, "iso8859")
            contours.append(contour)
    return contours
