"""Goes through a study's patients, and saves each one's work on the way."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_lscut._support import files
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.settings import Settings
from napari_lscut.gui.actions.patients.autosave import Autosave
from napari_lscut.gui.actions.patients.beginning import Beginning
from napari_lscut.gui.actions.patients.opening import Opening, Series, scan_or_series
from napari_lscut.gui.actions.patients.saved_work import Fetched, SavedWork, fetch
from napari_lscut.gui.actions.patients.snapshot import snapshot
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.actions.switching import Switching
from napari_lscut.gui.layers.reading import LayerData, read_labels_on, read_scan
from napari_lscut.gui.layers.view import GRID, NAMES, ONE_VOLUME, SETTINGS, View
from napari_lscut.gui.layers.writing import save_layer
from napari_lscut.gui.state.cases import Case
from napari_lscut.gui.state.model import State
from napari_lscut.gui.state.protocol import Protocol, read_protocol, write_protocol
from napari_lscut.gui.state.recovery import last_study, remember_study
from napari_lscut.gui.state.study import Progress, Study, read_study, write_progress, write_table
from napari_lscut.gui.state.work_file import read_work, write_work
from napari_lscut.gui.worker import errands
from napari_lscut.gui.worker.chores import Chores


@dataclass(frozen=True)
class _NewCase:
    """A patient who has no saved work. `layers` are by their role in the state."""

    scan: LayerData
    channels: list[LayerData]
    layers: dict[str, LayerData]


_Read = Fetched | _NewCase | Series | LscutError


class Studying:
    def __init__(
        self,
        viewer: Any,
        state: State,
        loop: SolveLoop,
        switching: Switching,
        opening: Opening,
        beginning: Beginning,
        work: SavedWork,
        autosave: Autosave,
        chores: Chores,
    ) -> None:
        self._viewer, self._state, self._loop, self._switching = viewer, state, loop, switching
        self._opening, self._beginning, self._work = opening, beginning, work
        self._autosave, self._chores = autosave, chores
        self._image: Image | None = None
        self._protocol_on_arrival: Protocol | None = None
        self._measuring: set[str] = set()
        self._turning: Future[None] | None = None
        self._waiting = False
        state.last_study = last_study()

    def open(self, source: Path) -> Future[None]:
        def work() -> tuple[Study, Protocol | None]:
            study = read_study(source)
            write_progress(study)
            return study, read_protocol(study.protocol_path) if study.protocol_path.exists() else None

        def then(found: tuple[Study, Protocol | None]) -> None:
            state, (study, protocol) = self._state, found
            self._close_layers()
            state.protocol = protocol or replace(
                state.protocol, settings={**state.protocol.settings, **_options(state)}
            )
            state.study, state.last_study = study, None
            remember_study(study.source)
            self._turn_to(study.current)

        self._autosave.flush()
        return self._chores.write("Listing the patients", work, then)

    def leave(self) -> None:
        """Its work is saved, and its layers are closed."""
        self._autosave.flush()
        self._close_layers()
        self._state.study = None
        remember_study(None)

    def next(self) -> None:
        """The patient counts as done, if there is a result."""
        if study := self._state.study:
            self.go(min(study.current + 1, len(study.cases) - 1), finished=True)

    def previous(self) -> None:
        if study := self._state.study:
            self.go(max(study.current - 1, 0))

    def go(self, index: int, *, finished: bool = False) -> None:
        """A second click on the way must not pass over a patient."""
        if not self._waiting and (self._turning is None or self._turning.done()):
            self._waiting = True
            self._loop.when_idle(partial(self._turn_to, index, finished=finished))

    def _turn_to(self, index: int, *, finished: bool = False, series: Path | None = None) -> None:
        state, self._waiting = self._state, False
        if (study := state.study) is None:
            return
        leaving, case = study.case, study.cases[index]
        save = self._saving(study, finished)
        stays, revision = save is not None and index == study.current, self._autosave.revision()

        def work() -> tuple[tuple[str | None] | None, _Read | None]:
            return save() if save else None, None if stays else _read(study, case, series)

        def then(found: tuple[tuple[str | None] | None, _Read | None]) -> None:
            saved, read = found
            if state.study is None or state.study.source != study.source:
                return
            if save and self._autosave.revision() != revision:  # the user painted on
                self._loop.when_idle(partial(self._turn_to, index, finished=finished))
                return
            now = state.study.with_work(leaving, saved[0], finished=finished) if saved else state.study
            self._record(replace(now, current=index))
            if read is None:
                self._tell_of_the_end()
            else:
                self._show(case, read, index)

        self._turning = self._chores.write("Saving" if stays else f"Opening {case.name}", work, then)

    def _saving(self, study: Study, finished: bool) -> Callable[[], tuple[str | None] | None] | None:
        """For the patient in hand, if there is one. The function gives the result's checksum, if it saved anything."""
        state, case, image = self._state, study.case, self._image
        if image is None or image not in self._viewer.layers:
            return None
        state.image = image
        self._autosave.revision()
        # A look back at an earlier patient must not take the protocol back too.
        if (present := self._beginning.present_protocol()) != self._protocol_on_arrival:
            state.protocol = present
        protocol = state.protocol
        if state.seeds is None or not (state.painted or state.latest is not None or state.start is not None):
            return lambda: write_protocol(study.protocol_path, protocol)
        taken, view, one_volume = snapshot(state, image), View.of(image), state.frames == "channels"

        def save() -> tuple[str | None]:
            files.make_folder(study.folder)
            work = taken()
            write_work(study.work_path(case), work)
            write_protocol(study.protocol_path, protocol)
            if finished and work.result is not None:
                metadata = view.metadata | {NAMES: work.names, ONE_VOLUME: one_volume}
                save_layer(study.labels_path(case), replace(view, data=work.result, metadata=metadata), [view])
            return (work.checksum,)

        return save

    def _show(self, case: Case, read: _Read, index: int) -> None:
        state = self._state
        self._close_layers()
        if isinstance(read, LscutError):
            raise InputError(f"{case.name} cannot be opened. {read}")
        if isinstance(read, dict):
            state.say(f"{case.name} has several series. Choose one, or choose the patient again to be asked again.")
            self._opening.ask(read, lambda choice: self._turn_to(index, series=choice))
            return
        if isinstance(read, Fetched):
            self._work.show(read)
            self._note_saved(case, read.work.checksum)
            if not state.painted:
                self._beginning.prepare(case.model)
        else:
            self._begin(case, read)
        self._image, self._protocol_on_arrival = state.image, self._beginning.present_protocol()
        assert state.study
        self._autosave.set_home(state.image, state.study.work_path(case), partial(self._note_saved, case))

    def _begin(self, case: Case, read: _NewCase) -> None:
        state, layers = self._state, dict(read.layers)
        self._switching.begin(self._opening.add(read.scan))
        self._viewer.reset_view()
        state.restore(state.protocol.settings, None)
        self._beginning.show_window()
        state.channels = tuple(
            self._opening.add((data, options | {"visible": False}, kind)) for data, options, kind in read.channels
        )
        seeds = layers.pop("seeds", None)
        named = {
            value: label
            for _, options, _ in filter(None, (layers.get("start"), seeds))
            for value, label in options["metadata"][NAMES].items()
        }
        state.protocol = replace(state.protocol, names=named | dict(state.protocol.names))
        for role, layer in layers.items():
            setattr(state, role, self._opening.add(layer))
        state.say("")
        self._beginning.start_painting(seeds and _in_every_frame(seeds[0], View.of(state.image)), case.model)
        state.live |= state.start is not None

    def _close_layers(self) -> None:
        """Those of the patient in hand: what the work was made from, and its results."""
        state, layers, (image, self._image) = self._state, self._viewer.layers, (self._image, None)
        if image is None or image not in layers:
            return
        state.image, state.show_surface = image, False
        self._autosave.leave_home(image)
        grid = image.metadata[GRID]
        ours = [layer for layer in layers if layer.metadata.get(GRID) is grid and SETTINGS in layer.metadata]
        ours += [state.seeds, state.mask, state.start, state.preview, *state.channels]
        state.image = None
        # Outside a batch, napari collects its garbage after each.
        with getattr(layers, "batched_update", nullcontext)():
            for layer in (*ours, image):
                if layer in layers:
                    layers.remove(layer)

    def _note_saved(self, case: Case, labels: str | None) -> None:
        study = self._state.study
        if study and case in study.cases and (now := study.with_work(case, labels)).of(case) != study.of(case):
            self._record(now)

    def _record(self, study: Study) -> None:
        """The measures are taken from the files, while the user goes on."""
        self._state.study = study
        for write in (write_progress, write_table):
            self._chores.write("", partial(write, study))
        for case in study.cases:
            progress, key = study.of(case), f"{study.labels_path(case)} {study.of(case).labels}"
            if progress.status == "done" and progress.rows is None and key not in self._measuring:
                self._measuring.add(key)
                measured = self._chores.run(
                    "", partial(self._measure, study, case), partial(self._note_rows, case, progress)
                )
                measured.add_done_callback(lambda _, key=key: self._measuring.discard(key))  # type: ignore[misc]

    def _measure(self, study: Study, case: Case) -> list[dict[str, Any]]:
        # The work knows which series of a folder was chosen.
        image = case.image / Path(read_work(study.work_path(case)).image["path"] or "").name
        images = [image if image.is_file() else case.image, *case.channels]
        named = {f"image{at + 1}" if at else "image": path for at, path in enumerate(images)}
        try:
            return self._chores.apart(errands.measures, study.labels_path(case), named)
        except InputError as error:
            return [{"problem": str(error)}]

    def _note_rows(self, case: Case, progress: Progress, rows: list[dict[str, Any]]) -> None:
        if (study := self._state.study) and case in study.cases and study.of(case) == progress:
            self._record(study.with_progress(case, progress._replace(rows=rows)))

    def _tell_of_the_end(self) -> None:
        study = self._state.study
        assert study
        left = [case.name for case in study.cases if study.of(case).status != "done"]
        told = f"The table is {study.table_path}."
        if left:
            told = f"Not done yet: {', '.join(left[:5])}{', …' * (len(left) > 5)}. Choose them from the list. {told}"
        else:
            remember_study(None)
        # After the measures, and the table that they go into.
        self._chores.run(
            "", int, lambda _: self._chores.write("Writing the table", int, lambda _: self._state.say(told))
        )
        self._state.say("Measuring…")


def _options(state: State) -> dict[str, Any]:
    """Those that the user set before the study began."""
    return Settings.of(state.options).changed()


def _read(study: Study, case: Case, series: Path | None) -> _Read:
    """One patient's bad file must not end the study."""
    try:
        if study.work_path(case).exists():
            return fetch(study.work_path(case), [], (case.image, *case.channels))
        scan = scan_or_series(series or case.image, case.name)
        if isinstance(scan, dict):
            return scan
        given = {"mask": case.mask, "start": case.start, "seeds": case.seeds}
        layers = {role: read_labels_on(path, scan, role) for role, path in given.items() if path}
        return _NewCase(scan, [read_scan(path) for path in case.channels], layers)
    except LscutError as error:
        return error


def _in_every_frame(strokes: np.ndarray, image: View) -> np.ndarray:
    return np.array(np.broadcast_to(strokes, image.shape))
