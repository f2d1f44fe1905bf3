"""A binary DICOM Segmentation, which more viewers read than the newer label map."""

import warnings
from copy import deepcopy
from pathlib import Path
from typing import Any

import highdicom
import numpy as np
from pydicom import Dataset, uid
from pydicom.sr.coding import Code
from skimage.color import rgb2lab

from napari_lscut import __version__
from napari_lscut._support import files, memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io.exports.dicom_source import MAKER, Source, decimals, item, long_string, source_of
from napari_lscut.io.formats.dicom.seg import VALUE_PREFIX
from napari_lscut.io.label_tables import completed, rgb
from napari_lscut.io.structures import Segments
from napari_lscut.io.volume import LPS_TO_RAS, Label, Volume

_TISSUE = Code("85756007", "SCT", "Tissue")
_ALGORITHM = Code("123110", "DCM", "Artificial Intelligence")
_MOST_SEGMENTS, _MOST_BYTES = 2**16 - 1, 2**32 - 2


def write_seg(path: Path, segments: Segments, scan: Volume) -> None:
    """highdicom would want an array of all voxels for each segment. It gets one pixel for a frame, and we pack them."""
    source, names = source_of(scan), completed(segments.names, segments.regions)
    _require_room(segments)
    touched = np.zeros((scan.shape[2], 1, 1, len(names)), bool)
    for number, (_, box, mask) in enumerate(segments.boxes()):
        touched[box[2], 0, 0, number] = mask.any(axis=(0, 1))
    if max(names) != len(names):
        notice(
            "DICOM numbers segments 1, 2, … without gaps, and other programs show those numbers. "
            "Each label's own value is in its segment's description, and lscut reads it back from there."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of patients' names that have one part, as anonymised ones do
        seg = highdicom.seg.Segmentation(
            _stand_ins(scan, source),
            touched,
            "BINARY",
            [
                _segment(number, value, label, segments.codes.get(value, {}))
                for number, (value, label) in enumerate(names.items(), 1)
            ],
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
        _fill_frames(seg, segments)
        _refer_to(source, seg)
        if not scan.traits.placed:
            seg.PatientOrientation = ""
        with files.replacing(path) as scratch:
            seg.save_as(scratch)


def _require_room(segments: Segments) -> None:
    """Each label takes a bit for every pixel of each slice that it touches."""
    count, frames = len(segments.regions), sum(int(mask.any(axis=(0, 1)).sum()) for *_, mask in segments.boxes())
    size = frames * segments.grid.shape[0] * segments.grid.shape[1] // 8
    if count > _MOST_SEGMENTS or size > min(_MOST_BYTES, memory.free_bytes() // 3):
        raise InputError(f"{count:,} labels in {frames:,} frames are too many for a DICOM Segmentation. Export fewer.")


def _fill_frames(seg: Dataset, segments: Segments) -> None:
    regions, size = list(segments.regions.values()), segments.grid.shape[:2]
    packed, pending = bytearray(), np.empty(0, bool)  # a frame need not end on a byte
    for frame in seg.PerFrameFunctionalGroupsSequence:
        groups = frame if "SegmentIdentificationSequence" in frame else seg.SharedFunctionalGroupsSequence[0]
        region = regions[groups.SegmentIdentificationSequence[0].ReferencedSegmentNumber - 1]
        index = int(frame.DerivationImageSequence[0].SourceImageSequence[0].ReferencedSOPInstanceUID.rpartition(".")[2])
        bits = np.concatenate([pending, region.within((0, 0, index), (*size, 1)).ravel("F")])
        whole, pending = np.split(bits, [len(bits) // 8 * 8])
        packed += np.packbits(whole, bitorder="little").tobytes()
    packed += np.packbits(pending, bitorder="little").tobytes()
    (seg.Columns, seg.Rows), seg.PixelData = size, bytes(packed) + bytes(len(packed) % 2)
    seg.SegmentsOverlap = "YES" if len(segments.layers()) > 1 else "NO"


def _segment(number: int, value: int, label: Label, codes: dict[str, Any]) -> highdicom.seg.SegmentDescription:
    lightness, *hues = rgb2lab(np.array(rgb(label)) / 255).tolist()
    segment = highdicom.seg.SegmentDescription(
        number,
        long_string(label.name),
        _TISSUE,
        _TISSUE,
        "SEMIAUTOMATIC",
        highdicom.AlgorithmIdentificationSequence(MAKER, _ALGORITHM, __version__),
    )
    segment.update(Dataset.from_json(codes))
    segment.SegmentDescription = f"{VALUE_PREFIX}{value}"
    segment.RecommendedDisplayCIELabValue = list(highdicom.color.CIELabColor(min(lightness, 100), *hues).value)
    return segment


def _stand_ins(scan: Volume, source: Source) -> list[Dataset]:
    """A plain image for each slice, numbered by its UID.

    highdicom refuses much that scanners write: slices that round their orientation differently, frames that each
    state it, and series of several enhanced files. It would also copy a slice thickness that is not the spacing.
    """
    across, down, step = (LPS_TO_RAS @ scan.affine)[:3, :3].T
    directions = np.array([across, down]) / np.array(scan.spacing)[:2, None]
    (gap,) = decimals(abs(step @ np.cross(*directions)))
    shared = deepcopy(source.shared)
    shared.SOPClassUID, (shared.Columns, shared.Rows) = uid.SecondaryCaptureImageStorage, (1, 1)
    if scan.traits.placed:
        shared.SOPClassUID, shared.ImageOrientationPatient = uid.CTImageStorage, decimals(directions.round(9))
        shared.SliceThickness = shared.SpacingBetweenSlices = gap
        shared.PixelSpacing = decimals(scan.spacing[1::-1])
    else:
        del shared.FrameOfReferenceUID
    images = [item(SOPInstanceUID=f"2.25.{index}") for index in range(len(source.slices))]
    for image, part in zip(images, source.slices, strict=True):
        image.update(shared)
        if scan.traits.placed:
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
