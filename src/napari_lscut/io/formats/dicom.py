"""A DICOM series. pydicom reads the headers and SimpleITK decodes the pixels."""

import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pydicom
import SimpleITK as sitk

from napari_lscut._support.errors import InputError, SeveralSeriesError
from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.itk import from_itk
from napari_lscut.io.volume import LPS_TO_RAS, Traits, Volume, usable_affine, with_three_axes

_CONVERT = "Convert it with a tool such as dcm2niix."
# Positions are stored with few digits. This is a share of the voxel's size.
_ROUNDING = 0.05


class _Slice(NamedTuple):
    path: Path
    header: pydicom.Dataset


def is_dicom(path: Path) -> bool:
    return path.is_file() and payload.first_bytes(path, 132)[128:] == b"DICM"


def series_files(path: Path) -> list[Path]:
    return [part.path for part in _series(path)]


def read_dicom(path: Path) -> Volume:
    """A folder of one series, or any one file of the series that is wanted."""
    slices = _series(path)
    first = slices[0].header
    if "MOSAIC" in first.get("ImageType", ()):
        raise InputError(f"{path} is a Siemens mosaic, with many slices tiled in each picture. {_CONVERT}")
    if int(first.get("NumberOfFrames") or 1) > 1:
        return _read_frames(slices, path)
    if not all(
        part.header.get("ImagePositionPatient") and part.header.get("ImageOrientationPatient") for part in slices
    ):
        if len(slices) > 1:
            raise InputError(f"The slices of {path} do not say where they lie, so they cannot be stacked. {_CONVERT}")
        return replace(from_itk(_decode(slices[0].path), path), traits=Traits(placed=False))

    across, down = np.array(first.ImageOrientationPatient, float).reshape(2, 3)
    normal = np.cross(across, down)
    slices.sort(key=lambda part: float(np.array(part.header.ImagePositionPatient, float) @ normal))
    positions = np.array([part.header.ImagePositionPatient for part in slices], float)
    between_rows, between_columns = map(float, first.get("PixelSpacing") or (0, 0))
    step = normal * float(first.get("SliceThickness") or 0)
    if len(slices) > 1:
        step = _step(positions, normal, max(between_rows, between_columns) or 1, path)
    affine = np.eye(4)
    affine[:3] = np.stack([across * between_columns, down * between_rows, step, positions[0]], axis=1)
    payload.require_payload(path, (first.Columns, first.Rows, len(slices)), 8, np.inf)
    # One file at a time, since each may have its own slope and intercept.
    data = np.concatenate([sitk.GetArrayFromImage(_decode(part.path)) for part in slices]).swapaxes(0, 2)
    traits = Traits(is_colour=data.ndim == 4)
    return Volume(with_three_axes(data, path), usable_affine(LPS_TO_RAS @ affine, path), traits=traits)


def _step(positions: np.ndarray, normal: np.ndarray, pixel: float, path: Path) -> np.ndarray:
    """From one slice to the next, if the slices make a plain grid."""
    gaps = np.diff(positions @ normal)
    if gaps.min() < 1e-3:
        raise InputError(f"{path} has several images at one position, such as echoes or time points. {_CONVERT}")
    even = np.linspace(positions[0], positions[-1], len(positions))
    if np.abs((positions - even) @ normal).max() > _ROUNDING * gaps.min():
        raise InputError(
            f"The slices of {path} lie from {gaps.min():.4g} to {gaps.max():.4g} mm apart, so a slice is missing or "
            "the spacing is uneven. Copy the whole series again, or resample it."
        )
    if np.linalg.norm(np.cross(positions - positions[0], normal), axis=1).max() > 4 * _ROUNDING * pixel:
        tilt = np.degrees(np.arctan2(np.linalg.norm(np.cross(even[1] - even[0], normal)), gaps.mean()))
        raise InputError(f"The slices of {path} are sheared, as by a gantry tilted {tilt:.1f}°. {_CONVERT}")
    return normal * gaps.mean()


def _read_frames(slices: list[_Slice], path: Path) -> Volume:
    """One enhanced file, whose frames each state their own position."""
    header = slices[0].header
    try:
        positions = [
            frame.PlanePositionSequence[0].ImagePositionPatient for frame in header.PerFrameFunctionalGroupsSequence
        ]
        shared = header.SharedFunctionalGroupsSequence[0]
        across, down = np.array(shared.PlaneOrientationSequence[0].ImageOrientationPatient, float).reshape(2, 3)
        between_rows, between_columns = map(float, shared.PixelMeasuresSequence[0].PixelSpacing)
        scalings = {
            str(frame.get("PixelValueTransformationSequence", [""])[0])
            for frame in header.PerFrameFunctionalGroupsSequence
        }
    except (AttributeError, IndexError) as error:
        raise InputError(f"{path} holds several frames, and does not say where each lies. {_CONVERT}") from error
    if len(slices) > 1 or len(scalings) > 1:
        raise InputError(f"{path} holds several volumes, or frames that are scaled differently. {_CONVERT}")
    normal = np.cross(across, down)
    order = np.argsort(np.array(positions, float) @ normal)
    places = np.array(positions, float)[order]
    affine = np.eye(4)
    step = _step(places, normal, between_rows, path)
    affine[:3] = np.stack([across * between_columns, down * between_rows, step, places[0]], axis=1)
    data = sitk.GetArrayFromImage(_decode(slices[0].path))[order].swapaxes(0, 2)
    return Volume(with_three_axes(data, path), usable_affine(LPS_TO_RAS @ affine, path))


def _decode(path: Path) -> sitk.Image:
    try:
        return sitk.ReadImage(str(path), imageIO="GDCMImageIO")
    except RuntimeError as error:
        raise InputError(f"The pixels of {path} cannot be decoded. It may be truncated: copy it again.") from error


def _series(path: Path) -> list[_Slice]:
    folder = path if path.is_dir() else path.parent
    files = sorted(file for file in folder.iterdir() if file.is_file() and not file.name.startswith("."))
    groups = defaultdict(list)
    for file in files:
        if is_dicom(file) and (header := _image_header(file)):
            plane = tuple(np.round(np.array(header.get("ImageOrientationPatient") or (), float), 3) + 0)
            key = (header.get("SeriesInstanceUID"), header.get("SeriesNumber"), header.Rows, header.Columns, plane)
            groups[(*key, str(header.get("PixelSpacing")))].append(_Slice(file, header))
        elif file.suffix.lower() == ".dcm" or not file.stat().st_size:
            notice(f"{file} holds no DICOM image, and is passed over. If it should be a slice, copy it again.")
    found = [group for group in groups.values() if path.is_dir() or any(part.path.name == path.name for part in group)]
    if not found:
        raise InputError(f"{path} holds no DICOM images. Give the folder that holds the slices themselves, or a file.")
    if len(found) > 1:
        choices = "".join(
            f"\n  {first.path}  ({1 + len(rest)} images, {first.header.get('SeriesDescription') or 'no description'})"
            for first, *rest in found
        )
        error = SeveralSeriesError(
            f"{path} holds {len(found)} series. Which one is wanted? Give one of its files:{choices}"
        )
        error.choices = tuple(group[0].path for group in found)
        raise error
    return found[0]


def _image_header(path: Path) -> pydicom.Dataset | None:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # real files bend the standard in harmless ways
        header = pydicom.dcmread(file, stop_before_pixels=True)
        rest = path.stat().st_size - file.tell()
        kind = header.file_meta.get("MediaStorageSOPClassUID")
        if "Rows" not in header:
            if not kind or "Image Storage" in kind.name:
                raise InputError(f"{path} is a DICOM image without pixels. It is truncated: copy it again.")
            return None
        syntax = header.file_meta.TransferSyntaxUID
        shape = (header.Columns, header.Rows, int(header.get("NumberOfFrames") or 1), header.get("SamplesPerPixel", 1))
        packed = syntax.is_compressed or syntax.is_deflated
        available = path.stat().st_size * payload.MOST_COMPRESSION if packed else rest - 8
        payload.require_payload(path, shape, max(header.BitsAllocated // 8, 1), available)
    return header
