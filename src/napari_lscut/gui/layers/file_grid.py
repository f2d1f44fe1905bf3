"""How a layer's voxels map to those of the file that it came from."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import nibabel as nib
import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.errors import LscutError
from napari_lscut.io import reading
from napari_lscut.io.geometry import exactly_moved
from napari_lscut.io.volume import Volume, hollow, image_like

# napari's world runs down, back and to the patient's left, so every view is upright and no scale is negative.
WORLD_TO_RAS = np.array([[0, 0, -1, 0], [0, -1, 0, 0], [-1, 0, 0, 0], [0, 0, 0, 1.0]])
REVERSED = np.eye(4)[[2, 1, 0, 3]]


@dataclass(frozen=True, eq=False)
class FileGrid:
    """`to_file` takes a voxel of the layer, padded in front to three axes, to one of `volume`, which has no data."""

    volume: Volume = field(repr=False)
    to_file: np.ndarray = field(repr=False)
    shape: tuple[int, ...]

    def __deepcopy__(self, memo: object) -> "FileGrid":
        return self

    @property
    def affine(self) -> np.ndarray:
        """From the layer's voxels to RAS millimetres."""
        return self.volume.affine @ self.to_file

    def file_volume(self, data: np.ndarray) -> Volume:
        """`data` is (*shape) or (*shape, frames)."""
        moved = exactly_moved(data, self.to_file, self.volume.shape)
        assert moved is not None
        return replace(self.volume, data=moved)

    def layer_data(self, data: np.ndarray) -> np.ndarray:
        """The other way round."""
        moved = exactly_moved(data, np.linalg.inv(self.to_file), self.shape)
        assert moved is not None
        return moved


# The grids that our reader has shown lately. A layer from napari's own button keeps only its scan's transforms.
OPENED = deque[FileGrid](maxlen=256)


def shown(volume: Volume) -> tuple[np.ndarray, FileGrid]:
    """The voxels in the order that the viewer gets: only flipped and transposed, with any channels last."""
    data, to_file = _turned(volume, "IPL") if volume.traits.placed else _reversed(volume)
    if 1 in data.shape[:3]:  # the one slice's axis goes first
        order = sorted(range(3), key=lambda axis: axis != data.shape.index(1))
        data, to_file = data.transpose(*order, *range(3, data.ndim)), to_file[:, [*order, 3]]
    return data, FileGrid(_hollow(volume), to_file, data.shape[:3])


def scale_and_translate(grid: FileGrid) -> tuple[np.ndarray, np.ndarray]:
    """An oblique scan is shown square to its own axes, so files with the same axes lie rightly on each other."""
    scale = np.linalg.norm(grid.affine[:3, :3], axis=0)
    return scale, np.linalg.solve(grid.affine[:3, :3] / scale, grid.affine[:3, 3])


def recover_grid(path: Path, data: np.ndarray, upright: bool) -> FileGrid | None:
    """For a layer from another reader: the order in which the file's voxels equal `data`, which has three axes.

    A symmetric image fits several orders, so the likeliest is tried first: `upright` for a reader that reorients.
    """
    try:
        with notices.sent_to(lambda message: None):
            volume = reading.read_image(path)
    except LscutError:
        return None
    volume = replace(volume, data=volume.data.reshape(*volume.shape, -1)[..., 0])
    for turned, to_file in _orders(volume, upright):
        if turned.shape == data.shape and _alike(turned[::5, ::5, ::5], data[::5, ::5, ::5]) and _alike(turned, data):
            return FileGrid(_hollow(volume), to_file, data.shape)
    return None


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Readers differ in how they round scaled values."""
    return all(np.allclose(a, b, 1e-4, 1e-4, equal_nan=True) for a, b in zip(one, other, strict=True))


def _orders(volume: Volume, upright: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    yield _turned(volume, "SAR") if upright else _reversed(volume)
    for order in itertools.permutations(range(3)):
        for signs in itertools.product((1, -1), repeat=3):
            yield _reoriented(volume, np.column_stack([order, signs]))


def _reversed(volume: Volume) -> tuple[np.ndarray, np.ndarray]:
    return volume.data.swapaxes(0, 2), REVERSED


def _turned(volume: Volume, codes: str) -> tuple[np.ndarray, np.ndarray]:
    orientations = nib.orientations
    turn = orientations.ornt_transform(nib.io_orientation(volume.affine), orientations.axcodes2ornt(codes))
    return _reoriented(volume, turn)


def _reoriented(volume: Volume, turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return nib.apply_orientation(volume.data, turn), nib.orientations.inv_ornt_aff(turn, volume.shape)


def _hollow(volume: Volume) -> Volume:
    return image_like(volume, hollow(volume.shape))
