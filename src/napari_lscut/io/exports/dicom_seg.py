"""A binary DICOM Segmentation, which more viewers read than the newer label map."""

import warnings
from copy import deepcopy
from pathlib import Path

import highdicom
import numpy as np
from pydicom import Dataset, uid
from pydicom.sr.coding import Code
from skimage.color import rgb2lab

from napari_lscut import __version__
from napari_lscut._support import files, memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.analysis.volumes import count_labels, numbered
from napari_lscut.io.exports.dicom_source import MAKER, Source, decimals, item, long_string, source_of
from napari_lscut.io.formats.dicom.seg import VALUE_PREFIX
from napari_lscut.io.label_tables import completed, rgb
from napari_lscut.io.volume import LPS_TO_RAS, Label, Volume

_TISSUE = Code("85756007", "SCT", "Tissue")
_ALGORITHM = Code("123110", "DCM", "Artificial Intelligence")
_MOST_SEGMENTS, _MOST_BYTES = 2**16 - 1, 2**32 - 2


def write_seg(path: Path, labels: Volume, scan: Volume) -> None:
    source = source_of(scan)
    names = completed(labels.names, count_labels(labels.data))
    _require_room(labels, len(names))
    if max(names) != len(names):
        notice(
            "DICOM numbers segments 1, 2, … without gaps, and other programs show those numbers. "
            "Each label's own value is in its segment's description, and lscut reads it back from there."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of patients' names that have one part, as anonymised ones do
        seg = highdicom.seg.Segmentation(
            _stand_ins(labels, source),
            numbered(labels.data.T, list(names)),
            "BINARY",
            [_segment(number, value, label) for number, (value, label) in enumerate(names.items(), 1)],
            series_instance_uid=uid.generate_uid(),
            series_number=300,
            sop_instance_uid=uid.generate_uid(),
            instance_number=1,
            manufacturer=MAKER,
            manufacturer_model_name=MAKER,
            software_versions=__version__,
            device_serial_number="0",
            content_label="SEGMENTATION",
            series_description=long_string(path.stem),
        )
        _refer_to(source, seg)
        if not labels.traits.placed:
            seg.PatientOrientation = ""
        with files.replacing(path) as scratch:
            seg.save_as(scratch)


def _require_room(labels: Volume, count: int) -> None:
    """Each label takes a bit for every pixel of each slice that it touches."""
    frames = sum(len(count_labels(plane)) for plane in labels.data.T)
    size = frames * labels.shape[0] * labels.shape[1] // 8
    if count > _MOST_SEGMENTS or size > min(_MOST_BYTES, memory.free_bytes() // 3):
        raise InputError(f"{count:,} labels in {frames:,} frames are too many for a DICOM Segmentation. Export fewer.")


def _segment(number: int, value: int, label: Label) -> highdicom.seg.SegmentDescription:
    lightness, *hues = rgb2lab(np.array(rgb(label)) / 255).tolist()
    segment = highdicom.seg.SegmentDescription(
        number,
        long_string(label.name),
        _TISSUE,
        _TISSUE,
        "SEMIAUTOMATIC",
        highdicom.AlgorithmIdentificationSequence(MAKER, _ALGORITHM, __version__),
    )
    segment.SegmentDescription = f"{VALUE_PREFIX}{value}"
    segment.RecommendedDisplayCIELabValue = list(highdicom.color.CIELabColor(min(lightness, 100), *hues).value)
    return segment


def _stand_ins(labels: Volume, source: Source) -> list[Dataset]:
    """A plain image for each slice, numbered by its UID.

    highdicom refuses much that scanners write: slices that round their orientation differently, frames that each
    state it, and series of several enhanced files. It would also copy a slice thickness that is not the spacing.
    """
    across, down, step = (LPS_TO_RAS @ labels.affine)[:3, :3].T
    directions = np.array([across, down]) / np.array(labels.spacing)[:2, None]
    (gap,) = decimals(abs(step @ np.cross(*directions)))
    shared = deepcopy(source.shared)
    shared.SOPClassUID, (shared.Columns, shared.Rows) = uid.SecondaryCaptureImageStorage, labels.shape[:2]
    if labels.traits.placed:
        shared.SOPClassUID, shared.ImageOrientationPatient = uid.CTImageStorage, decimals(directions.round(9))
        shared.SliceThickness = shared.SpacingBetweenSlices = gap
        shared.PixelSpacing = decimals(labels.spacing[1::-1])
    else:
        del shared.FrameOfReferenceUID
    images = [item(SOPInstanceUID=f"2.25.{index}") for index in range(len(source.slices))]
    for image, part in zip(images, source.slices, strict=True):
        image.update(shared)
        if labels.traits.placed:
            image.ImagePositionPatient = decimals(part.position)
    return images


def _refer_to(source: Source, seg: Dataset) -> None:
    """Puts the real images in the stand-ins' places."""
    real = {f"2.25.{index}": part for index, part in enumerate(source.slices)}
    frames = seg.PerFrameFunctionalGroupsSequence
    images = [image for frame in frames for made in frame.DerivationImageSequence for image in made.SourceImageSequence]
    for image, part in [(image, real[image.ReferencedSOPInstanceUID]) for image in images]:  # frames share items
        image.update(part.reference())
    instances = {part.instance: part._replace(frame=None) for part in source.slices}.values()
    seg.SourceImageSequence = [part.reference() for part in instances]
    seg.ReferencedSeriesSequence[0].ReferencedInstanceSequence = [part.reference() for part in instances]
