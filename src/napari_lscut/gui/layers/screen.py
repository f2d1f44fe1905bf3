"""Which of an image's voxels the viewer shows."""

from typing import Any

import numpy as np

from napari_lscut.gui.layers.view import View


def current_frame(viewer: Any, image: Any) -> int:
    view = View.of(image)
    return (
        0 if view.axes[1] is None else int(np.clip(_voxel_on_screen(viewer, image)[view.axes[1]], 0, view.frames - 1))
    )


def visible_slice(viewer: Any, image: Any) -> tuple[int, int] | None:
    """The axis and index of the slice on screen, whichever way the view is rolled or the image turned."""
    view, dims = View.of(image), viewer.dims
    axes = view.axes[0]
    hidden = [axis - dims.ndim for axis in dims.not_displayed if axis - dims.ndim in axes]
    if len(axes) < 3 or len(hidden) != 1:
        return None
    axis = int(
        np.abs(
            np.linalg.inv(view.affine[:3, :3])[:, axes.index(hidden[0])] * np.linalg.norm(view.affine[:3, :3], axis=0)
        ).argmax()
    )
    index = int(_voxel_on_screen(viewer, image)[axes[axis]])
    return (axis, index) if 0 <= index < view.grid_shape[axis] else None


def go_to(viewer: Any, image: Any, voxel: tuple[int, ...]) -> None:
    """Shows the slice through a voxel of the image's grid, with that voxel in the middle."""
    dims = viewer.dims
    axes = View.of(image).axes[0]
    place = _voxel_on_screen(viewer, image)
    place[axes] = voxel[-len(axes) :]
    world = np.array(dims.point, float)
    world[-image.ndim :] = image.data_to_world(place)
    dims.point = tuple(world)
    viewer.camera.center = tuple(world[list(dims.displayed)])


def _voxel_on_screen(viewer: Any, image: Any) -> np.ndarray:
    return np.rint(image.world_to_data(viewer.dims.point)).astype(int)
