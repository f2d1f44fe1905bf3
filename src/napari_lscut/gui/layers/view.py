"""What we need to know of a napari layer, taken at one moment and safe to use on another thread."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import nonzero
from napari_lscut.gui.layers.file_grid import WORLD_TO_RAS, FileGrid, recover_grid, scale_and_translate
from napari_lscut.gui.layers.voxels import copied
from napari_lscut.io.volume import Units, units_of
from napari_lscut.work.saved_work import layer_checksum

# Keys of a layer's metadata.
GRID, NAMES, SETTINGS = "lscut_grid", "lscut_names", "lscut_settings"
GESTURES = "lscut_gestures"  # of the seeds, on their grid
MODEL = "lscut_model"  # of a first result: the model that gave it, and its checksum then
# The file that the widget opened it from, the grid found for another reader's layer, and whether its frames are one.
PATH, FOUND, ONE_VOLUME = "lscut_path", "lscut_found_grid", "lscut_one_volume"


@dataclass(frozen=True, eq=False)
class View:
    """`data` may be lazy. `matrix` takes its voxels to the world, in the layer's own units.

    `millimetres` is each axis's unit, and NaN where that is no length. `timed` says that the first axis is time.
    """

    name: str
    data: Any
    shape: tuple[int, ...]
    matrix: np.ndarray
    millimetres: np.ndarray
    metadata: dict[str, Any]
    path: str | None
    timed: bool = False
    recovered: bool = False
    given_axes: tuple[list[int], int | None] | None = None

    @classmethod
    def of(cls, layer: Any, *, copy: bool = False) -> "View":
        layer = unwrapped(layer)
        data = full_resolution(layer)
        origin = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
        matrix = np.eye(layer.ndim + 1)
        matrix[:-1] = np.column_stack([*(layer.data_to_world(step) - origin for step in np.eye(layer.ndim)), origin])
        data = copied(data) if copy and isinstance(data, np.ndarray) else data
        return cls(
            layer.name,
            data,
            tuple(data.shape[: layer.ndim]),
            matrix,
            millimetres_of(layer.units),
            dict(layer.metadata),
            path_of(layer),
            layer.ndim > 2 and (layer.axis_labels[0].lower() in ("t", "time") or _size(layer.units[0], "s") > 0),
        )

    def beside(self, image: "View") -> "View":
        """In the units of `image`, and with its time axis if the shapes agree."""
        matrix, count = self.matrix.copy(), min(len(self.shape), len(image.shape))
        ratios = unit_ratios(self.millimetres, image.millimetres)
        matrix[:-1] *= ratios[:, None]
        millimetres = np.r_[self.millimetres[:-count], image.millimetres[-count:]]
        axes = image.axes if self.shape == image.shape else self.given_axes
        return replace(self, matrix=matrix, millimetres=millimetres, given_axes=axes)

    def has_grid_of(self, image: "View") -> bool:
        """Once it is `beside` that."""
        return self.shape in (image.shape, image.grid_shape) and np.allclose(self.affine, image.affine, atol=1e-3)

    @cached_property
    def axes(self) -> tuple[list[int], int | None]:
        """The axes of space and that of time, counted from the end. Any others have length 1."""
        if self.given_axes:
            return self.given_axes
        axes = list(range(-len(self.shape), 0))
        if self.timed and len(axes) <= 4:
            return axes[1:], axes[0]
        if len(axes) == 4 and getattr(self.metadata.get(GRID), "shape", None) == self.shape[1:]:
            return axes[1:], axes[0]  # as our reader lays out a series, even of one slice
        ones = [axis for axis in axes if self.shape[axis] == 1]
        # A trailing 1 is a stray. Leading ones go next, but a 2D picture in a 3D layer keeps its place.
        for axis in sorted(ones, key=lambda axis: axis != -1)[: max(len(axes) - 3, 0)]:
            axes.remove(axis)
        if len(axes) > 4:
            raise InputError(
                f"{self.name} has the shape {self.shape}. Split it into layers of at most 3 axes and time."
            )
        time = None if len(axes) < 4 else axes.pop(-1 if self._from_napari_nifti else 0)
        return axes, time

    @property
    def grid_shape(self) -> tuple[int, ...]:
        return (1, *(self.shape[axis] for axis in self.axes[0]))[-3:]

    @property
    def frames(self) -> int:
        return 1 if self.axes[1] is None else self.shape[self.axes[1]]

    @property
    def affine(self) -> np.ndarray:
        """4×4, from the voxels of `volume` to the world."""
        used = [axis - 1 for axis in self.axes[0]] + [-1]
        affine = np.eye(4)
        affine[-len(used) :, -len(used) :] = self.matrix[np.ix_(used, used)]
        return affine

    @property
    def _from_napari_nifti(self) -> bool:
        return "coordinate_system" in self.metadata

    def place(self, frame: int) -> tuple[Any, ...]:
        """Where one frame's voxels are in the layer's array."""
        space, time = self.axes
        return tuple(
            slice(None) if axis in space else frame if axis == time else 0 for axis in range(-len(self.shape), 0)
        )

    def volume(self, frame: int = 0) -> np.ndarray:
        """Three axes, and then the colours if it has them."""
        data = np.asarray(self.data[self.place(min(frame, self.frames - 1))])
        data = data[None] if len(self.axes[0]) == 2 else data
        return data[..., :3] if data.ndim == 4 else data

    @property
    def known_grid(self) -> FileGrid | None:
        grid = self.metadata.get(GRID)
        return grid if isinstance(grid, FileGrid) and grid.shape == self.grid_shape else None

    @property
    def grid_at_hand(self) -> FileGrid | None:
        """Also one that was found earlier, for this layer or the one that it is a copy of."""
        grid, voxels = self.metadata.get(FOUND, (None, None))
        return self.known_grid or (grid if grid and voxels == checksum(self) else None)

    @property
    def unit_lengths(self) -> np.ndarray:
        """In millimetres, for the three axes of `volume`."""
        return np.r_[1, np.nan_to_num(self.millimetres[self.axes[0]], nan=1)][-3:]

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(np.linalg.norm(self.physical_affine()[:3, :3], axis=0).tolist())

    @property
    def units(self) -> Units:
        """Of its values, for as long as those are its file's."""
        grid, data = self.known_grid, self.data
        if grid is None or not isinstance(data, np.ndarray) or data.ndim > len(self.shape):
            return Units()
        return units_of(
            grid.file_volume(self.volume() if self.axes[1] is None else np.moveaxis(data, self.axes[1], -1))
        )

    def as_mask(self) -> "View":
        binary = replace(self, data=nonzero(np.asarray(self.data)).view(np.uint8))
        if binary.data.shape != self.shape:
            raise InputError(f"{self.name} is a colour picture, not a mask. Choose a Labels or a Shapes layer.")
        return binary

    def find_grid(self) -> FileGrid | None:
        """May read the layer's file again."""
        if (grid := self.grid_at_hand) or self.path is None:
            return grid
        first = self.volume()
        return recover_grid(Path(self.path), first[..., 0] if first.ndim == 4 else first, self._from_napari_nifti)

    def physical_affine(self) -> np.ndarray:
        """To RAS millimetres by the layer's own transforms, or by its file if it was opened without a scale."""
        if (grid := self.grid_at_hand) and np.allclose(self.affine, np.eye(4)) and (self.unit_lengths == 1).all():
            return grid.affine
        affine = WORLD_TO_RAS @ np.diag([*self.unit_lengths, 1]) @ self.affine
        if self.known_grid and len(self.axes[0]) == 2:  # the slice's thickness
            affine[:, 0] *= np.linalg.norm(self.known_grid.affine[:3, 0])
        return affine

    def patient_affine(self) -> np.ndarray:
        """As `physical_affine`, but with the file's own tilt, which the screen does not show."""
        return self.known_grid.affine if self.known_grid and self.as_opened else self.physical_affine()

    def with_grid(self, grid: FileGrid | None) -> "View":
        """With the grid that was found for a layer of another reader."""
        return self if self.known_grid else replace(self, metadata=self.metadata | {GRID: grid}, recovered=True)

    @property
    def as_opened(self) -> bool:
        """Whether the layer lies where its reader put it. If the user has moved it, the screen is the truth."""
        if self.known_grid is None or self.recovered:
            return self.known_grid is not None
        return self.lies_as_read(self.known_grid)

    def lies_as_read(self, grid: FileGrid) -> bool:
        scale, translate = scale_and_translate(grid)
        flat = 3 - len(self.axes[0])
        return (
            grid.shape == self.grid_shape
            and bool((self.unit_lengths == 1).all())
            and np.allclose(
                self.affine[flat:3, flat:], np.column_stack([np.diag(scale), translate])[flat:, flat:], atol=1e-4
            )
        )


@dataclass(frozen=True)
class Box:
    """The corners of the shapes in a Shapes layer, in the world and in the image's units."""

    name: str
    corners: np.ndarray

    @classmethod
    def of(cls, layer: Any, image: View) -> "Box":
        corners = [layer.data_to_world(corner) for shape in layer.data for corner in shape]
        ratios = unit_ratios(millimetres_of(layer.units), image.millimetres)
        return cls(layer.name, np.reshape(corners, (-1, layer.ndim)) * ratios)


def millimetres_of(units: Any) -> np.ndarray:
    return np.array([_size(unit, "mm") for unit in units])


def unit_ratios(own: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """From one world to another, for each of the `own` axes. As in napari, pixels convert to nothing."""
    return np.nan_to_num(own / np.r_[np.full(len(own), np.nan), wanted][-len(own) :], nan=1)


def is_voxels(layer: Any) -> bool:
    """Whether it is an Image or a Labels layer."""
    return hasattr(layer, "rendering")


def path_of(layer: Any) -> str | None:
    return layer.source.path or layer.metadata.get(PATH)


@cache
def _size(unit: Any, wanted: str) -> float:
    return float(f"{(1 * unit).to(wanted).magnitude:.12g}") if unit.is_compatible_with(wanted) else np.nan


def unwrapped(thing: Any) -> Any:
    """napari hands plugins proxies, which are not `is` to what they wrap."""
    return getattr(thing, "__wrapped__", thing)


def full_resolution(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def checksum(view: View) -> str:
    return layer_checksum(view.data, view.shape)
