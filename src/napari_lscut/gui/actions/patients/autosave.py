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
from napari_lscut.gui.actions.holding import Holding
from napari_lscut.gui.actions.painting import Painting
from napari_lscut.gui.actions.patients.snapshot import snapshot
from napari_lscut.gui.actions.switching import Switching
from napari_lscut.gui.layers.view import path_of
from napari_lscut.gui.state.model import State
from napari_lscut.gui.state.recovery import orphaned_recoveries, recovery_path
from napari_lscut.gui.state.work_file import Work, write_work
from napari_lscut.gui.worker.chores import Chores

_AUTOSAVE_MS = 1000


class Autosave(QObject):
    """A study's patient has a home, where every change is saved. Other work is copied only while it is unsaved."""

    def __init__(
        self,
        viewer: Any,
        state: State,
        painting: Painting,
        holding: Holding,
        switching: Switching,
        chores: Chores,
        owner: QObject,
    ) -> None:
        super().__init__(owner)
        self._state, self._painting, self._holding, self._chores = state, painting, holding, chores
        self._copies = WeakKeyDictionary[Any, Path]()  # by the seeds layer, so that a new one replaces no copy
        self._homes = WeakKeyDictionary[Image, Callable[[], None]]()
        self._saved: Hashable = None
        self._removing = False
        self._timer = QTimer(self, singleShot=True, interval=_AUTOSAVE_MS)
        self._timer.timeout.connect(self._write_present)
        for signal in (state.edited, state.restyled, state.events.held, state.events.basis, state.events.window):
            signal.connect(self._note_edit)
        state.events.seeds.connect(self._note_seeds, priority=-1)
        switching.leaving.connect(self._flush)
        viewer.layers.events.removing.connect(self._before_removal)
        QCoreApplication.instance().aboutToQuit.connect(self.flush)
        state.recoverable = tuple(orphaned_recoveries())

    def revision(self) -> Hashable:
        """Changes with whatever the user made by hand, and would not get back from a file."""
        state = self._state
        self._painting.look()
        self._holding.look()
        return self._painting.revision, state.held if state.held else None

    def note_saved(self, revision: Hashable) -> None:
        self._saved = revision
        if revision == self.revision() and self._state.seeds is not None:
            self._discard_copy()

    def adopt_copy(self, orphan: Path) -> None:
        """Recovered work is still unsaved."""
        self._saved, path = None, recovery_path()
        with suppress(OSError):
            self._copies[self._state.seeds] = orphan.replace(path)

    def set_home(self, image: Image, save: Callable[[], None]) -> None:
        self._homes[image] = save
        self._timer.stop()

    def leave_home(self, image: Image) -> None:
        """Its work has been saved, and its layers are about to go."""
        self._homes.pop(image, None)
        self._saved = self.revision()
        self._timer.stop()

    def flush(self) -> None:
        if self._state.image is not None:
            self.revision()
        self._flush(self._state.image)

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
            self._saved = (self._painting.revision, None)

    def _discard_copy(self) -> None:
        if copy := self._copies.pop(self._state.seeds, None):
            self._chores.write("", lambda: copy.unlink(missing_ok=True))

    def _note_edit(self) -> None:
        if not self._timer.isActive():
            self._timer.start()

    def _write_present(self) -> None:
        self._write(self._state.image)

    def _write(self, image: Image | None) -> None:
        state = self._state
        if image is None or state.seeds is None:
            return
        is_saved = self._saved == (self._painting.revision, state.held if state.held else None)
        with suppress(LscutError):  # nobody asked, so nobody is told
            if image in self._homes:
                self._homes[image]()
            elif not (state.painted or state.held or state.start is not None):
                self._discard_copy()
            elif not is_saved:
                work = snapshot(state, image, with_pictures=False)
                self._copies[state.seeds] = self._copies.get(state.seeds) or recovery_path()
                self._chores.write("", partial(_write_copy, self._copies[state.seeds], work))


def _write_copy(path: Path, taken: Callable[[], Work]) -> None:
    with suppress(LscutError):
        write_work(path, taken())
