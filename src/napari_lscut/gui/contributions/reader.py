"""The reader. It decides cheaply, and loads neither napari nor Qt for a file that it declines."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError, SeveralSeriesError
from napari_lscut.gui.contributions.notifications import notices_shown
from napari_lscut.gui.layers.reading import LayerData, layer_data
from napari_lscut.gui.layers.view import GRID, unwrapped
from napari_lscut.io import reading, registry
from napari_lscut.io.label_tables import table_beside

_SERIES = "lscut_series_files"
_NO_LAYER: Any = [(None,)]  # as napari wants it said
_PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".npy")


def get_reader(path: str | Sequence[str]) -> Callable[[str | Sequence[str]], list[LayerData]] | None:
    """napari offers us for every folder before it asks, so we read any that it could read itself."""
    if all(registry.is_recognised(one) or (one.is_dir() and (_files_in(one) or _is_zarr(one))) for one in _paths(path)):
        return read_layers
    return None


def read_layers(path: str | Sequence[str]) -> list[LayerData]:
    layers, seen = [], set[Path]()
    with notices_shown():
        for one in _paths(path):
            try:
                if one.is_dir() and not registry.is_recognised(one):
                    layers += _read_loose_files(one)
                elif one not in seen and not _is_open_already(one):  # many files of one DICOM series make one layer
                    seen.update(parts := reading.files_of(one))
                    layers.append(layer_data(reading.read_either(one, _scan_on_top()), table_beside(one).stem))
                    if len(parts) > 2 and one.is_file():
                        layers[-1][1]["metadata"][_SERIES] = frozenset(parts) - {one}
            except SeveralSeriesError as error:
                notices.notice(f"{one} holds {len(error.choices)} series, and each is a layer. Which one is wanted?")
                layers += read_layers(list(map(str, error.choices)))
            except InputError:
                # Files that looked like one volume's slices or masks, and are not.
                if not (
                    one.is_dir() and registry.is_recognised(one) and (_files_in(one) or _is_zarr(one))
                ) or _is_dicom(one):
                    raise
                layers += _read_loose_files(one)
    return layers or _NO_LAYER


def _is_dicom(folder: Path) -> bool:
    return registry.format_of(folder) is registry.DICOM


def _is_zarr(folder: Path) -> bool:
    return folder.suffix == ".zarr"


def _files_in(folder: Path) -> list[Path]:
    try:
        paths = registry.in_natural_order(registry.visible_files(folder))
    except OSError:
        return []
    return [path for path in paths if path.suffix.lower() in _PICTURES or registry.format_named(path)]


def _read_loose_files(folder: Path) -> list[LayerData]:
    """Pictures go to napari's own reader: as one stack if they can, as it would take them without us."""
    from napari_builtins.io import napari_get_reader

    if _is_zarr(folder):
        return napari_get_reader(str(folder))(str(folder))
    paths = _files_in(folder)
    pictures = [str(path) for path in paths if path.suffix.lower() in _PICTURES]
    layers = [
        layer for path in paths if str(path) not in pictures for layer in read_layers(str(path)) if layer[0] is not None
    ]
    groups = (
        {folder.name: pictures}
        if len(set(map(_shape_of, pictures))) == 1
        else {Path(one).stem: [one] for one in pictures}
    )
    for name, group in groups.items():
        layers += [(data, {"name": name}, "image") for data, *_ in napari_get_reader(group)(group)]
    return layers


def _shape_of(picture: str) -> tuple[int, ...]:
    import imageio.v3 as imageio
    import numpy as np

    try:
        return np.load(picture, "r").shape if picture.lower().endswith(".npy") else imageio.improps(picture).shape
    except Exception as error:  # whatever its library raises
        raise InputError(f"{picture} is truncated or damaged. Copy it again, or move it out of the folder.") from error


def _is_open_already(path: Path) -> bool:
    """napari asks for each of the files that were dropped together, one at a time."""
    return any(path in layer.metadata.get(_SERIES, ()) for layer in _open_layers()[-8:])


def _scan_on_top() -> Any:
    """Contours have no grid of their own."""
    scans = [layer.metadata[GRID] for layer in _open_layers() if hasattr(layer, "rgb") and layer.metadata.get(GRID)]
    return scans[-1].volume if scans else None


def _open_layers() -> list[Any]:
    viewer = sys.modules["napari.viewer"].current_viewer() if "napari.viewer" in sys.modules else None
    return [] if viewer is None else list(unwrapped(viewer).layers)


def _paths(path: str | Sequence[str]) -> list[Path]:
    return [Path(one) for one in path] if isinstance(path, list | tuple) else [Path(str(path))]
