"""A layer as a file, with the geometry of the scan that it came from."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_lscut._support import files, notices
from napari_lscut._support.errors import OutputError
from napari_lscut._support.label_values import whole_labels
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers.file_grid import OPENED, REVERSED, FileGrid
from napari_lscut.gui.layers.view import NAMES, ONE_VOLUME, View
from napari_lscut.io import writing
from napari_lscut.io.label_tables import table_to_write, write_names
from napari_lscut.io.volume import Volume, hollow


def images_among(layers: Sequence[Any]) -> list[View]:
    return [View.of(layer) for layer in layers if isinstance(layer, Image)]


def save_layer(path: Path, view: View, images: Sequence[View], *, is_labels: bool = True) -> None:
    """With the header of the file that the layer came from, or that one of the `images` beneath it did."""
    if is_labels:
        files.require_writable(path, [image.path for image in images if image.path])
    volume = volume_to_save(view, images, is_labels=is_labels, as_shown=path.suffix.lower() in (".tif", ".tiff"))
    writing.write_volume(path, volume)
    if volume.names and (table := table_to_write(path)):
        write_names(table, volume.names)


def volume_to_save(view: View, images: Sequence[View], *, is_labels: bool = True, as_shown: bool = False) -> Volume:
    view = next((view.beside(image) for image in images if image.shape == view.shape and image.frames > 1), view)
    grid = grid_to_save(view, images)
    if as_shown:
        grid = _as_shown(grid)
    frames = [view.volume(frame) for frame in range(view.frames)]
    if view.metadata.get(ONE_VOLUME) and all(np.array_equal(frame, frames[0]) for frame in frames[1:]):
        del frames[1:]
    data = frames[0] if len(frames) == 1 else np.stack(frames, axis=3)
    return volume_of(view, grid, whole_labels(data, view.name) if is_labels else data, is_labels=is_labels)


def volume_of(view: View, grid: FileGrid, data: np.ndarray, *, is_labels: bool = True) -> Volume:
    volume, present = grid.file_volume(data), count_labels(data) if is_labels else {}
    names = {value: label for value, label in view.metadata.get(NAMES, {}).items() if value in present}
    return replace(volume, names=names, traits=replace(volume.traits, is_labels=is_labels))


def grid_to_save(view: View, images: Sequence[View]) -> FileGrid:
    beneath = [
        image
        for image in images
        if image.grid_shape == view.grid_shape and np.allclose(image.affine, view.beside(image).affine)
    ]
    own = view.grid_at_hand
    grids = [own] if own else list(filter(None, map(View.find_grid, beneath)))
    if not _agree(grids):
        raise OutputError(
            f"{view.name} lies on several scans whose files are placed differently. Close all but its own."
        )
    if grids:
        return _after_moving(view, grids[0], beneath) if view.known_grid and not view.as_opened else grids[0]
    # A layer without transforms tells nothing of where it came from.
    closed = [] if np.allclose(view.affine, np.eye(4)) else list(filter(view.lies_as_read, list(OPENED)))
    if closed and _agree(closed) and not beneath:
        return closed[-1]
    notices.notice(
        f"The place of {view.name} in the scanner is unknown, so it is saved as the viewer shows it, and may not lie "
        "on its scan in other programs. If the scan has a file, open that and save again."
    )
    return _grid_of_transforms(view)


def _agree(grids: Sequence[FileGrid]) -> bool:
    return all(np.allclose(grid.affine, grids[0].affine, atol=1e-3) for grid in grids)


def _as_shown(grid: FileGrid) -> FileGrid:
    """Other readers of TIFF know no affine, and show the pages as they are stored."""
    traits = replace(grid.volume.traits, header=None, rival_affine=None)
    if not traits.placed:  # so it is shown as it is stored
        return grid
    return FileGrid(Volume(hollow(grid.shape[::-1]), grid.affine @ REVERSED, traits=traits), REVERSED, grid.shape)


def _after_moving(view: View, grid: FileGrid, beneath: list[View]) -> FileGrid:
    """A file with no position takes the scale that the user set. Any other keeps its own geometry."""
    if not grid.volume.traits.placed:
        stretch = np.linalg.norm(view.physical_affine()[:3, :3], axis=0) / np.linalg.norm(grid.affine[:3, :3], axis=0)
        affine = grid.volume.affine * [*(np.abs(grid.to_file[:3, :3]) @ stretch), 1]
        traits = replace(grid.volume.traits, header=None) if (stretch != 1).any() else grid.volume.traits
        return replace(grid, volume=replace(grid.volume, affine=affine, traits=traits))
    if beneath and all(image.known_grid for image in beneath):
        notices.notice(f"{view.name} was moved or rescaled in the viewer. It is saved with its file's own geometry.")
    return grid


def _grid_of_transforms(view: View) -> FileGrid:
    """For a layer with no file behind it. Our reader puts such a file back where the layer was."""
    return FileGrid(Volume(hollow(view.grid_shape[::-1]), view.physical_affine() @ REVERSED), REVERSED, view.grid_shape)
