"""A slice of the image's grid, as it lies on some part of the screen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np

from napari_lscut.gui.layers.file_grid import WORLD_TO_RAS
from napari_lscut.gui.layers.screen import camera_of, to_world, visible_slice
from napari_lscut.gui.layers.view import View

_TITLES = ("Axial", "Coronal", "Sagittal")
# For an axis that runs down, back or to the left: the side that it comes from, and the one that it leads to.
SIDES = ("SI", "AP", "RL")


@dataclass(frozen=True, eq=False)
class Anatomy:
    """For each axis of a grid, whether it runs down (0), back (1) or to the patient's left (2), or the other way."""

    ranks: list[int]
    signs: list[int]
    known: bool

    @classmethod
    def of(cls, view: View) -> "Anatomy":
        grid = view.grid_at_hand
        if grid is None or not grid.volume.traits.placed:
            return cls([0, 1, 2], [1, 1, 1], known=False)
        ranks, signs = nib.io_orientation(WORLD_TO_RAS @ grid.affine).astype(int).T.tolist()
        return cls(ranks, signs, known=True)

    def title(self, axis: int) -> str:
        return _TITLES[self.ranks[axis]] if self.known else f"Axis {axis}"

    def slice_name(self, axis: int) -> str:
        """For a sentence, in which its index follows."""
        return f"{self.title(axis).lower()} slice" if self.known else "slice"

    def upright(self, axis: int) -> list[int]:
        """The two axes that run down and across a plane, as radiologists see it."""
        return sorted({0, 1, 2} - {axis}, key=self.ranks.__getitem__)


@dataclass(frozen=True, eq=False)
class Plane:
    """The slice `index` along `axis`. `to_screen` takes (row, column, 1) of it to (x, y), in a widget of `size`."""

    axis: int
    index: int
    shape: tuple[int, ...]
    to_screen: np.ndarray
    size: tuple[int, int]

    @property
    def others(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.axis]

    def screen(self, voxel: Sequence[float]) -> np.ndarray:
        return self.to_screen @ [*np.take(voxel, self.others), 1]

    def pixel(self, x: float, y: float) -> np.ndarray:
        """(row, column), not rounded."""
        return np.linalg.solve(self.to_screen[:, :2], (x, y) - self.to_screen[:, 2])

    def voxel(self, x: float, y: float) -> np.ndarray:
        return np.insert(self.pixel(x, y), self.axis, self.index)

    def visible_box(self) -> tuple[slice, ...]:
        corners = np.rint([self.voxel(x, y) for x in (0, self.size[0]) for y in (0, self.size[1])]).astype(int)
        return tuple(
            slice(max(low, 0), max(high + 1, 0)) for low, high in zip(corners.min(0), corners.max(0), strict=True)
        )

    def sides(self, anatomy: Anatomy) -> str:
        """The patient's sides at the left, right, top and bottom, or nothing if the scan has no position."""
        letters = ""
        for moves in self.to_screen[:, :2] if anatomy.known else ():
            along = int(np.abs(moves / np.linalg.norm(self.to_screen[:, :2], axis=0)).argmax())
            axis = self.others[along]
            letters += SIDES[anatomy.ranks[axis]][:: anatomy.signs[axis] * int(np.sign(moves[along]))]
        return letters


def canvas_plane(viewer: Any, image: Any, size: tuple[int, int]) -> Plane | None:
    """What napari's own canvas shows, if that is one slice."""
    view, dims, camera = View.of(image), viewer.dims, camera_of(viewer)
    axes, shown = view.axes[0], [axis - dims.ndim for axis in dims.displayed]
    in_grid = getattr(viewer, "canvas", viewer).grid.enabled
    where = (0, 0) if len(axes) == 2 else visible_slice(viewer, image)
    if in_grid or len(shown) != 2 or not set(shown) <= set(axes) or where is None:
        return None
    # Counted from the end, the matrix has one more row and column than the layer has axes.
    rows = to_world(viewer, view)[[axis - 1 for axis in reversed(shown)]]
    steps = np.column_stack([np.zeros(2), rows[:, [axis - 1 for axis in axes]]])[:, -3:]
    origin = rows[:, -1] + steps[:, where[0]] * where[1] - camera.center[:0:-1]
    vertical, horizontal = map(str, camera.orientation2d)
    zoom = camera.zoom * np.array([[1 if horizontal == "right" else -1], [1 if vertical == "down" else -1]])
    to_screen = zoom * np.column_stack([np.delete(steps, where[0], axis=1), origin])
    to_screen[:, 2] += np.array(size) / 2
    return Plane(*where, view.grid_shape, to_screen, size) if np.linalg.det(to_screen[:, :2]) else None


def upright_plane(view: View, axis: int, index: int, size: tuple[int, int], zoom: float, shift: np.ndarray) -> Plane:
    """At a `zoom` of 1 it just fits. `shift` moves its middle from the widget's, in pixels."""
    anatomy, spacing, shape = Anatomy.of(view), np.array(view.spacing), np.array(view.grid_shape)
    across_down = anatomy.upright(axis)[::-1]
    steps = np.zeros((2, 3))
    steps[(0, 1), across_down] = (spacing * anatomy.signs)[across_down]
    steps *= zoom * max(min(size / (spacing * shape)[across_down]), 1e-9)
    origin = np.array(size) / 2 + shift - steps @ (shape - 1) / 2
    return Plane(axis, index, view.grid_shape, np.column_stack([np.delete(steps, axis, axis=1), origin]), size)


def layer_index(view: View, frame: int, at: Sequence[Any]) -> tuple[Any, ...]:
    """From an index for each of the grid's three axes to one into the layer's array."""
    given = iter(at[-len(view.axes[0]) :])
    return tuple(next(given) if isinstance(one, slice) else one for one in view.place(min(frame, view.frames - 1)))


def brushed(plane: Plane, spacing: Sequence[float], start: np.ndarray, end: np.ndarray, size: int) -> list[np.ndarray]:
    """The voxels under a round brush that moves between two pixels. As in napari, its size counts the finer axis."""
    steps = np.take(spacing, plane.others) / np.take(spacing, plane.others).min()
    start, end, radius = np.rint(start), np.rint(end), size // 2 + 0.5
    low = np.maximum(np.minimum(start, end) - radius // steps, 0).astype(int)
    high = np.minimum(np.maximum(start, end) + radius // steps + 1, np.take(plane.shape, plane.others)).astype(int)
    pixels = np.indices(np.maximum(high - low, 0)).reshape(2, -1).T + low
    offsets, way = pixels - start, end - start
    along = np.clip(offsets @ way / (way @ way or 1), 0, 1)
    # In voxels too, or a thin brush would leave gaps between thick slices.
    gaps = offsets - along[:, None] * way
    under = (np.linalg.norm(gaps * steps, axis=1) <= radius) | (np.abs(gaps).max(axis=1, initial=0) <= 0.5)
    return list(np.insert(pixels[under], plane.axis, plane.index, axis=1).T)
