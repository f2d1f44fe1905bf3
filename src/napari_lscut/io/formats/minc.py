"""MINC 1, which is NetCDF, and MINC 2, which is HDF5."""

from io import BytesIO
from pathlib import Path

import numpy as np
from nibabel.minc1 import Minc1File
from nibabel.minc2 import Minc2File

from napari_lscut._support.errors import InputError
from napari_lscut.io import payload
from napari_lscut.io.volume import Volume, usable_affine, with_three_axes


def read_minc(path: Path) -> Volume:
    content = payload.unpacked(path)
    size = content.getbuffer().nbytes
    file, axes = _netcdf(content) if content.getbuffer()[:3] == b"CDF" else _hdf5(content)
    shape = file.get_data_shape()
    payload.require_payload(path, shape, 8, 8 * size * payload.MOST_COMPRESSION)
    spatial = [axis for axis, name in enumerate(axes[: len(shape)]) if name.endswith("space")]
    if len(spatial) != 3:
        raise InputError(f"{path} has {len(spatial)} spatial axes, and a MINC volume needs 3. Convert it to NIfTI.")
    data = np.moveaxis(file.get_scaled_data(), spatial, range(3))
    return Volume(with_three_axes(data, path), usable_affine(file.get_affine(), path))


# nibabel does not tell the names of the axes, so we open the container ourselves.
def _netcdf(content: BytesIO) -> tuple[Minc1File, list[str]]:
    from scipy.io import netcdf_file

    container = netcdf_file(content)
    return Minc1File(container), list(container.variables["image"].dimensions)


def _hdf5(content: BytesIO) -> tuple[Minc1File, list[str]]:
    import h5py

    container = h5py.File(content, "r")
    return Minc2File(container), container["minc-2.0/image/0/image"].attrs["dimorder"].decode().split(",")
