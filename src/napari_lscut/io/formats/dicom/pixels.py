"""Decodes a file's pixels."""

import math
import tempfile
from pathlib import Path

import numpy as np
import pydicom
from pydicom import pixels

from napari_lscut._support.errors import InputError
from napari_lscut.io import payload
from napari_lscut.io.formats.dicom import headers
from napari_lscut.io.formats.dicom.frames import frame_count

_LAYOUT = (
    *("Rows", "Columns", "NumberOfFrames", "SamplesPerPixel", "PlanarConfiguration", "PhotometricInterpretation"),
    *("BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation", "PixelData"),
)


def require_pixels(file: headers.File) -> None:
    header, syntax = file.header, file.header.file_meta.TransferSyntaxUID
    packed = not syntax.is_transfer_syntax or syntax.is_compressed or syntax.is_deflated
    bits = file.path.stat().st_size * 8 * (payload.MOST_COMPRESSION if packed else 1)
    shape = (header.Columns, header.Rows, frame_count(header))
    payload.require_payload(file.path, shape, 1, bits / header.BitsAllocated)


def stored_values(path: Path, *, palette: bool = True) -> np.ndarray:
    """(frame, row, column), with a last axis for red, green and blue. Neither rescaled nor inverted."""
    dataset = headers.dataset(path, pixels=True)
    syntax = dataset.file_meta.TransferSyntaxUID
    dataset.NumberOfFrames = frame_count(dataset)
    usual = {"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2", "PixelRepresentation": 0}
    for name, value in (usual | {"BitsStored": dataset.BitsAllocated}).items():
        if dataset.get(name) in (None, ""):
            setattr(dataset, name, value)
    failure = f"The pixels of {path} cannot be decoded. It may be truncated: copy it again."
    if (padded := _padded_frames(dataset)) is not None:
        return padded
    try:
        values = pixels.pixel_array(dataset, allow_excess_frames=False)
    except MemoryError:
        raise
    except Exception as error:
        if "PixelData" not in dataset or not (syntax.is_transfer_syntax and syntax.is_compressed):
            raise InputError(failure) from error
        try:
            values = _by_gdcm(dataset)
        except RuntimeError:
            raise InputError(f"{failure} Its encoding is {syntax.name}.") from error
    values = values.reshape(dataset.NumberOfFrames, dataset.Rows, dataset.Columns, -1)
    values = values[..., 0] if values.shape[3] == 1 else values
    if palette and dataset.PhotometricInterpretation == "PALETTE COLOR":
        return pixels.apply_color_lut(values, dataset)[..., :3]
    return values


def _padded_frames(dataset: pydicom.Dataset) -> np.ndarray | None:
    """Frames of single bits should follow each other with no gap, but some writers start each on a byte or a word."""
    syntax = dataset.file_meta.TransferSyntaxUID
    if dataset.BitsAllocated != 1 or not syntax.is_transfer_syntax or syntax.is_compressed:
        return None
    content, count, each = dataset.get("PixelData") or b"", dataset.NumberOfFrames, dataset.Rows * dataset.Columns
    packed = math.ceil(count * each / 8)
    if len(content) <= packed + packed % 2:
        return None
    for stride in (math.ceil(each / 8), 2 * math.ceil(each / 16)):
        if len(content) - count * stride in (0, count * stride % 2):
            frames = np.frombuffer(content, np.uint8, count * stride).reshape(count, stride)
            return np.unpackbits(frames, axis=1, count=each, bitorder="little").reshape(count, dataset.Rows, -1)
    return None


def _by_gdcm(dataset: pydicom.Dataset) -> np.ndarray:
    """For lossless and 12-bit JPEG, which pydicom lacks. GDCM sees only the pixels, or it would rescale and invert."""
    import SimpleITK as sitk

    bare = pydicom.Dataset()
    for name in _LAYOUT:
        if name in dataset:
            bare[name] = dataset[name]
    if dataset.SamplesPerPixel == 1:
        del bare.PhotometricInterpretation
        bare.PhotometricInterpretation = "MONOCHROME2"
    bare.SOPClassUID, bare.SOPInstanceUID = pydicom.uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage, "1.2"
    bare.file_meta = pydicom.dataset.FileMetaDataset()
    bare.file_meta.TransferSyntaxUID = dataset.file_meta.TransferSyntaxUID
    with tempfile.TemporaryDirectory() as folder:
        bare.save_as(Path(folder, "pixels.dcm"), enforce_file_format=True)
        return sitk.GetArrayFromImage(sitk.ReadImage(str(Path(folder, "pixels.dcm")), imageIO="GDCMImageIO"))
