"""Opens a scan, with a choice where a folder holds several series, or a segmentation of it."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

from napari.layers import Labels, Layer
from psygnal import Signal

from napari_lscut._support.errors import InputError, SeveralSeriesError
from napari_lscut.gui.actions.layer_choices import LayerChoices
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.actions.scan_switcher import ScanSwitcher
from napari_lscut.gui.layers.new_layers import transforms_of
from napari_lscut.gui.layers.reading import LayerData, read_scan_or_labels, read_segmentation
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.state.models import OPENING, ScanModel, StatusModel
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.io import reading

Series = dict[Path, str]


def layer_or_series(path: Path, read: Callable[[Path], LayerData]) -> LayerData | Series:
    """On any thread."""
    try:
        return read(path)
    except SeveralSeriesError as error:
        return reading.series_in(path) or {choice: choice.name for choice in error.choices}


class FileOpener:
    """`asking` comes with the series to choose from, and the function that takes the choice.

    `opened` follows a scan. It comes alone, whereas a dropped scan or a sample may have seeds and a mask behind it.
    """

    asking = Signal(dict, object)
    opened = Signal()

    def __init__(
        self,
        viewer: Any,
        scan: ScanModel,
        status: StatusModel,
        switcher: ScanSwitcher,
        choices: LayerChoices,
        results: ResultLayers,
        tasks: BackgroundTasks,
    ) -> None:
        self._viewer, self._scan, self._status, self._tasks = viewer, scan, status, tasks
        self._switcher, self._choices, self._results = switcher, choices, results

    def open(self, path: Path, name: str | None = None) -> Future[Layer | None]:
        def then(found: LayerData | Series) -> Layer | None:
            if isinstance(found, dict):
                self.ask(found, lambda choice: self.open(choice, path.name))
                return None
            if found[2] == "image":
                self._switcher.follow(layer := self.add(found))
                self.opened.emit()
                return layer
            self._results.add(layer := Layer.create(*found))
            told = (
                "They are shown over the scan. To correct them, use Open ▸ Segmentation."
                if self._scan.image is not None
                else "Open their scan too."
            )
            self._status.say(f"{path.name} holds labels. {told}")
            return layer

        image = self._scan.image
        read = partial(read_scan_or_labels, name=name, scan=None if image is None else View.of(image).known_grid)
        return self._tasks.run(f"{OPENING} {path.name}", lambda: layer_or_series(path, read), then)

    def open_segmentation(self, path: Path, then: Callable[[Labels], object] | None = None) -> Future[Labels]:
        """It is shown over the scan, or else `then` gets the layer, which is not in the viewer yet."""
        if (image := self._scan.image) is None:
            raise InputError("A segmentation lies on a scan. Open the scan first.")

        def show(read: LayerData) -> Labels:
            if self._scan.image is not image:
                raise InputError(f"{image.name} is no longer the scan in hand. Open {path.name} again.")
            layer = Labels(read[0], **read[1])
            if then:
                then(layer)
            else:
                with self._choices.paused():
                    self._results.add(layer)
                self._status.say(f"{path.name} is shown over the scan.")
            return layer

        return self._tasks.run(
            f"{OPENING} {path.name}", partial(read_segmentation, path, View.of(image), transforms_of(image)), show
        )

    def ask(self, series: Series, take: Callable[[Path], object]) -> None:
        self.asking.emit(series, take)

    def add(self, read: LayerData) -> Layer:
        with self._choices.paused():
            return self._viewer.add_layer(Layer.create(*read))
