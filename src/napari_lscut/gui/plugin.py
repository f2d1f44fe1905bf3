"""The reader, the writer and the samples that the manifest declares."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_lscut._support import files, notices
from napari_lscut._support.errors import OutputError
from napari_lscut._support.label_values import count_labels, whole_labels
from napari_lscut.gui.file_grid import REVERSED, FileGrid, scale_and_translate, shown
from napari_lscut.gui.layers import GRID, NAMES, View, colormap, unwrapped
from napari_lscut.io import formats
from napari_lscut.io.label_tables import table_beside, table_to_write, write_names
from napari_lscut.io.samples import sample
from napari_lscut.io.volume import Label, Volume

LayerData = tuple[np.ndarray, dict[str, Any], str]


def get_reader(path: str | Sequence[str]) -> Callable[[str | Sequence[str]], list[LayerData]] | None:
    paths = _paths(path)
    if all(_is_ours(one) for one in paths):
        return read_layers
    return None


def read_layers(path: str | Sequence[str]) -> list[LayerData]:
    from napari_lscut.io.dicom import SeveralSeriesError

    layers, seen = [], set[Path]()
    with _notices_shown():
        for one in _paths(path):
            try:
                if one not in seen:  # many files of one DICOM series make one layer
                    seen.update(formats.files_of(one))
                    layers.append(layer_data(formats.read_either(one), table_beside(one).stem))
            except SeveralSeriesError as error:
                notices.notice(f"{one} holds {len(error.choices)} series, and each is a layer. Which one is wanted?")
                layers += read_layers(list(map(str, error.choices)))
    return layers


def layer_data(volume: Volume, name: str, **options: Any) -> LayerData:
    data, grid = shown(volume)
    scale, translate = scale_and_translate(grid)
    if data.ndim == 4 and not volume._is_colour:
        data, scale, translate = np.moveaxis(data, 3, 0), np.r_[1, scale], np.r_[0, translate]
    elif len(data) == 1:
        data, scale, translate = data[0], scale[1:], translate[1:]
    options |= {"name": name, "scale": scale, "translate": translate, "metadata": {GRID: grid}}
    if not volume._is_labels:
        return np.ascontiguousarray(data), options | {"rgb": volume._is_colour}, "image"
    options["metadata"][NAMES] = dict(volume.names)
    options["colormap"] = colormap(dict.fromkeys(count_labels(data), Label("")) | volume.names)
    return np.array(data, order="C"), options, "labels"


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    from napari import current_viewer
    from napari.layers import Image, Labels

    names = ("name", "scale", "translate", "rotate", "shear", "affine", "units", "metadata", "multiscale", "rgb")
    kind = Image if "contrast_limits" in attributes else Labels
    layer = kind(data, **{name: attributes[name] for name in names if name in attributes})
    viewer = current_viewer()
    with _notices_shown():
        save_layer(Path(path), layer, [] if viewer is None else list(unwrapped(viewer).layers))
    return [path]


def save_layer(path: Path, layer: Any, others: Sequence[Any]) -> None:
    """With the header of the file that the layer came from, or that one of the `others` beneath it did."""
    from napari.layers import Image, Labels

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
    formats.write_volume(path, replace(volume, names=names, _is_labels=is_labels))
    if names and (table := table_to_write(path)):
        write_names(table, names)


def brain_sample() -> list[LayerData]:
    return [
        layer_data(formats.read_image(sample("brain_t1")), "brain"),
        layer_data(formats.read_labels(sample("brain_mask")), "brain mask", visible=False),
        layer_data(formats.read_labels(sample("brain_seeds")), "brain seeds"),
    ]


def ellipses_sample() -> list[LayerData]:
    return [
        layer_data(formats.read_image(sample("ellipses_image")), "ellipses"),
        layer_data(formats.read_labels(sample("ellipses_truth")), "ellipses truth", visible=False),
        layer_data(formats.read_labels(sample("ellipses_seeds")), "ellipses seeds"),
    ]


def brainweb_sample() -> list[LayerData]:
    from napari_lscut.io.brainweb import Request, brain_only, fetch

    image, truth = fetch(Request())
    mask = replace(truth, data=(brain_only(truth.data) > 0).view(np.uint8), names={})
    return [
        layer_data(image, "BrainWeb T1"),
        layer_data(truth, "BrainWeb truth", visible=False),
        layer_data(mask, "BrainWeb brain mask", visible=False),
    ]


def _after_moving(view: View, grid: FileGrid, beneath: list[View]) -> FileGrid:
    """A file with no position takes the scale that the user set. Any other keeps its own geometry."""
    if not grid.volume._placed:
        stretch = np.linalg.norm(view.physical_affine()[:3, :3], axis=0) / np.linalg.norm(grid.affine[:3, :3], axis=0)
        affine = grid.volume.affine * [*(np.abs(grid.to_file[:3, :3]) @ stretch), 1]
        return replace(
            grid,
            volume=replace(grid.volume, affine=affine, _header=None if (stretch != 1).any() else grid.volume._header),
        )
    if beneath and all(image.known_grid for image in beneath):
        notices.notice(f"{view.name} was moved or rescaled in the viewer. It is saved with its file's own geometry.")
    return grid


def _grid_of_transforms(view: View) -> FileGrid:
    """For a layer with no file behind it. Our reader puts such a file back where the layer was."""
    hollow = np.broadcast_to(np.uint8(0), view.grid_shape[::-1])
    return FileGrid(Volume(hollow, view.physical_affine() @ REVERSED), REVERSED, view.grid_shape)


def _paths(path: str | Sequence[str]) -> list[Path]:
    return [Path(one) for one in path] if isinstance(path, list | tuple) else [Path(str(path))]


def _is_ours(path: Path) -> bool:
    if not path.is_dir():
        return formats.format_of(path) is not None
    return any(formats.format_of(file) == "DICOM" for file in sorted(path.iterdir())[:20] if file.is_file())


@contextmanager
def _notices_shown() -> Iterator[None]:
    if "napari.utils.notifications" not in sys.modules:
        yield
        return
    from napari.utils.notifications import show_warning

    said: list[str] = []
    with notices.collected(said):
        yield
    for message in dict.fromkeys(said):
        show_warning(message)
