"""One layer's voxels on the grid of another."""

from dataclasses import replace

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import whole_labels
from napari_lscut._support.notices import notice, unheard
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers.file_grid import WORLD_TO_RAS
from napari_lscut.gui.layers.view import NAMES, View
from napari_lscut.io.geometry import place_image, place_labels
from napari_lscut.io.volume import Volume, hollow


def placed_on(image: View, other: View, frame: int, kind: str) -> np.ndarray:
    """`other` on the image's grid. `kind` is strokes, labels or image."""
    other = other.beside(image)
    if len(other.axes[0]) != len(image.axes[0]) and other.grid_shape != image.grid_shape:
        raise InputError(
            f"{other.name} is {len(other.axes[0])}D with the shape {other.shape}, and {image.name} has the shape "
            f"{image.shape}. Make the layer on the image's grid."
        )
    if other.frames not in (1, image.frames):
        raise InputError(
            f"{other.name} has {other.frames} frames and {image.name} has {image.frames}. They must agree."
        )
    data = other.volume(frame)
    data = data if kind == "image" else whole_labels(data, other.name)
    if image.as_opened and not image.recovered:  # readers differ in their worlds, and files do not
        other = other.with_grid(other.find_grid())
    by_files = image.as_opened and other.as_opened
    if by_files and image.known_grid and other.known_grid:
        source, like = other.known_grid.file_volume(data), image.known_grid.volume
    elif other.grid_shape == image.grid_shape and np.allclose(other.affine, np.eye(4)):
        if not np.allclose(image.affine, np.eye(4)):
            notice(f"{other.name} lacks the image's scale and position, so it is matched voxel by voxel.")
        return data
    else:
        source = Volume(data, WORLD_TO_RAS @ other.affine)
        like = Volume(hollow(image.grid_shape), WORLD_TO_RAS @ image.affine)
    if kind == "image":
        moved = place_image(source, like, other.name).data
    else:
        source = replace(source, names=dict(other.metadata.get(NAMES, {})))
        moved = place_labels(source, like, other.name, strokes=kind == "strokes").data
    return image.known_grid.layer_data(moved) if by_files and image.known_grid else moved


def layer_shaped(image: View, other: View, kind: str) -> np.ndarray:
    """Every frame of `other`, placed in an array of the image layer's shape."""
    other = other.beside(image)
    whole = np.zeros(image.shape, np.float32 if kind == "image" else other.data.dtype)
    for frame in range(other.frames if kind == "strokes" else image.frames):
        target = whole[image.place(frame)]
        target[...] = placed_on(image, other, frame, kind).reshape(target.shape)
    return whole


def frame_strokes(image: View, seeds: View, frame: int, *, as_channels: bool) -> np.ndarray:
    """A frame that has no strokes of its own borrows those of the nearest frame that has."""
    if seeds.frames > 1 and as_channels:
        return np.maximum.reduce([placed_on(image, seeds, one, "strokes") for one in range(seeds.frames)])
    nearest_first = sorted(range(seeds.frames), key=lambda other: abs(other - frame))
    source = (
        next((other for other in nearest_first if len(count_labels(seeds.volume(other))) > 1), frame)
        if seeds.frames > 1
        else frame
    )
    if source != frame:
        notice("Frames with fewer than two painted labels use the strokes of the nearest painted frame.")
    return placed_on(image, seeds, source, "strokes")


@unheard()
def unsolved_frames(image: View, seeds: View, solved: np.ndarray, *, as_channels: bool) -> list[int]:
    """Those whose result answers other strokes than there are now. `solved` has the image layer's shape."""
    then = replace(image, data=solved)
    return [
        frame
        for frame in range(image.frames)
        if (then.volume(frame).any() or (seeds.frames == image.frames and seeds.volume(frame).any()))
        and not np.array_equal(frame_strokes(image, seeds, frame, as_channels=as_channels), then.volume(frame))
    ]
