"""One layer's voxels on the grid of another."""

from dataclasses import replace
from functools import reduce

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import whole_labels
from napari_lscut._support.notices import notice, unheard
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers.file_grid import WORLD_TO_RAS
from napari_lscut.gui.layers.view import GESTURES, NAMES, View
from napari_lscut.gui.state.models import Basis
from napari_lscut.io.geometry import place_image, place_labels
from napari_lscut.io.volume import Volume, hollow
from napari_lscut.work.gestures import FrameGestures, Gestures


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


def layer_shaped(image: View, other: View, kind: str, *, in_every_frame: bool = False) -> np.ndarray:
    """Every frame of `other`, placed in an array of the image layer's shape.

    One frame of strokes is not repeated, unless they are wanted `in_every_frame`.
    """
    other = other.beside(image)
    whole = np.zeros(image.shape, np.float32 if kind == "image" else other.data.dtype)
    for frame in range(other.frames if kind == "strokes" and not in_every_frame else image.frames):
        target = whole[image.place(frame)]
        target[...] = placed_on(image, other, frame, kind).reshape(target.shape)
    return whole


def frame_gestures(
    image: View, seeds: View, frame: int, *, as_channels: bool, by_label: bool
) -> tuple[np.ndarray, Gestures]:
    """The strokes and the other gestures that one frame is solved from.

    A frame with fewer than two labels borrows all from the nearest frame that has two. `by_label`, it keeps its own,
    and borrows each other label from the nearest frame that has it.
    """
    drawn: FrameGestures = seeds.metadata.get(GESTURES, {})
    if drawn and not seeds.has_grid_of(image):
        raise InputError(f"The boxes and lassos of {seeds.name} were drawn on another grid. Choose their own scan.")
    if seeds.frames == 1:
        return placed_on(image, seeds, frame, "strokes"), drawn.get(0, Gestures())
    if as_channels:
        strokes = np.maximum.reduce([placed_on(image, seeds, one, "strokes") for one in range(seeds.frames)])
        return strokes, reduce(Gestures.joined, drawn.values(), Gestures())

    def labels_of(other: int) -> set[int]:
        return {*count_labels(seeds.volume(other)), *drawn.get(other, Gestures()).labels}

    nearest_first = sorted(range(seeds.frames), key=lambda other: abs(other - frame))
    if not by_label:
        nearest_first = [next((other for other in nearest_first if len(labels_of(other)) > 1), frame)]
    strokes, found = np.zeros(image.grid_shape, seeds.data.dtype), set[int]()
    gestures = Gestures(cleared=drawn.get(frame, Gestures()).cleared)
    for other in nearest_first:
        if labels := labels_of(other) - found:
            if other != frame:
                notice("Frames that lack strokes use those of the nearest painted frame.")
            own, found = placed_on(image, seeds, other, "strokes"), found | labels
            strokes = np.where(np.isin(own, list(labels)) & (strokes == 0), own, strokes)
            polygons = drawn.get(other, Gestures()).polygons
            gestures = gestures.joined(Gestures(tuple(one for one in polygons if one.label in labels)))
    return strokes, gestures


@unheard()
def unsolved_frames(image: View, seeds: View, basis: Basis, *, as_channels: bool, by_label: bool) -> list[int]:
    """Those whose result answers other gestures than there are now."""
    then, unsolved = replace(image, data=basis.seeds), []
    for frame in range(1 if as_channels else image.frames):
        is_drawn = frame in basis.gestures or frame in seeds.metadata.get(GESTURES, {})
        if (
            is_drawn
            or then.volume(frame).any()
            or (seeds.frames == image.frames and seeds.volume(frame).any())
            or as_channels
        ):
            strokes, gestures = frame_gestures(image, seeds, frame, as_channels=as_channels, by_label=by_label)
            if not np.array_equal(strokes, then.volume(frame)) or gestures != basis.gestures.get(frame, Gestures()):
                unsolved.append(frame)
    return unsolved
