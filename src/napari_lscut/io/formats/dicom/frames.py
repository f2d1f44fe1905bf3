"""Where each picture of a file lies, and the grid that pictures make together."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pydicom

from napari_lscut._support.errors import InputError
from napari_lscut.io.formats.dicom.headers import File
from napari_lscut.io.volume import LPS_TO_RAS, usable_affine

CONVERT = "Convert it with a tool such as dcm2niix."
# Positions are stored with few digits. This is a share of the voxel's size.
ROUNDING = 0.05
# A little over the error of two decimals. Slabs that were angled on purpose differ by more.
_DIGITS = 0.0055


class Frame(NamedTuple):
    """One picture. `axes` run across and down it in LPS, and `spacing` is along them."""

    file: File
    number: int
    own: pydicom.Dataset
    shared: pydicom.Dataset
    position: np.ndarray | None = None
    axes: np.ndarray = np.eye(3)[:2]
    spacing: np.ndarray = np.zeros(2)

    def stated(self, group: str, name: str, default: Any = None) -> Any:
        """From the frame's own functional group, or the shared one, or the top of a file that has neither."""
        for holder in (*(self.own.get(group) or ()), *(self.shared.get(group) or ()), self.file.header):
            if (value := holder.get(name)) not in (None, ""):
                return value
        return default

    @property
    def normal(self) -> np.ndarray:
        normal = np.cross(*self.axes)
        return normal / (np.linalg.norm(normal) or 1)

    def measure(self, name: str) -> float:
        return abs(float(self.stated("PixelMeasuresSequence", name, 0)))


def frames_of(file: File) -> list[Frame]:
    header, nothing = file.header, pydicom.Dataset()
    groups = header.get("PerFrameFunctionalGroupsSequence") or ()
    shared = (header.get("SharedFunctionalGroupsSequence") or [nothing])[0]
    count = frame_count(header)
    if count > file.path.stat().st_size or 0 < len(groups) < count:
        raise InputError(f"{file.path} claims {count} frames, which it does not hold. It is truncated: copy it again.")
    return [_located(Frame(file, n, groups[n] if groups else nothing, shared), count) for n in range(count)]


def frame_count(header: pydicom.Dataset) -> int:
    return max(int(header.get("NumberOfFrames") or 1), 1)


def _located(frame: Frame, count: int) -> Frame:
    header = frame.file.header
    detector = (header.get("DetectorInformationSequence") or [{}])[0] if "RECON TOMO" in image_type(frame) else {}
    position = frame.stated("PlanePositionSequence", "ImagePositionPatient", detector.get("ImagePositionPatient"))
    axes = frame.stated("PlaneOrientationSequence", "ImageOrientationPatient", detector.get("ImageOrientationPatient"))
    frame = frame._replace(spacing=_pixel_spacing(frame))
    if not (position and axes):
        return frame
    frame = frame._replace(axes=np.array(axes, float).reshape(2, 3))
    if count == 1 or "PlanePositionSequence" in frame.own:
        depth = 0.0
    elif offsets := header.get("GridFrameOffsetVector"):  # a dose
        depth = float(offsets[frame.number]) - float(offsets[0])
    elif detector and header.get("SpacingBetweenSlices"):  # SPECT
        depth = frame.number * float(header.SpacingBetweenSlices)
    elif "PlanePositionSequence" in frame.shared:
        depth = 0.0
    else:
        return frame
    return frame._replace(position=np.array(position, float) + depth * frame.normal)


def _pixel_spacing(frame: Frame) -> np.ndarray:
    for name in ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing"):
        if stated := frame.stated("PixelMeasuresSequence", name):
            return np.broadcast_to(np.array(stated, float), 2)[::-1]
    return next((size for _, size in ultrasound_regions(frame.file.header)), np.zeros(2))


def ultrasound_regions(header: pydicom.Dataset) -> list[tuple[tuple[slice, ...], np.ndarray]]:
    """The box and the pixels' size of each part of the screen that shows lengths both ways."""
    centimetres = 3
    return [
        (
            tuple(
                slice(region.get(f"RegionLocationMin{axis}0") or 0, (region.get(f"RegionLocationMax{axis}1") or 0) + 1)
                for axis in "XY"
            ),
            10 * np.abs([region.PhysicalDeltaX, region.PhysicalDeltaY]),
        )
        for region in header.get("SequenceOfUltrasoundRegions") or ()
        if region.get("PhysicalUnitsXDirection") == region.get("PhysicalUnitsYDirection") == centimetres
    ]


def image_type(frame: Frame) -> tuple[str, ...]:
    stated = frame.stated("MRImageFrameTypeSequence", "FrameType") or frame.file.header.get("ImageType") or ()
    return (stated,) if isinstance(stated, str) else tuple(stated)


def are_parallel(one: Frame, other: Frame) -> bool:
    """Whether two pictures can be slices of one grid, however each rounds its numbers."""
    return bool(
        (one.position is None) == (other.position is None)
        and np.abs(one.axes - other.axes).max() <= _DIGITS
        and (np.abs(one.spacing - other.spacing) <= np.minimum(_DIGITS, 0.02 * one.spacing)).all()
    )


def most_exact(frames: Sequence[Frame]) -> Frame:
    """The first frame, with the orientation and the spacing that have the most digits."""
    axes, spacing = (
        max(values, key=lambda numbers: len(str(numbers.tolist())))
        for values in ([frame.axes for frame in frames], [frame.spacing for frame in frames])
    )
    return frames[0]._replace(axes=axes, spacing=spacing)


def by_position(frames: Sequence[Frame], normal: np.ndarray) -> tuple[np.ndarray, list[list[Frame]]]:
    """The distinct positions in their order along `normal`, and the frames at each."""
    positions = np.array([frame.position for frame in frames])
    order = np.argsort(positions @ normal, kind="stable")
    same = max(1e-3, ROUNDING * float(frames[0].spacing.min()) / 2)
    runs = np.split(order, np.flatnonzero(np.diff(positions[order] @ normal) > same) + 1)
    return positions[[run[0] for run in runs]], [[frames[n] for n in run] for run in runs]


def slice_step(plane: Frame, positions: np.ndarray, places: np.ndarray) -> np.ndarray:
    """From one slice to the next, for `positions` that are the slices `places`. A tilted gantry gives it a slant."""
    reach = positions[-1] - positions[0]
    if np.linalg.norm(np.cross(reach, plane.normal)) <= in_plane_rounding(plane):
        reach = plane.normal * (reach @ plane.normal)
    return reach / (places[-1] - places[0])


def in_plane_rounding(plane: Frame) -> float:
    return 4 * ROUNDING * float(plane.spacing.max() or 1)


def grid_affine(plane: Frame, step: np.ndarray, origin: np.ndarray, source: object) -> np.ndarray:
    affine = np.eye(4)
    affine[:3] = np.stack([*(plane.axes * plane.spacing[:, None]), step, origin], axis=1)
    return usable_affine(LPS_TO_RAS @ affine, source)


def require_no_drift(plane: Frame, frames: Sequence[Frame], origin: np.ndarray, step: np.ndarray, path: object) -> None:
    offsets = np.array([frame.position for frame in frames]) - origin
    aside = offsets - np.outer(offsets @ plane.normal / (step @ plane.normal or 1), step)
    if (worst := np.linalg.norm(np.cross(aside, plane.normal), axis=1).max()) > in_plane_rounding(plane):
        raise InputError(
            f"The slices of {path} are shifted against each other by up to {worst:.3g} mm, so they make no grid. "
            "Resample them with another tool first."
        )
