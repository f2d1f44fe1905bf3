"""An image series as a volume."""

import filecmp
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.formats.dicom import frames as geometry
from napari_lscut.io.formats.dicom.frames import CONVERT, Frame
from napari_lscut.io.formats.dicom.pixels import require_pixels, stored_values
from napari_lscut.io.formats.dicom.series import Series, series_at
from napari_lscut.io.formats.dicom.values import real_values, units_of_frames
from napari_lscut.io.volume import Traits, Volume, hollow, with_three_axes, with_units

# What tells images at one position apart, the weightiest first, each with its functional group.
_VOLUME_ORDER = (
    ("FrameContentSequence", "TemporalPositionIndex"),
    ("", "TemporalPositionIdentifier"),
    ("MREchoSequence", "EffectiveEchoTime"),
    ("", "EchoTime"),
    ("FrameContentSequence", "DimensionIndexValues"),
    ("", "AcquisitionNumber"),
    ("", "TriggerTime"),
    ("", "ImageIndex"),
    ("FrameContentSequence", "FrameAcquisitionNumber"),
    ("", "InstanceNumber"),
)
# What all slices of one volume share, however they were numbered.
_WEIGHTING = (
    ("MREchoSequence", "EffectiveEchoTime"),
    ("", "EchoTime"),
    ("", "EchoNumbers"),
    ("", "InversionTime"),
    ("MRModifierSequence", "InversionTimes"),
    ("MRTimingAndRelatedParametersSequence", "FlipAngle"),
    ("MRDiffusionSequence", "DiffusionBValue"),
    ("", "DiffusionGradientOrientation"),
    ("CardiacSynchronizationSequence", "NominalPercentageOfCardiacPhase"),
    ("CardiacSynchronizationSequence", "NominalCardiacTriggerDelayTime"),
)


class Stack(NamedTuple):
    """`slices` holds, for each position, its frame of each volume. `grid` has no data."""

    slices: list[list[Frame]]
    grid: Volume


def read_dicom(path: Path) -> Volume | None:
    """A folder of one series, or any one file of the series that is wanted. None if there are only labels."""
    series = series_at(path)
    if series is None:
        return None
    slices, grid = stacked(series, path)
    header = slices[0][0].file.header
    payload.require_payload(path, (*grid.shape, len(slices[0]), header.get("SamplesPerPixel") or 1), 4, np.inf)
    data = _voxels(slices, grid.shape)
    if header.get("PhotometricInterpretation") == "MONOCHROME1":
        notice(f"{path} is MONOCHROME1. Its stored values are read, so it looks inverted beside a DICOM viewer.")
    if len(slices[0]) > 1:
        notice(f"{path} holds {len(slices[0])} volumes, such as echoes or time points. They make a fourth axis.")
    if grid.traits.pixel_sizes:
        sizes = " and ".join(f"{size[0]:.4g}" for _, size in grid.traits.pixel_sizes)
        notice(
            f"The ultrasound regions of {path} have different scales: pixels of {sizes} mm. Only lscut measure, "
            "given this file, takes each label at its own region's scale. All else uses the first."
        )
    scan = Volume(with_three_axes(data, path), grid.affine, traits=grid.traits)
    return with_units(scan, units_of_frames([frame for frames in slices for frame in frames], data, path))


def stacked(series: Series, path: Path) -> Stack:
    plane = geometry.most_exact(series.frames)
    header = plane.file.header
    if "MOSAIC" in geometry.image_type(plane):
        raise InputError(f"{path} is a Siemens mosaic, with many slices tiled in each picture. {CONVERT}")
    for file in {frame.file.path: frame.file for frame in series.frames}.values():
        require_pixels(file)
    step = plane.normal * (plane.measure("SliceThickness") or plane.measure("SpacingBetweenSlices"))
    if plane.position is None:
        if len(series.frames) > 1:
            raise InputError(f"The images of {path} do not say where they lie, so they cannot be stacked. {CONVERT}")
        slices, origin, step = [series.frames], np.zeros(3), step if step.any() else plane.normal
    else:
        positions, slices = geometry.by_position(series.frames, plane.normal)
        slices, origin = _in_volumes(slices, path), positions[0]
        if len(slices) > 1:
            step = _even_step(plane, positions, path)
        geometry.require_no_drift(plane, series.frames, origin, step, path)
    coloured = header.get("SamplesPerPixel") == 3 or header.get("PhotometricInterpretation") == "PALETTE COLOR"
    regions = geometry.ultrasound_regions(header)
    traits = Traits(
        placed=plane.position is not None,
        is_colour=coloured and len(slices[0]) == 1,
        dicom_files=tuple(dict.fromkeys(frame.file.path.absolute() for frames in slices for frame in frames)),
        frame_of_reference=str(header.get("FrameOfReferenceUID") or ""),
        series=series.identity[0],
        images=frozenset(str(frame.file.header.get("SOPInstanceUID") or "") for frame in series.frames) - {""},
        pixel_sizes=tuple(regions) if len({tuple(size.round(6)) for _, size in regions}) > 1 else (),
    )
    return Stack(
        slices,
        Volume(
            hollow((header.Columns, header.Rows, len(slices))),
            geometry.grid_affine(plane, step, origin, path),
            traits=traits,
        ),
    )


def _even_step(plane: Frame, positions: np.ndarray, path: Path) -> np.ndarray:
    depths = positions @ plane.normal
    gaps = np.diff(depths)
    if np.abs(depths - np.linspace(depths[0], depths[-1], len(depths))).max() > 2 * geometry.ROUNDING * gaps.min():
        raise InputError(
            f"The slices of {path} lie from {gaps.min():.4g} to {gaps.max():.4g} mm apart, so a slice is missing or "
            "the spacing is uneven. Copy the whole series again, or resample it."
        )
    step = geometry.slice_step(plane, positions, np.arange(len(positions)))
    if (tilt := np.degrees(np.arctan2(np.linalg.norm(np.cross(step, plane.normal)), gaps.mean()))) > 0.1:
        notice(f"The slices of {path} are sheared, as by a gantry tilted {tilt:.1f}°. Outputs keep that shear.")
    return step


def _in_volumes(slices: list[list[Frame]], path: Path) -> list[list[Frame]]:
    """The frames at each position in the order of their volumes, less any copies of files."""
    if all(len(frames) == 1 for frames in slices):
        return slices
    ordered, copies = [], 0
    for frames in slices:
        distinct: dict[Any, Frame] = {}
        for frame in frames:
            first = distinct.setdefault(_volume_key(frame), frame)
            if first is not frame:
                if first.number != frame.number or not filecmp.cmp(first.file.path, frame.file.path, shallow=False):
                    raise InputError(f"{path} has several images at one position, and nothing orders them. {CONVERT}")
                copies += 1
        ordered.append([distinct[key] for key in sorted(distinct)])
    if len(counts := {len(frames) for frames in ordered}) > 1:
        raise InputError(
            f"{path} has from {min(counts)} to {max(counts)} images at one position, so some are missing or are not "
            f"part of it. Copy the whole series again. {CONVERT}"
        )
    if copies:
        notice(f"{copies} of the images of {path} are copies of others, and are passed over.")
    return _unmixed(ordered)


def _unmixed(slices: list[list[Frame]]) -> list[list[Frame]]:
    """The order of acquisition stands, unless it would put slices of different weightings in one volume."""
    orders = {tuple(_numbers(frame, _WEIGHTING) for frame in frames) for frames in slices}
    if len(orders) == 1 or len({tuple(sorted(order)) for order in orders}) > 1:
        return slices
    return [sorted(frames, key=lambda frame: _numbers(frame, _WEIGHTING)) for frames in slices]


def _volume_key(frame: Frame) -> tuple[Any, ...]:
    return geometry.image_type(frame), *_numbers(frame, (*_VOLUME_ORDER, *_WEIGHTING))


def _numbers(frame: Frame, fields: Iterable[tuple[str, str]]) -> tuple[tuple[float, ...], ...]:
    stated = (frame.stated(group or "FrameContentSequence", name, 0) for group, name in fields)
    return tuple(tuple(np.ravel(part).astype(float)) for part in stated)


def _voxels(slices: list[list[Frame]], shape: tuple[int, ...]) -> np.ndarray:
    """Each file is decoded once, and each frame has its own slope and intercept."""
    by_file = defaultdict(list)
    for depth, frames in enumerate(slices):
        for volume, frame in enumerate(frames):
            by_file[frame.file.path].append((volume, depth, frame))
    data = None
    for path, places in by_file.items():
        stored = stored_values(path)
        for volume, depth, frame in places:
            values = real_values(stored[frame.number], frame)
            if data is None:
                data = np.zeros((len(slices[0]), *shape[::-1], *values.shape[2:]), values.dtype.newbyteorder("="))
            data = data.astype(np.promote_types(data.dtype, values.dtype), copy=False)
            data[volume, depth] = values
    assert data is not None
    return data.transpose(3, 2, 1, 0, *range(4, data.ndim))
