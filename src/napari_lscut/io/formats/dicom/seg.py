"""A DICOM Segmentation: binary, fractional or a label map. It may leave out the slices that are empty."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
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
from napari_lscut.io.label_tables import hex_colour
from napari_lscut.io.structures import Region, Structure, Structures, region_of
from napari_lscut.io.volume import LPS_TO_RAS, Label, Traits, Volume

_LONGEST_GAP = 1000
# Segments must be numbered without gaps, so our export describes each by this and its label.
VALUE_PREFIX = "Label value "


def segmented(file: File, like: Volume | None, scan_near: Callable[[], Volume | None]) -> Structures:
    header = file.header
    require_pixels(file)
    frames = geometry.frames_of(file)
    scan = like or scan_near()
    grid, depths = _grid(frames, scan)
    payload.require_payload(file.path, grid.shape, 2, np.inf)
    stored, kind = stored_values(file.path, palette=False), header.get("SegmentationType")
    if kind == "FRACTIONAL":
        top = int(header.get("MaximumFractionalValue") or 255)
        top = 1 if stored.max() == 1 else top
        if any(((plane > 0) & (plane < top)).any() for plane in stored):
            notice(f"{file.path} holds fractions. A segment is where its fraction is at least a half.")
        stored = stored >= top / 2
    members = defaultdict(list)
    for frame in frames:
        if kind == "LABELMAP":
            numbers = np.unique(stored[frame.number]).tolist()
        elif len(header.SegmentSequence) == 1:
            numbers = [header.SegmentSequence[0].SegmentNumber]
        else:
            numbers = [frame.stated("SegmentIdentificationSequence", "ReferencedSegmentNumber")]
        for number in numbers:
            members[number].append(frame.number)
    # A label map describes its background as a segment too.
    background = {header.get("PixelPaddingValue") or 0} if kind == "LABELMAP" else set()
    if set(members) - {segment.SegmentNumber for segment in header.SegmentSequence} - background:
        raise InputError(f"{file.path} has frames of a segment that it does not describe. Export it again.")

    def region(number: int) -> Region:
        inside = np.zeros(grid.shape[::-1], bool)
        for index in members[number]:
            inside[depths[index]] |= stored[index] == number if kind == "LABELMAP" else stored[index] != 0
        return region_of(inside.T)

    segments = [segment for segment in header.SegmentSequence if segment.SegmentNumber not in background]
    found = [
        Structure(value, _label(segment), partial(region, segment.SegmentNumber))
        for value, segment in zip(_values(segments), segments, strict=True)
    ]
    return Structures(grid, found)


def _values(segments: Sequence[pydicom.Dataset]) -> list[int]:
    """The labels that were exported, unless another tool has since added or copied a segment."""
    texts = (str(segment.get("SegmentDescription") or "") for segment in segments)
    values = [int(found[1]) for text in texts if (found := re.fullmatch(VALUE_PREFIX + "([1-9][0-9]{0,18})", text))]
    return values if len(set(values)) == len(segments) else [int(segment.SegmentNumber) for segment in segments]


def _label(segment: pydicom.Dataset) -> Label:
    name = str(segment.get("SegmentLabel") or segment.get("SegmentDescription") or "")
    if len(stated := segment.get("RecommendedDisplayCIELabValue") or ()) != 3:
        return Label(name)
    from highdicom.color import CIELabColor

    return Label(name, hex_colour(CIELabColor.from_dicom_value(list(stated)).to_rgb(clip=True)))


def _grid(frames: list[Frame], scan: Volume | None) -> tuple[Volume, np.ndarray]:
    """A grid with no data, and the slice of it that each frame is."""
    plane, path = geometry.most_exact(frames), frames[0].file.path
    size = (plane.file.header.Columns, plane.file.header.Rows)
    if plane.position is None and all(frame.position is None for frame in frames):
        segments = {frame.stated("SegmentIdentificationSequence", "ReferencedSegmentNumber") for frame in frames}
        if len(segments) < len(frames):
            raise InputError(f"The frames of {path} do not say where they lie. Convert it to NIfTI.")
        affine = LPS_TO_RAS * [*np.where(plane.spacing > 0, plane.spacing, 1), 1, 1]
        return Volume(_hollow(*size, 1), affine, traits=Traits(placed=False)), np.zeros(len(frames), int)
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
    return Volume(_hollow(*size, max(count, depths.max() + 1)), affine, traits=traits), depths


def _hollow(*shape: int) -> np.ndarray:
    return np.broadcast_to(np.uint8(0), shape)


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
