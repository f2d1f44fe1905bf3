"""MINC 1, which is NetCDF, and MINC 2, which is HDF5."""

import struct
from io import BytesIO
from pathlib import Path

import numpy as np
from nibabel.minc1 import Minc1File
from nibabel.minc2 import Minc2File

from napari_lscut._support.errors import InputError
from napari_lscut.io import payload
from napari_lscut.io.volume import Volume, usable_affine, with_three_axes


def read_minc(path: Path) -> Volume:
    content = payload.unpacked(path, _stated_size(path), payload.packing_of(path))
    size = content.getbuffer().nbytes
    file, axes = _netcdf(content) if content.getbuffer()[:3] == b"CDF" else _hdf5(content)
    shape = file.get_data_shape()
    payload.require_payload(path, shape, 8, 8 * size * payload.MOST_COMPRESSION)
    spatial = [axis for axis, name in enumerate(axes[: len(shape)]) if name.endswith("space")]
    if len(spatial) != 3:
        raise InputError(f"{path} has {len(spatial)} spatial axes, and a MINC volume needs 3. Convert it to NIfTI.")
    data = np.moveaxis(file.get_scaled_data(), spatial, range(3))
    return Volume(with_three_axes(data, path), usable_affine(file.get_affine(), path))


def _stated_size(path: Path) -> int:
    """An upper bound, from the list of dimensions that opens NetCDF, or the end address in HDF5's superblock."""
    start = payload.header_bytes(path, 2**16)
    if not start.startswith(b"CDF"):
        return struct.unpack_from("<Q", start, {0: 40, 1: 44}.get(start[8], 28))[0]
    records, _, dimensions = struct.unpack_from(">3I", start, 4)
    size, at = 8, 16
    for _ in range(dimensions):
        at += 4 + (struct.unpack_from(">I", start, at)[0] + 3) // 4 * 4  # the name
        size, at = size * (struct.unpack_from(">I", start, at)[0] or records or 1), at + 4
    return size


# nibabel does not tell the names of the axes, so we open the container ourselves.
def _netcdf(content: BytesIO) -> tuple[Minc1File, list[str]]:
    from scipy.io import netcdf_file

    container = netcdf_file(content)
    return Minc1File(container), list(container.variables["image"].dimensions)


def _hdf5(content: BytesIO) -> tuple[Minc1File, list[str]]:
    import h5py

    container = h5py.File(content, "r")
    return Minc2File(container), container["minc-2.0/image/0/image"].attrs["dimorder"].decode().split(",")
