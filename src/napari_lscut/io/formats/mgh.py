"""FreeSurfer's MGH and MGZ."""

from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.fileholders import FileHolder

from napari_lscut.io import payload
from napari_lscut.io.volume import Volume, usable_affine, with_three_axes


def read_mgh(path: Path) -> Volume:
    content = payload.unpacked(path)
    size = content.getbuffer().nbytes
    header = nib.MGHImage.header_class(content.read(90) + bytes(20))
    payload.require_payload(path, header["dims"], header.get_data_dtype().itemsize, size - header.get_data_offset())
    content.seek(0)
    image = nib.MGHImage.from_file_map({"image": FileHolder(fileobj=content)}, mmap=False)
    return Volume(with_three_axes(np.asarray(image.dataobj), path), usable_affine(image.affine, path))
