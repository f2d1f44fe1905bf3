"""BrainWeb's .rawb and .raws files. They have no header, so their size tells their grid."""

import math
from pathlib import Path

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut.io import payload
from napari_lscut.io.volume import Traits, Volume

THICKNESSES = (1, 3, 5, 7, 9)
# Shape, spacing, and the first voxel's place where we know it.
_GRIDS = [((181, 217, round(181 / thick)), (1, 1, thick), (-90, -126, -72)) for thick in THICKNESSES]
_GRIDS_OF_SUBJECTS = [((362, 434, 362), (0.5, 0.5, 0.5), (-90.25, -126.25, -72.25)), ((256, 256, 181), (1, 1, 1), None)]
_LARGEST_SHORT = 4095


def read_raw(path: Path) -> Volume:
    width = 2 if ".raws" in path.name.lower()[-8:] else 1
    largest = max(math.prod(shape) for shape, _, _ in _GRIDS_OF_SUBJECTS)
    content = payload.unpacked(path, largest * width, payload.packing_of(path)).getbuffer()
    for shape, spacing, origin in [*_GRIDS, *_GRIDS_OF_SUBJECTS]:
        if math.prod(shape) * width == content.nbytes:
            data = np.frombuffer(content, np.uint8) if width == 1 else _shorts(content, path)
            affine = np.diag([*spacing, 1.0])
            affine[:3, 3] = origin or 0
            return Volume(data.reshape(shape, order="F"), affine, traits=Traits(placed=origin is not None))
    raise InputError(
        f"{path} holds {content.nbytes:,} bytes, which is the size of no BrainWeb volume of {8 * width} bits. "
        "It is truncated or misnamed: download it again."
    )


def _shorts(content: memoryview, path: Path) -> np.ndarray:
    readings = [np.frombuffer(content, order) for order in ("<u2", ">u2")]
    # Small values fit the range both ways, and the wrong way makes them 256 times as large.
    best = min(readings, key=lambda values: int(values.max()))
    if best.max() > _LARGEST_SHORT:
        raise InputError(f"{path} has values above {_LARGEST_SHORT} in either byte order. Is it really from BrainWeb?")
    return best.astype(np.uint16)
