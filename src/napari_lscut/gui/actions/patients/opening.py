"""Opens a scan, with a choice where a folder holds several series."""

from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from napari.layers import Image, Layer
from psygnal import Signal

from napari_lscut._support.errors import SeveralSeriesError
from napari_lscut.gui.actions.layer_choices import LayerChoices
from napari_lscut.gui.actions.switching import Switching
from napari_lscut.gui.layers.reading import LayerData, read_scan
from napari_lscut.gui.state.model import State
from napari_lscut.gui.worker.chores import Chores
from napari_lscut.io import reading

Series = dict[Path, str]


def scan_or_series(path: Path, name: str | None = None) -> LayerData | Series:
    """On any thread."""
    try:
        return read_scan(path, name)
    except SeveralSeriesError as error:
        return reading.series_in(path) or {choice: choice.name for choice in error.choices}


class Opening:
    """`asking` comes with the series to choose from, and the function that takes the choice."""

    asking = Signal(dict, object)

    def __init__(self, viewer: Any, state: State, switching: Switching, choices: LayerChoices, chores: Chores) -> None:
        self._viewer, self._state, self._chores = viewer, state, chores
        self._switching, self._choices = switching, choices

    def open(self, path: Path, name: str | None = None) -> Future[Image | None]:
        def then(found: LayerData | Series) -> Image | None:
            if isinstance(found, dict):
                self.ask(found, lambda choice: self.open(choice, path.name))
                return None
            image = self.add(found)
            self._switching.follow(image)
            self._viewer.reset_view()
            return image

        return self._chores.run(f"Opening {path.name}", lambda: scan_or_series(path, name), then)

    def ask(self, series: Series, take: Callable[[Path], object]) -> None:
        self.asking.emit(series, take)

    def add(self, read: LayerData) -> Layer:
        with self._choices.paused():
            return self._viewer.add_layer(Layer.create(*read))
