"""A DICOM Segmentation: binary, fractional or a label map. It may leave out the slices that are empty."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
import pydicom

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.formats.dicom import frames as geometry
from napari_lscut.io.formats.dicom.frames import Frame
from napari_lscut.io.formats.dicom.headers import File
from napari_lscut.io.formats.dicom.pixels import require_pixels, stored_values
from napari_lscut.io.formats.dicom.references import References
from napari_lscut.io.label_tables import hex_colour, listed
from napari_lscut.io.structures import Structure, Structures
from napari_lscut.io.volume import LPS_TO_RAS, Label, SparseRegion, Traits, Volume, hollow, region_of

_LONGEST_GAP = 1000
# Segments must be numbered without gaps, so our export describes each by this and its label.
VALUE_PREFIX = "Label value "
_BACKGROUND = ("125040", "DCM")
_CODES = ("SegmentedPropertyCategoryCodeSequence", "SegmentedPropertyTypeCodeSequence", "AnatomicRegionSequence")
_TIME_POINT = ("FrameContentSequence", "TemporalPositionIndex")
_TRIGGER = ("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime")


def segmented(file: File, like: Volume | None, references: References) -> Structures:
    header = file.header
    require_pixels(file)
    frames = geometry.frames_of(file)
    grid, depths = _grid(frames, like or references.scan)
    payload.require_payload(file.path, grid.shape, 2, np.inf)
    stored, kind = stored_values(file.path, palette=False), header.get("SegmentationType")
    members = defaultdict(list)
    for frame in frames:
        if kind == "LABELMAP":
            numbers = np.unique(stored[frame.number]).tolist()
        elif len(header.SegmentSequence) == 1:
            numbers = [header.SegmentSequence[0].SegmentNumber]
        else:
            numbers = [frame.stated("SegmentIdentificationSequence", "ReferencedSegmentNumber")]
        for number in numbers:
            members[number].append(frame)
    background = _background(file) if kind == "LABELMAP" else set()
    if set(members) - {segment.SegmentNumber for segment in header.SegmentSequence} - background:
        raise InputError(f"{file.path} has frames of a segment that it does not describe. Export it again.")
    segments = [segment for segment in header.SegmentSequence if segment.SegmentNumber not in background]
    labels = _labels(segments)
    if kind == "FRACTIONAL":
        stored = _thresholded(
            stored, file, [(one.name, members[of.SegmentNumber]) for one, of in zip(labels, segments, strict=True)]
        )

    def region(number: int, own: list[Frame]) -> SparseRegion:
        inside = np.zeros(grid.shape[::-1], bool)
        for index in (frame.number for frame in own):
            inside[depths[index]] |= stored[index] == number if kind == "LABELMAP" else stored[index] != 0
        return region_of(inside.T)

    found, values = [], _values(segments)
    times = _time_points([frames] if kind == "LABELMAP" else list(members.values()), depths, stored)
    spare = itertools.count(max(values, default=0) + 1)
    if 0 in values:
        values[at := values.index(0)] = next(spare)
        notice(f"In {file.path}, {labels[at].name!r} is segment 0, which is no label. It becomes {values[at]}.")
    for value, label, segment in zip(values, labels, segments, strict=True):
        own = members[segment.SegmentNumber]
        points = sorted({times[frame.number] for frame in own}) or [0]
        for point in points:
            part = [frame for frame in own if times[frame.number] == point]
            found.append(
                Structure(
                    value if point == points[0] else next(spare),
                    label._replace(name=f"{label.name} (time point {point})") if len(points) > 1 else label,
                    partial(region, segment.SegmentNumber, part),
                    grid.traits.frame_of_reference,
                    _source_images(part),
                    pydicom.Dataset(
                        {segment[name].tag: segment[name] for name in _CODES if name in segment}
                    ).to_json_dict(),
                )
            )
    if (count := len(set(times.values()))) > 1:
        notice(f"{file.path} holds {count} time points. A segment is a structure of its own at each.")
    return Structures(grid, found, references.series)


def _background(file: File) -> set[int]:
    """Of a label map: its padding, the segment that is called so, and 0 unless that is a structure."""
    segments, padding = file.header.SegmentSequence, file.header.get("PixelPaddingValue")
    found = {0} - {segment.SegmentNumber for segment in segments} | ({padding} - {None})
    for segment in segments:
        name, kind = str(segment.get("SegmentLabel") or ""), _first(segment, "SegmentedPropertyTypeCodeSequence")
        is_coded = (kind.get("CodeValue"), kind.get("CodingSchemeDesignator")) == _BACKGROUND
        if segment.SegmentNumber in (0, padding) and (is_coded or name.strip().lower() == "background"):
            found.add(segment.SegmentNumber)
        elif segment.SegmentNumber == padding:
            notice(f"In {file.path}, {name!r} has the padding value, so it is read as the background.")
    return found


def _thresholded(stored: np.ndarray, file: File, segments: Sequence[tuple[str, list[Frame]]]) -> np.ndarray:
    top = int(file.header.get("MaximumFractionalValue") or 255)
    if any(((plane > 0) & (plane < top)).any() for plane in stored):
        peaks = [(name, max((stored[frame.number].max() for frame in own), default=0)) for name, own in segments]
        faint = [f"{name!r} (at most {peak} of {top})" for name, peak in peaks if 0 < peak < top / 2]
        lost = f" That leaves nothing of {listed(faint)}." if faint else ""
        notice(f"{file.path} holds fractions. A segment is where its fraction is at least a half.{lost}")
    return stored >= top / 2


def _time_points(groups: Iterable[list[Frame]], depths: np.ndarray, stored: np.ndarray) -> dict[int, int]:
    """By each frame's number. Where the file numbers none, frames of a group that share a slice follow each other."""
    times: dict[int, int] = {}
    for frames in groups:
        by_slice = defaultdict(list)
        for frame in sorted(frames, key=lambda frame: float(frame.stated(*_TRIGGER, 0))):
            by_slice[depths[frame.number]].append(frame)
        repeats = any(
            not np.array_equal(stored[first.number], stored[other.number])
            for first, *others in by_slice.values()
            for other in others
        )
        for there in by_slice.values():
            for rank, frame in enumerate(there, 1):
                times[frame.number] = int(frame.stated(*_TIME_POINT) or (rank if repeats else 1))
    return times


def _source_images(frames: list[Frame]) -> frozenset[str]:
    made = (one for frame in frames for one in frame.own.get("DerivationImageSequence") or ())
    images = (image for one in made for image in one.get("SourceImageSequence") or ())
    return frozenset(str(image.get("ReferencedSOPInstanceUID") or "") for image in images) - {""}


def _values(segments: Sequence[pydicom.Dataset]) -> list[int]:
    """The labels that were exported, unless another tool has since added or copied a segment."""
    texts = (str(segment.get("SegmentDescription") or "") for segment in segments)
    values = [int(found[1]) for text in texts if (found := re.fullmatch(VALUE_PREFIX + "([1-9][0-9]{0,18})", text))]
    return values if len(set(values)) == len(segments) else [int(segment.SegmentNumber) for segment in segments]


def _labels(segments: Sequence[pydicom.Dataset]) -> list[Label]:
    """Segments of one name are told apart by their side, or else by what they are coded as."""
    kinds = [_first(segment, "SegmentedPropertyTypeCodeSequence") for segment in segments]
    names = [
        str(segment.get("SegmentLabel") or segment.get("SegmentDescription") or kind.get("CodeMeaning") or "")
        for segment, kind in zip(segments, kinds, strict=True)
    ]
    codes = []
    for segment, kind in zip(segments, kinds, strict=True):
        place = _first(segment, "AnatomicRegionSequence")
        sides = (
            _first(kind, "SegmentedPropertyTypeModifierCodeSequence"),
            _first(place, "AnatomicRegionModifierSequence"),
        )
        codes.append([str(code.get("CodeMeaning") or "") for code in (*sides, kind, place)])
    labels = []
    for segment, name, own in zip(segments, names, codes, strict=True):
        namesakes = [other for other, called in zip(codes, names, strict=True) if called == name]
        telling = [text for at, text in enumerate(own) if text and any(other[at] != text for other in namesakes)]
        labels.append(Label(f"{name} ({', '.join(dict.fromkeys(telling))})" if telling else name, _colour(segment)))
    return labels


def _first(holder: pydicom.Dataset, sequence: str) -> pydicom.Dataset:
    return (holder.get(sequence) or [pydicom.Dataset()])[0]


def _colour(segment: pydicom.Dataset) -> str | None:
    if len(stated := segment.get("RecommendedDisplayCIELabValue") or ()) != 3:
        return None
    from highdicom.color import CIELabColor

    return hex_colour(CIELabColor.from_dicom_value(list(stated)).to_rgb(clip=True))


def _grid(frames: list[Frame], scan: Volume | None) -> tuple[Volume, np.ndarray]:
    """A grid with no data, and the slice of it that each frame is."""
    plane, path = geometry.most_exact(frames), frames[0].file.path
    size = (plane.file.header.Columns, plane.file.header.Rows)
    if plane.position is None and all(frame.position is None for frame in frames):
        segments = {frame.stated("SegmentIdentificationSequence", "ReferencedSegmentNumber") for frame in frames}
        if len(segments) < len(frames):
            raise InputError(f"The frames of {path} do not say where they lie. Convert it to NIfTI.")
        affine = LPS_TO_RAS * [*np.where(plane.spacing > 0, plane.spacing, 1), 1, 1]
        return Volume(hollow((*size, 1)), affine, traits=Traits(placed=False)), np.zeros(len(frames), int)
    if not all(geometry.are_parallel(plane, frame) for frame in frames):
        raise InputError(f"The frames of {path} are not parallel, so they make no grid. Convert it to NIfTI.")
    positions = geometry.by_position(frames, plane.normal)[0]
    if scan is not None and (shared := _slices_of_scan(plane, positions, scan)):
        step, first, count = shared
    else:
        step, first, count = _own_step(plane, positions), 0, 0
    geometry.require_no_drift(plane, frames, positions[0], step, path)
    offsets = np.array([frame.position for frame in frames]) - positions[0]
    depths = np.rint(offsets @ plane.normal / (step @ plane.normal or 1)).astype(int) + first
    affine = geometry.grid_affine(plane, step, positions[0] - first * step, path)
    traits = Traits(frame_of_reference=str(plane.file.header.get("FrameOfReferenceUID") or ""))
    return Volume(hollow((*size, max(count, depths.max() + 1))), affine, traits=traits), depths


def _slices_of_scan(plane: Frame, positions: np.ndarray, scan: Volume) -> tuple[np.ndarray, int, int] | None:
    """If the frames are slices of the scan: the step between those, the first frame's slice, and their number."""
    to_lps = LPS_TO_RAS @ scan.affine
    rises = plane.normal @ to_lps[:3, :3]
    axis = int(np.abs(rises).argmax())
    if np.delete(np.abs(rises) * scan.shape, axis).sum() > 0.5 * abs(rises[axis]):
        return None
    places = np.linalg.solve(to_lps[:3, :3], (positions - to_lps[:3, 3]).T)[axis]
    step = to_lps[:3, axis] * np.sign(rises[axis])
    places = places if rises[axis] > 0 else scan.shape[axis] - 1 - places
    if not _are_whole(places) or not -_LONGEST_GAP < places[0] < scan.shape[axis]:
        return None
    if len(places) > 1 and (closest := np.diff(places).min()) > 1.5:
        stated = plane.measure("SpacingBetweenSlices") or plane.measure("SliceThickness")
        if abs(stated / abs(rises[axis]) - closest) < 0.1:  # its slices are thicker than the scan's
            return None
    if np.linalg.norm(np.cross(positions[-1] - positions[0] - (places[-1] - places[0]) * step, plane.normal)) > 1:
        return None
    first = round(places[0])
    return step, max(first, 0), scan.shape[axis] - min(first, 0)


def _own_step(plane: Frame, positions: np.ndarray) -> np.ndarray:
    stated = [size for name in ("SpacingBetweenSlices", "SliceThickness") if (size := plane.measure(name))]
    if len(positions) == 1:
        return plane.normal * (stated or [0])[0]
    gaps = np.diff(positions @ plane.normal)
    for size in (*stated, *(gaps.min() / parts for parts in range(1, 9))):
        if _are_whole(gaps / size) and gaps.min() / size > 0.5 and gaps.max() / size < _LONGEST_GAP:
            return geometry.slice_step(plane, positions, np.cumsum([0, *np.rint(gaps / size)]))
    raise InputError(f"The frames of {plane.file.path} are unevenly spaced, so they make no grid. Resample it first.")


def _are_whole(numbers: np.ndarray) -> bool:
    return bool(np.abs(numbers - np.rint(numbers)).max() <= 2 * geometry.ROUNDING)
