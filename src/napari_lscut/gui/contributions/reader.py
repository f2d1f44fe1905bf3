"""The reader. It decides cheaply, and loads neither napari nor Qt."""

from collections.abc import Callable, Sequence
from pathlib import Path

from napari_lscut._support import notices
from napari_lscut._support.errors import SeveralSeriesError
from napari_lscut.gui.contributions.notifications import notices_shown
from napari_lscut.gui.layers.reading import LayerData, layer_data
from napari_lscut.io import reading, registry
from napari_lscut.io.label_tables import table_beside


def get_reader(path: str | Sequence[str]) -> Callable[[str | Sequence[str]], list[LayerData]] | None:
    paths = _paths(path)
    if all(registry.is_recognised(one) for one in paths):
        return read_layers
    return None


def read_layers(path: str | Sequence[str]) -> list[LayerData]:
    layers, seen = [], set[Path]()
    with notices_shown():
        for one in _paths(path):
            try:
                if one not in seen:  # many files of one DICOM series make one layer
                    seen.update(reading.files_of(one))
                    layers.append(layer_data(reading.read_either(one), table_beside(one).stem))
            except SeveralSeriesError as error:
                notices.notice(f"{one} holds {len(error.choices)} series, and each is a layer. Which one is wanted?")
                layers += read_layers(list(map(str, error.choices)))
    return layers


def _paths(path: str | Sequence[str]) -> list[Path]:
    return [Path(one) for one in path] if isinstance(path, list | tuple) else [Path(str(path))]
