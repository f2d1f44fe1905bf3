"""A layer as a file, with the geometry of the scan that it came from."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels

from napari_lscut._support import files, notices
from napari_lscut._support.errors import OutputError
from napari_lscut._support.label_values import whole_labels
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers.file_grid import REVERSED, FileGrid
from napari_lscut.gui.layers.view import NAMES, View
from napari_lscut.io import writing
from napari_lscut.io.label_tables import table_to_write, write_names
from napari_lscut.io.volume import Volume


def save_layer(path: Path, layer: Any, others: Sequence[Any]) -> None:
    """With the header of the file that the layer came from, or that one of the `others` beneath it did."""
    view = View.of(layer)
    images = [View.of(other) for other in others if isinstance(other, Image)]
    is_labels = isinstance(layer, Labels)
    if is_labels:
        files.require_writable(path, [image.path for image in images if image.path])
    beneath = [
        image for image in images if image.grid_shape == view.grid_shape and np.allclose(image.affine, view.affine)
    ]
    grids = [grid for grid in ([view.known_grid] if view.known_grid else map(View.find_grid, beneath)) if grid]
    if any(not np.allclose(grid.affine, grids[0].affine, atol=1e-3) for grid in grids):
        raise OutputError(
            f"{view.name} lies on several scans whose files are placed differently. Close all but its own."
        )
    grid = grids[0] if grids else _grid_of_transforms(view)
    if not grids and any(image.path for image in beneath):
        notices.notice(f"The scan's file no longer matches its layer, so {view.name} is placed as the viewer shows it.")
    if view.known_grid is grid and not view.as_opened:
        grid = _after_moving(view, grid, beneath)
    frames = [view.volume(frame) for frame in range(view.frames)]
    data = frames[0] if len(frames) == 1 else np.stack(frames, axis=3)
    volume = grid.file_volume(whole_labels(data, view.name) if is_labels else data)
    present = count_labels(volume.data) if is_labels else {}
    names = {value: label for value, label in view.metadata.get(NAMES, {}).items() if value in present}
    writing.write_volume(path, replace(volume, names=names, traits=replace(volume.traits, is_labels=is_labels)))
    if names and (table := table_to_write(path)):
        write_names(table, names)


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
    hollow = np.broadcast_to(np.uint8(0), view.grid_shape[::-1])
    return FileGrid(Volume(hollow, view.physical_affine() @ REVERSED), REVERSED, view.grid_shape)
