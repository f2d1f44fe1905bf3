"""FreeSurfer's MGH and MGZ. Since FreeSurfer 7.4 the version number also says what the values mean."""

import struct
from contextlib import suppress
from io import BytesIO
from pathlib import Path

import nibabel as nib
import numpy as np

from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.label_tables import hex_colour
from napari_lscut.io.volume import Label, Traits, Volume, usable_affine, with_three_axes

_TYPES = {0: ">u1", 1: ">i4", 3: ">f4", 4: ">i2", 10: ">u2"}
_GOOD_RAS_FLAG, _HEADER, _SCAN_PARAMETERS = 28, 284, 20
_LABEL_INTENT = 1
_COLOUR_TABLE, _OLD_TRANSFORM = 1, 30


def read_mgh(path: Path) -> Volume:
    start = payload.header_bytes(path, 90)
    header = nib.MGHImage.header_class(start + bytes(20), check=False)
    if struct.unpack_from(">h", start, _GOOD_RAS_FLAG)[0] <= 0:  # for which nibabel has a default of its own
        notice(f"{path} states no geometry. As in FreeSurfer, it is taken as coronal (LIA), with voxels of 1 mm.")
        header["delta"], header["Mdc"], header["Pxyz_c"] = 1, [(-1, 0, 0), (0, 0, -1), (0, 1, 0)], 0
    if int(header["type"]) not in _TYPES:
        raise ValueError(f"its values have the unknown type {header['type']}")
    shape, kind = header["dims"].tolist(), np.dtype(_TYPES[int(header["type"])])
    content = payload.voxel_bytes(path, shape, kind.itemsize, payload.packing_of(path), offset=_HEADER)
    data = np.ndarray(shape, kind, content.getbuffer(), _HEADER, order="F")
    content.seek(_HEADER + data.nbytes + _SCAN_PARAMETERS)
    names = _colour_table(content)
    is_labels = int(header["version"]) >> 8 == _LABEL_INTENT
    present = set(np.unique(data).tolist()) - {0} if names else set()
    return Volume(
        with_three_axes(data, path),
        usable_affine(header.get_affine(), path),
        {value: label for value, label in names.items() if value in present},
        traits=Traits(is_labels=is_labels and shape[3] == 1),
    )


def _colour_table(tags: BytesIO) -> dict[int, Label]:
    """Each tag but the table states its length. The voxels stand without them, so damage here only loses names."""

    def numbers(layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, tags.read(struct.calcsize(layout)))

    def text() -> str:
        return tags.read(numbers(">I")[0]).rstrip(b"\0").decode("utf-8", "replace")

    with suppress(struct.error, OverflowError):
        while (tag := numbers(">i")[0]) > _COLOUR_TABLE:
            tags.seek(numbers(">I" if tag == _OLD_TRANSFORM else ">Q")[0], 1)
        if tag == _COLOUR_TABLE and numbers(">2i")[0] == -2:  # the table's own version
            text()  # the file that it came from
            entries = [(numbers(">i")[0], text(), numbers(">4i")) for _ in range(numbers(">i")[0])]
            return {value: Label(name, hex_colour(colour)) for value, name, colour in entries}
    return {}
