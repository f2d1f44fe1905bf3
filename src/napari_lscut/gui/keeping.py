"""Saving and reopening the widget's work, and the copy that outlives a crash."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import QObject, QTimer
from qtpy.QtWidgets import QWidget

from napari_lscut._support import files, notices
from napari_lscut._support.errors import InputError
from napari_lscut.gui import work_file
from napari_lscut.gui.layers import View, layer_shaped
from napari_lscut.gui.parts import ask_to_open, ask_to_save, button, row, stack
from napari_lscut.gui.work_file import Work

if TYPE_CHECKING:
    from napari_lscut.gui.widget import CutWidget

_AUTOSAVE_MS = 1000
_WORK_FILES = f"Saved work (*{work_file.ENDING})"


class Keeping(QObject):
    def __init__(self, widget: "CutWidget") -> None:
        super().__init__(widget)
        self._widget = widget
        self._thread = ThreadPoolExecutor(1, "lscut-autosave")
        self._copy: Path | None = None
        self._timer = QTimer(self, singleShot=True, interval=_AUTOSAVE_MS)
        self._timer.timeout.connect(lambda: widget.attempt(self._autosave, quiet=True))

    def actions(self) -> dict[str, Callable[[], object]]:
        attempt = self._widget.attempt
        return {"Save work…": lambda: attempt(self._ask_and_save), "Open work…": lambda: attempt(self._ask_and_open)}

    def note_edit(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def save(self, path: Path) -> list[str]:
        """Returns the choices that the file cannot hold."""
        widget = self._widget
        files.require_writable(path, [layer.source.path for layer in self._widget.viewer.layers if layer.source.path])
        work_file.write_work(path, self._snapshot()())
        self.discard_copy()
        unsaved = {
            "the box": isinstance(widget.mask.value, Shapes),
            "the extra channels": widget.advanced.channels(),
            "the layer to start from": widget.advanced.start.value is not None,
            "the choice of slice or frames": widget.scope.extent.currentIndex() == 1
            or widget.scope.frames.currentIndex(),
        }
        return [what for what, used in unsaved.items() if used]

    def discard_copy(self) -> None:
        self._timer.stop()
        if self._copy:
            self._thread.submit(self._copy.unlink, missing_ok=True).result()

    def open(self, path: Path) -> None:
        """Adds a new seeds layer, so that nothing in the viewer is overwritten."""
        widget, work = self._widget, work_file.read_work(path)
        image = self._find(work.image, Image, path)
        if image is None:
            raise InputError(
                f"These strokes were painted on {work.image['name']}, which is not open. Open it and try again."
            )
        if work.seeds.shape != View.of(image).shape:
            raise InputError(f"{path} is damaged: its strokes do not have its image's shape.")
        widget.image.value = image
        widget.mask.value = work.mask and self._find(work.mask, Image | Labels, path)
        widget.seeds.value = widget.painting.new_layer(image, work.seeds, work.names)
        widget.restore(work.settings, work.locked)
        widget.painting.paint_with(min(work.names, default=1))
        if work.mask and widget.mask.value is None:
            widget.say(f"The mask {work.mask['name']} is not open. Choose it again under Within.")

    def _ask_and_save(self) -> None:
        widget = self._widget
        if path := ask_to_save(widget, "Save work", widget.outputs.suggestion(f"work{work_file.ENDING}"), _WORK_FILES):
            left_out = self.save(path)
            widget.say(f"Saved {path.name}." + (f" It does not hold {', '.join(left_out)}." if left_out else ""))

    def _ask_and_open(self) -> None:
        if path := ask_to_open(self._widget, "Open work", _WORK_FILES):
            self.open(path)

    def _find(self, described: dict[str, Any], kinds: Any, beside: Path) -> Any:
        """The layer with these voxels, opened from its file if need be."""
        viewer = self._widget.viewer

        def match(layers: list[Any]) -> Any:
            alike = [
                layer
                for layer in layers
                if isinstance(layer, kinds) and work_file.checksum(View.of(layer)) == described["checksum"]
            ]
            return max(alike, key=lambda layer: layer.name == described["name"], default=None)

        found = match(list(viewer.layers))
        if found is None and described["path"]:
            places = [Path(described["path"]), beside.parent / Path(described["path"]).name]
            if place := next(filter(Path.exists, places), None):
                try:
                    return match(viewer.open(place, plugin=described["plugin"] or "napari-lscut"))
                except Exception as error:  # whatever that reader raises
                    raise InputError(f"Cannot open {place}: {error}. Open it yourself, and try again.") from error
        return found

    def _snapshot(self) -> Callable[[], Work]:
        """Takes what it needs of the layers now. The function that it returns may run on any thread."""
        widget = self._widget
        if widget.image.value is None or widget.seeds.value is None:
            raise InputError("There are no strokes to save yet.")
        image, seeds = View.of(widget.image.value), View.of(widget.seeds.value, copy=True)
        names, settings, locked = dict(widget.table.names), widget.settings(), widget.locked
        sources = [
            (View.of(layer), layer.source.reader_plugin) if isinstance(layer, Image | Labels) else None
            for layer in (widget.image.value, widget.mask.value)
        ]

        def work() -> Work:
            placed = layer_shaped(image, seeds, "strokes")
            described = [source and work_file.describe(*source) for source in sources]
            return Work(placed, names, settings, described[0] or {}, described[1], locked)

        return work

    def _autosave(self) -> Future[None] | None:
        if not self._widget.painting.counts:
            return None
        work = self._snapshot()
        self._copy = path = work_file.recovery_path(self)

        def write() -> None:
            with notices.sent_to(lambda message: None):
                work_file.write_work(path, work())

        return self._thread.submit(write)


class RecoveryBar(QWidget):
    """Shown while there are strokes that a crash left behind."""

    def __init__(self, widget: "CutWidget") -> None:
        super().__init__(widget)
        self._widget = widget
        self.button = button(
            "Recover strokes", "napari ended before these strokes were saved.", lambda: widget.attempt(self._recover)
        )
        stack(self, 0, row(self.button, button("Discard", "Delete the unsaved strokes.", self._discard), stretch=0))
        self._look()

    def _look(self) -> None:
        self._orphans = work_file.orphaned_recoveries()
        self.setVisible(bool(self._orphans))

    def _recover(self) -> None:
        self._widget.keeping.open(self._orphans[0])
        self._discard()

    def _discard(self) -> None:
        self._orphans[0].unlink(missing_ok=True)
        self._look()
