"""The copy of the work that outlives a crash, and a napari that is closed too soon."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Image
from qtpy.QtCore import QCoreApplication, QObject, QTimer

from napari_lscut._support.errors import LscutError
from napari_lscut.gui.actions.brush import Brush
from napari_lscut.gui.actions.patients.snapshot import snapshot
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.actions.scan_switcher import ScanSwitcher
from napari_lscut.gui.layers.view import path_of
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.work.recovery import orphaned_recoveries, recovery_path
from napari_lscut.work.saved_work import Work, write_work

_AUTOSAVE_MS = 1000


class Autosave(QObject):
    """A study's patient has a home, where every change is saved. Other work is copied only while it is unsaved."""

    def __init__(
        self,
        viewer: Any,
        state: State,
        brush: Brush,
        edits: ResultEdits,
        switcher: ScanSwitcher,
        tasks: BackgroundTasks,
        owner: QObject,
    ) -> None:
        super().__init__(owner)
        self._state, self._brush, self._edits, self._tasks = state, brush, edits, tasks
        self._copies = WeakKeyDictionary[Any, Path]()  # by the seeds layer, so that a new one replaces no copy
        self._homes = WeakKeyDictionary[Image, Callable[[], None]]()
        self._saved: Hashable = None
        self._removing = False
        self._timer = QTimer(self, singleShot=True, interval=_AUTOSAVE_MS)
        self._timer.timeout.connect(self._write_present)
        for signal in (
            state.edited,
            state.labels.restyled,
            state.result.events.held,
            state.result.events.basis,
            state.display.events.window,
        ):
            signal.connect(self._note_edit)
        state.scan.events.seeds.connect(self._note_seeds, priority=-1)
        switcher.leaving.connect(self._flush)
        viewer.layers.events.removing.connect(self._before_removal)
        QCoreApplication.instance().aboutToQuit.connect(self.flush)
        state.patients.recoverable = tuple(orphaned_recoveries())

    def revision(self) -> Hashable:
        """Changes with whatever the user made by hand, and would not get back from a file."""
        state = self._state
        self._brush.sync()
        self._edits.sync()
        return self._brush.revision, state.result.held if state.result.held else None

    def note_saved(self, revision: Hashable) -> None:
        self._saved = revision
        if revision == self.revision() and self._state.scan.seeds is not None:
            self._discard_copy()

    def adopt_copy(self, orphan: Path) -> None:
        """Recovered work is still unsaved."""
        self._saved, path = None, recovery_path()
        with suppress(OSError):
            self._copies[self._state.scan.seeds] = orphan.replace(path)

    def set_home(self, image: Image, save: Callable[[], None]) -> None:
        self._homes[image] = save
        self._timer.stop()

    def leave_home(self, image: Image) -> None:
        """Its work has been saved, and its layers are about to go."""
        self._homes.pop(image, None)
        self._saved = self.revision()
        self._timer.stop()

    def flush(self) -> None:
        if self._state.scan.image is not None:
            self.revision()
        self._flush(self._state.scan.image)

    def _flush(self, image: Image | None) -> None:
        if self._timer.isActive():
            self._timer.stop()
            self._write(image)

    def _before_removal(self) -> None:
        """Once for many layers, since after the first the work is no longer whole."""
        if not self._removing:
            self._removing = True
            QTimer.singleShot(0, lambda: setattr(self, "_removing", False))
            self.flush()

    def _note_seeds(self, seeds: Any) -> None:
        """Strokes from a file are saved already."""
        if seeds is not None and (path_of(seeds) or seeds.source.sample) and seeds not in self._copies:
            self._saved = (self._brush.revision, None)

    def _discard_copy(self) -> None:
        if copy := self._copies.pop(self._state.scan.seeds, None):
            self._tasks.write("", lambda: copy.unlink(missing_ok=True))

    def _note_edit(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _write_present(self) -> None:
        self._write(self._state.scan.image)

    def _write(self, image: Image | None) -> None:
        scan, result = self._state.scan, self._state.result
        if image is None or scan.seeds is None:
            return
        is_saved = self._saved == (self._brush.revision, result.held if result.held else None)
        with suppress(LscutError):  # nobody asked, so nobody is told
            if image in self._homes:
                self._homes[image]()
            elif not (self._state.labels.painted or result.held or scan.start is not None):
                self._discard_copy()
            elif not is_saved:
                work = snapshot(self._state, image, with_pictures=False)
                self._copies[scan.seeds] = self._copies.get(scan.seeds) or recovery_path()
                self._tasks.write("", partial(_write_copy, self._copies[scan.seeds], work))


def _write_copy(path: Path, taken: Callable[[], Work]) -> None:
    with suppress(LscutError):
        write_work(path, taken())
