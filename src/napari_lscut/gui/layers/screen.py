"""Which of an image's voxels the viewer shows. The crosshair is napari's own point, which has every axis."""

import inspect
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from napari_lscut.gui.layers.view import View, millimetres_of, unit_ratios


def current_frame(viewer: Any, image: Any) -> int:
    view = View.of(image)
    time = view.axes[1]
    return 0 if time is None else int(np.clip(_voxel_on_screen(viewer, view)[time], 0, view.frames - 1))


def visible_slice(viewer: Any, image: Any) -> tuple[int, int] | None:
    """The axis and index of the slice on screen, whichever way the view is rolled or the image turned."""
    view, dims = View.of(image), viewer.dims
    axes = view.axes[0]
    hidden = [axis - dims.ndim for axis in dims.not_displayed if axis - dims.ndim in axes]
    if len(axes) < 3 or len(hidden) != 1:
        return None
    axis = int(axes_along(view)[axes.index(hidden[0])])
    index = int(_voxel_on_screen(viewer, view)[axes[axis]])
    return (axis, index) if 0 <= index < view.grid_shape[axis] else None


def axes_along(view: View) -> np.ndarray:
    """For each of the world's three axes, the grid's axis that runs most nearly along it."""
    turn = view.affine[:3, :3]
    return np.abs(np.linalg.inv(turn) * np.linalg.norm(turn, axis=0)[:, None]).argmax(axis=0)


def crosshair(viewer: Any, view: View) -> tuple[int, ...]:
    """The nearest voxel of the image's grid."""
    voxel = np.r_[0, _voxel_on_screen(viewer, view)[view.axes[0]]][-3:]
    return tuple(np.clip(voxel, 0, np.array(view.grid_shape) - 1).tolist())


def move_crosshair(viewer: Any, image: Any, voxel: ArrayLike) -> None:
    view, world = View.of(image), np.array(viewer.dims.point, float)
    axes, place = view.axes[0], _voxel_on_screen(viewer, view)
    place[axes] = np.clip(np.rint(voxel), 0, np.array(view.grid_shape) - 1)[-len(axes) :]
    world[-image.ndim :] = (to_world(viewer, view) @ [*place, 1])[:-1]
    viewer.dims.point = tuple(world)


def go_to(viewer: Any, image: Any, voxel: ArrayLike) -> None:
    """Shows the slice through a voxel of the image's grid, with that voxel in the middle."""
    move_crosshair(viewer, image, voxel)
    camera_of(viewer).center = tuple(viewer.dims.point[axis] for axis in viewer.dims.displayed)


def show_labels(viewer: Any, image: Any, labels: np.ndarray) -> None:
    """Brings the planes to the slices that hold most of them."""
    view = View.of(image)
    found = labels[view.place(0)].reshape(view.grid_shape) != 0
    if found.any():
        sizes = (np.count_nonzero(found, axis=others) for others in ((1, 2), (0, 2), (0, 1)))
        move_crosshair(viewer, image, [one.argmax() for one in sizes])


def show_frame(viewer: Any, image: Any, frame: int) -> None:
    view = View.of(image)
    if (time := view.axes[1]) is not None:
        place = _voxel_on_screen(viewer, view)
        place[time] = frame
        viewer.dims.set_point(viewer.dims.ndim + time, (to_world(viewer, view) @ [*place, 1])[time - 1])


def own_ranges(viewer: Any, image: Any) -> np.ndarray:
    """The first and the last place, and the step, along each of its axes: as the sliders are with no other layer."""
    ratios = unit_ratios(millimetres_of(image.units), millimetres_of(getattr(viewer.dims, "units", None) or ()))
    return np.column_stack([*image.extent.world, np.abs(image.extent.step)]) * ratios[:, None]


def fit_camera(viewer: Any, image: Any) -> None:
    """To this image, wherever the other layers lie."""
    # napari fits chosen layers from 0.9 on, and fails on one with fewer axes than the viewer.
    if image.ndim == viewer.dims.ndim and "layers" in inspect.signature(viewer.reset_view).parameters:
        viewer.reset_view(layers=[image])
        return
    viewer.reset_view()
    shown = [axis - viewer.dims.ndim for axis in viewer.dims.displayed]
    if -min(shown) <= image.ndim:
        (first, last, step), camera = own_ranges(viewer, image)[shown].T, camera_of(viewer)
        camera.zoom *= max(min(np.ptp(viewer.layers.extent.world[:, shown], axis=0) / (last - first + step)), 1)
        camera.center = tuple((first + last) / 2)


def to_world(viewer: Any, view: View) -> np.ndarray:
    """From the layer's voxels to the viewer's world, whose unit is the smallest of all its layers'."""
    units = getattr(viewer.dims, "units", None)
    return view.matrix * np.r_[unit_ratios(view.millimetres, millimetres_of(units or ())), 1][:, None]


def camera_of(viewer: Any) -> Any:
    """napari 0.9 moved it."""
    return getattr(viewer, "scene", viewer).camera


def _voxel_on_screen(viewer: Any, view: View) -> np.ndarray:
    point = np.r_[np.zeros(len(view.shape)), viewer.dims.point, 1][-len(view.shape) - 1 :]
    return np.rint(np.linalg.solve(to_world(viewer, view), point)[:-1]).astype(int)
