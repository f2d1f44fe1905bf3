"""Saving and reopening the work, and the copy that outlives a crash."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import QObject, QTimer

from napari_lscut._support import files, notices
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut.gui.actions.painting import Painting
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.layers.placing import layer_shaped
from napari_lscut.gui.layers.points import seeds_view
from napari_lscut.gui.layers.view import View, checksum
from napari_lscut.gui.state.basis import Basis
from napari_lscut.gui.state.model import State
from napari_lscut.gui.state.recovery import orphaned_recoveries, recovery_path
from napari_lscut.gui.state.work_file import Work, read_work, write_work

_AUTOSAVE_MS = 1000


class SavedWork(QObject):
    def __init__(self, viewer: Any, state: State, painting: Painting, results: ResultLayers, owner: QObject) -> None:
        super().__init__(owner)
        self._viewer, self._state, self._painting, self._results = viewer, state, painting, results
        self._thread = ThreadPoolExecutor(1, "lscut-autosave")
        self._copy: Path | None = None
        self._timer = QTimer(self, singleShot=True, interval=_AUTOSAVE_MS)
        self._timer.timeout.connect(self._autosave)
        state.edited.connect(self._note_edit)
        state.restyled.connect(self._note_edit)
        state.events.held.connect(self._note_edit)
        state.events.basis.connect(self._note_edit)
        state.recoverable = tuple(orphaned_recoveries())

    def save(self, path: Path) -> None:
        state = self._state
        files.require_writable(path, [layer.source.path for layer in self._viewer.layers if layer.source.path])
        write_work(path, self._snapshot()())
        self.discard_copy()
        unsaved = {
            "the box": isinstance(state.mask, Shapes),
            "the extra channels": bool(state.channels),
            "the layer to start from": state.start is not None,
            "the choice of slice or frames": state.scope == "slice on screen" or state.frames != "current",
        }
        left_out = ", ".join(what for what, used in unsaved.items() if used)
        state.say(f"Saved {path.name}." + (f" It does not hold {left_out}." if left_out else ""))

    def open(self, path: Path) -> None:
        """Adds a new seeds layer, so that nothing in the viewer is overwritten."""
        state, work = self._state, read_work(path)
        image = self._find(work.image, Image, path)
        if image is None:
            raise InputError(
                f"These strokes were painted on {work.image['name']}, which is not open. Open it and try again."
            )
        if work.seeds.shape != View.of(image).shape:
            raise InputError(f"{path} is damaged: its strokes do not have its image's shape.")
        live, state.live = state.live, False  # or a fresh preview would hide the saved result
        state.image = image
        state.mask = work.mask and self._find(work.mask, Image | Labels, path)
        self._painting.new_seeds(work.seeds, work.names)
        state.restore(work.settings, work.locked)
        state.held = work.held
        if work.result is not None:
            self._results.reopen(work.result.copy(), work.solved)
            state.basis = None if work.solved is None else Basis(work.solved, work.result)
        state.live = live
        self._painting.paint_with(min(work.names, default=1))
        if work.mask and state.mask is None:
            state.say(f"The mask {work.mask['name']} is not open. Choose it again under Within.")

    def recover(self) -> None:
        self.open(self._state.recoverable[0])
        self.discard_recoverable()

    def discard_recoverable(self) -> None:
        self._state.recoverable[0].unlink(missing_ok=True)
        self._state.recoverable = tuple(orphaned_recoveries())

    def discard_copy(self) -> None:
        self._timer.stop()
        if self._copy:
            self._thread.submit(self._copy.unlink, missing_ok=True).result()

    def _note_edit(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _find(self, described: dict[str, Any], kinds: Any, beside: Path) -> Any:
        """The layer with these voxels, opened from its file if need be."""
        viewer = self._viewer

        def match(layers: list[Any]) -> Any:
            alike = [
                layer
                for layer in layers
                if isinstance(layer, kinds) and checksum(View.of(layer)) == described["checksum"]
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
        state = self._state
        if state.image is None or state.seeds is None:
            raise InputError("There are no strokes to save yet.")
        image, seeds = View.of(state.image), seeds_view(state.seeds, state.image)
        names, settings, locked = dict(state.names), state.settings(), state.locked_voxels
        latest, held = self._results.latest(), state.held
        # A result for one slice is nothing to go on correcting in the whole volume.
        basis = None if state.scope == "slice on screen" else state.basis
        shown = np.array(latest.data) if not basis and latest is not None and latest.data.shape == image.shape else None
        sources = [
            (View.of(layer), layer.source.reader_plugin) if isinstance(layer, Image | Labels) else None
            for layer in (state.image, state.mask)
        ]

        def work() -> Work:
            placed = layer_shaped(image, seeds, "strokes")
            solved = basis.seeds if basis else None
            standing = held.standing(solved)
            result = standing.laid_on(basis.labels.copy()) if basis else shown
            described = [source and _describe(*source) for source in sources]
            return Work(placed, names, settings, described[0] or {}, described[1], locked, result, solved, standing)

        return work

    def _autosave(self) -> None:
        def write(path: Path, work: Callable[[], Work]) -> None:
            with notices.sent_to(lambda message: None):
                write_work(path, work())

        if self._state.painted:
            with suppress(LscutError):  # nobody asked, so nobody is told
                work = self._snapshot()
                self._copy = recovery_path(self)
                self._thread.submit(write, self._copy, work)


def _describe(view: View, plugin: str | None) -> dict[str, Any]:
    return {
        "name": view.name,
        "path": view.path and str(Path(view.path).absolute()),
        "plugin": plugin,
        "checksum": checksum(view),
    }
