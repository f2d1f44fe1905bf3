"""The structures of a SEG or an RTSTRUCT."""

from pathlib import Path

from napari_lscut.io.formats.dicom import headers
from napari_lscut.io.formats.dicom.references import References
from napari_lscut.io.formats.dicom.rtstruct import contoured
from napari_lscut.io.formats.dicom.seg import segmented
from napari_lscut.io.formats.dicom.series import labels_at
from napari_lscut.io.structures import Structures
from napari_lscut.io.volume import Volume


def read_structures(path: Path, like: Volume | None) -> Structures | None:
    file = labels_at(path)
    if file is None:
        return None
    read = segmented if file.role is headers.Role.SEGMENTATION else contoured
    return read(file, like if like and like.traits.placed else None, References(file))
