"""Goes through a study's patients, and saves each one's work on the way."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.settings import MOST_LABELS, Settings
from napari_lscut.gui.actions.holding import Holding
from napari_lscut.gui.actions.patients.autosave import Autosave
from napari_lscut.gui.actions.patients.beginning import Beginning
from napari_lscut.gui.actions.patients.opening import Opening, Series, layer_or_series
from napari_lscut.gui.actions.patients.saved_work import Fetched, SavedWork, fetch
from napari_lscut.gui.actions.patients.snapshot import snapshot
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.actions.switching import Switching
from napari_lscut.gui.layers.new_layers import labels_over
from napari_lscut.gui.layers.placing import unsolved_frames
from napari_lscut.gui.layers.points import seeds_view
from napari_lscut.gui.layers.reading import LayerData, read_labels_on, read_scan
from napari_lscut.gui.layers.screen import current_frame, show_frame
from napari_lscut.gui.layers.view import NAMES, ONE_VOLUME, SETTINGS, View
from napari_lscut.gui.layers.voxels import are_same, counted
from napari_lscut.gui.layers.writing import volume_to_save
from napari_lscut.gui.state.cases import Case
from napari_lscut.gui.state.model import State
from napari_lscut.gui.state.protocol import Protocol, write_protocol
from napari_lscut.gui.state.recovery import last_study, remember_study
from napari_lscut.gui.state.study import Progress, Study
from napari_lscut.gui.state.study_folder import StudyFolder
from napari_lscut.gui.state.versions import Version, versions_in
from napari_lscut.gui.state.work_file import Work, read_work
from napari_lscut.gui.worker import errands
from napari_lscut.gui.worker.chores import Chores
from napari_lscut.io.volume import Label

RESTORING = "Earlier versions of this patient…"


@dataclass(frozen=True)
class _NewCase:
    """A patient who has no saved work. `layers` are by their role in the state."""

    scan: LayerData
    channels: list[LayerData]
    layers: dict[str, LayerData]


class _Saved(NamedTuple):
    """`unsolved` are the frames whose result lacks strokes. `set_aside` says that most saved strokes were replaced."""

    unsolved: list[int]
    set_aside: bool = False


_Read = Fetched | _NewCase | Series | LscutError


class Studying:
    def __init__(
        self,
        viewer: Any,
        state: State,
        loop: SolveLoop,
        holding: Holding,
        switching: Switching,
        opening: Opening,
        beginning: Beginning,
        work: SavedWork,
        autosave: Autosave,
        chores: Chores,
    ) -> None:
        self._viewer, self._state, self._loop, self._switching = viewer, state, loop, switching
        self._holding, self._opening, self._beginning, self._work = holding, opening, beginning, work
        self._autosave, self._chores = autosave, chores
        self._folder: StudyFolder | None = None  # used in the order of the chores that write
        self._first_seeds: Any = None  # the layer that the patient opened with
        self._saved_seeds: Any = None  # the layer whose strokes the patient's file holds
        self._protocol_on_arrival: Protocol | None = None
        self._measuring: set[Case] = set()
        self._turning: Future[None] | None = None
        self._waiting: Callable[[], None] | None = None  # for a solve to end
        state.last_study = last_study()

    def open(self, source: Path) -> Future[None]:
        before = self._folder

        def work() -> StudyFolder:
            if before and before.belongs_to(source):
                before.read(source)
                return before
            return StudyFolder(source)

        def then(folder: StudyFolder) -> None:
            state = self._state
            self._close(release=folder is not self._folder)
            state.protocol = state.protocol if self._beginning.protocol_is_chosen else Protocol()
            state.protocol = folder.protocol or replace(
                state.protocol, settings={**state.protocol.settings, **_options(state)}
            )
            self._folder, state.study, state.last_study = folder, folder.study, None
            self._turn_to(folder.study.current)

        self._autosave.flush()
        return self._chores.write("Listing the patients", work, then)

    def leave(self) -> None:
        """Its work is saved, and its layers are closed."""
        self._close(release=True)
        self._chores.write("", partial(remember_study, None))

    def release(self) -> None:
        """Lets another window have the study, once nothing more will be written."""
        if self._folder:
            self._folder.close()

    def next(self) -> None:
        """The patient counts as done, if there is a result that answers the strokes and has been on screen."""
        if study := self._state.study:
            self.go(min(study.current + 1, len(study.cases) - 1), finished=True)

    def previous(self) -> None:
        if study := self._state.study:
            self.go(max(study.current - 1, 0))

    def go(self, index: int, *, finished: bool = False) -> None:
        """A second click on the way must not pass over a patient."""
        state = self._state
        if not self._is_turning():
            on_screen = state.latest is not None and (state.latest.visible or state.show_surface)
            seen = self._holding.shown().labels if on_screen else None
            self._when_idle(partial(self._turn_to, index, finished=finished, seen=seen))

    def cancel(self) -> None:
        """Of a turn that waits for a solve."""
        self._waiting = None

    def versions(self) -> list[Version]:
        study = self._state.study
        return versions_in(study.versions_path(study.case)) if study else []

    def restore(self, version: Version) -> Future[None]:
        """The work in hand becomes a version in its turn."""
        folder, study = self._folder, self._state.study
        if not (folder and study) or self._is_turning() or version.path.parent != study.versions_path(study.case):
            raise InputError("That version is of a patient who is no longer in hand. Go back, and choose it again.")
        self._take_in_hand()
        self._loop.cancel()
        save = self._saving(folder, study.case)

        def work() -> _Read:
            restored = read_work(version.path)  # before a newer version can push it out
            if save:
                save()
            folder.save(study.case, restored)
            return _read(study, study.case, None)

        def then(read: _Read) -> None:
            self._show(study.case, read, study.current)
            self._state.say(f"Restored the work of {version.saved:%d %B, %H:%M:%S}.")

        # Or a late save of the layers in hand could follow it.
        self._close_layers()
        self._state.say("Restoring…")
        self._turning = self._write("", work, then)  # with no title, since it cannot be cancelled
        return self._turning

    def refresh(self) -> None:
        """Shows how far the files have come. Their measures are taken while the user goes on."""
        folder, state = self._folder, self._state
        if folder is None or state.study is None:
            return
        state.study = study = replace(folder.study, current=state.study.current)
        for case in study.cases:
            if study.of(case).status == "done" and not study.of(case).measured and case not in self._measuring:
                self._measuring.add(case)
                measure = partial(self._measure, study, case)
                self._chores.run("", measure, partial(self._note_rows, folder, case, study.of(case)))

    def _is_turning(self) -> bool:
        return self._waiting is not None or not (self._turning is None or self._turning.done())

    def _when_idle(self, turn: Callable[[], None]) -> None:
        def go_on() -> None:
            if self._waiting is turn:
                self._waiting = None
                turn()

        self._waiting = turn
        self._loop.when_idle(go_on)

    def _write(self, title: str, work: Callable[[], Any], then: Callable[[Any], Any] | None = None) -> Future[Any]:
        """A write that fails or is cancelled may still have changed the files."""

        def finish(value: Any) -> Any:
            self.refresh()
            return then(value) if then else None

        future = self._chores.write(title, work, finish)
        self._chores.write("", int, lambda _: self.refresh())
        return future

    def _turn_to(
        self, index: int, *, finished: bool = False, seen: np.ndarray | None = None, series: Path | None = None
    ) -> None:
        state, folder = self._state, self._folder
        if folder is None or (study := state.study) is None:
            return
        if finished and state.image not in (None, state.patient) and state.seeds is self._first_seeds is not None:
            raise InputError(f"A study keeps only the result on {study.case.name} itself. Choose it under Image again.")
        is_back = state.image is not state.patient  # from another scan
        case, in_hand = study.cases[index], self._take_in_hand()
        stays, finished = in_hand and index == study.current, finished and in_hand
        if stays and is_back and not finished:
            return
        # The last patient stays on screen anyway.
        if finished and self._reveal_result(seen) and not stays:
            state.say("This result is new to you. Check it, then press Next again.")
            return
        save, revision = self._saving(folder, study.case, finished=finished), self._autosave.revision()
        protocol, solves = state.protocol, finished and state.can_solve

        def work() -> tuple[list[int], _Read | None]:
            unsolved = save().unsolved if save else []
            if in_hand:
                write_protocol(study.protocol_path, protocol)
            if unsolved and solves:
                return unsolved, None
            return [], None if stays else _read(study, case, series)

        def then(found: tuple[list[int], _Read | None]) -> None:
            unsolved, read = found
            if self._folder is not folder or state.study is None:
                return
            again = partial(self._turn_to, index, finished=finished, seen=seen)
            if in_hand and self._autosave.revision() != revision:  # the user painted on
                self._when_idle(again)
            elif unsolved:
                self._solve_first(unsolved, again if stays else None)
            elif read is None:
                self._tell_of_the_end(folder)
            else:
                self._close_layers()
                state.study = replace(state.study, current=index)
                self._write("", partial(folder.go_to, index))
                self._show(case, read, index)

        self._turning = self._write("Saving" if stays else f"Opening {case.name}", work, then)

    def _take_in_hand(self) -> bool:
        """Goes back to the patient from any other scan, and notes the protocol. False if no patient is open."""
        state, image = self._state, self._state.patient
        if image is None or image not in self._viewer.layers:
            return False
        state.image = image
        self._autosave.revision()
        # A look back at an earlier patient must not take the protocol back too.
        if (present := self._beginning.present_protocol()) != self._protocol_on_arrival:
            state.protocol = present
        return True

    def _reveal_result(self, seen: np.ndarray | None) -> bool:
        """Whether there is one that was not on screen at the click."""
        latest = self._state.latest
        if (
            latest is None
            or not self._has_work()
            or (seen is not None and are_same(self._holding.shown().labels, seen))
        ):
            return False
        latest.visible = True
        return True

    def _solve_first(self, frames: list[int], go_on: Callable[[], None] | None) -> None:
        state = self._state
        if state.frames == "current" and current_frame(self._viewer, state.image) not in frames:
            show_frame(self._viewer, state.image, frames[0])

        def then(_: object) -> None:
            if go_on:
                self._when_idle(go_on)
            else:
                state.say("The result now has your last strokes. Check it, then press Next again.")

        self._loop.correct(then)

    def _has_work(self) -> bool:
        """A seeds layer that is new and blank replaces nothing."""
        state = self._state
        has_source = state.start is not None and (self._saved_seeds is None or state.live)
        return state.seeds is not None and bool(
            state.painted or state.held or has_source or state.seeds is self._saved_seeds
        )

    def _saving(self, folder: StudyFolder, case: Case, *, finished: bool = False) -> Callable[[], _Saved] | None:
        """Takes the work in hand now, if there is any. The function saves it, on any thread."""
        state, image = self._state, self._state.patient
        if image is None or image not in self._viewer.layers or not self._has_work():
            return None
        # With no basis, a setting or an input has changed since the solve.
        taken, view, solved = snapshot(state, image), View.of(image), self._holding.solved if state.basis else None
        seeds, as_channels = seeds_view(state.seeds, image), state.frames == "channels"
        self._saved_seeds = state.seeds

        def save() -> _Saved:
            work = taken()
            unsolved = [0] if solved is None else unsolved_frames(view, seeds, solved, as_channels=as_channels)
            set_aside = folder.save(case, work, is_solved=not unsolved) > int(np.count_nonzero(work.seeds))
            if work.result is None or folder.study.of(case).status == "done":
                unsolved = []
            if finished and work.result is not None and not unsolved:
                _require_all_slices(work, work.result)
                metadata = view.metadata | {NAMES: work.names, ONE_VOLUME: as_channels}
                labels = volume_to_save(replace(view, data=work.result, metadata=metadata), [view])
                folder.finish(case, work.checksum, labels)
            return _Saved(unsolved, set_aside)

        return save

    def _autosave_to(self, folder: StudyFolder, case: Case) -> None:
        def then(saved: _Saved) -> None:
            if saved.set_aside and not self._state.message.problem:
                self._state.say(f"The earlier strokes of {case.name} are kept, under Study ▸ {RESTORING}")

        if save := self._saving(folder, case):
            self._write("", save, then)

    def _show(self, case: Case, read: _Read, index: int) -> None:
        state = self._state
        if isinstance(read, LscutError):
            cure = f" You can also restore its work, under Study ▸ {RESTORING}" * bool(self.versions())
            raise InputError(f"{case.name} cannot be opened. {read}{cure}")
        if isinstance(read, dict):
            state.say(f"{case.name} has several series. Choose one, or choose the patient again to be asked again.")
            self._opening.ask(read, lambda choice: self._turn_to(index, series=choice))
            return
        if isinstance(read, Fetched):
            self._work.show(read)
            if not state.painted:
                self._beginning.prepare(case.model)
        else:
            self._begin(case, read)
        self._state.patient, self._protocol_on_arrival = state.image, self._beginning.present_protocol()
        self._first_seeds, self._saved_seeds = state.seeds, state.seeds if isinstance(read, Fetched) else None
        assert self._folder
        self._autosave.set_home(state.image, partial(self._autosave_to, self._folder, case))

    def _begin(self, case: Case, read: _NewCase) -> None:
        state, layers = self._state, dict(read.layers)
        self._switching.begin(self._opening.add(read.scan))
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
        if "start" in layers and len(values := counted(layers["start"][0])) <= MOST_LABELS:
            named = dict.fromkeys(values, Label("")) | named
        state.protocol = replace(state.protocol, names=named | dict(state.protocol.names))
        for role, layer in layers.items():
            setattr(state, role, self._opening.add(layer))
        state.say("")
        self._beginning.start_painting(seeds and _in_every_frame(seeds[0], View.of(state.image)), case.model)
        state.live |= state.start is not None

    def _close(self, *, release: bool) -> None:
        """The next study or scan gets nothing of this one's protocol."""
        state, folder = self._state, self._folder
        self._close_layers()
        if folder and release:
            self._chores.write("", folder.close)
        if folder:
            state.protocol, self._beginning.protocol_is_chosen = Protocol(), False
            if state.image is None:
                state.restore({}, None)
        self._folder = state.study = None

    def _close_layers(self) -> None:
        """Those of the patient in hand: what the work was made from, and its results. Other labels on it are hidden."""
        state, layers, image = self._state, self._viewer.layers, self._state.patient
        if image is None:
            return
        ours = []  # once the scan has been deleted, what is painted is not saved, so it must stay
        if image in layers:
            state.image, state.show_surface = image, False
            self._autosave.flush()
            ours = [layer for layer in labels_over(layers, image) if SETTINGS in layer.metadata]
            ours += [state.seeds, state.mask, state.start, state.preview, *state.channels]
            self._autosave.leave_home(image)
            state.image = None
        self._state.patient = None
        # Outside a batch, napari collects its garbage after each.
        with getattr(layers, "batched_update", nullcontext)():
            for layer in (*ours, image):
                if layer in layers:
                    layers.remove(layer)
        for layer in labels_over(layers, image):
            layer.visible = False

    def _measure(self, study: Study, case: Case) -> list[dict[str, Any]] | None:
        """None if it was interrupted."""
        with suppress(LscutError):
            try:
                # The work knows which series of a folder was chosen.
                image = case.image / Path(read_work(study.work_path(case)).image["path"] or "").name
                images = [image if image.is_file() else case.image, *case.channels]
                named = {f"image{at + 1}" if at else "image": path for at, path in enumerate(images)}
                return self._chores.apart(errands.measures, study.labels_path(case), named)
            except InputError as error:
                return [row | {"problem": str(error)} for row in study.of(case).rows or [{}]]
        return None

    def _note_rows(
        self, folder: StudyFolder, case: Case, progress: Progress, rows: list[dict[str, Any]] | None
    ) -> None:
        if rows is None or folder is not self._folder:
            self._measuring.discard(case)
            return

        def then(_: None) -> None:
            self._measuring.discard(case)
            self.refresh()

        self._chores.write("", partial(folder.note_measures, case, progress, rows), then)

    def _tell_of_the_end(self, folder: StudyFolder) -> None:
        study = folder.study
        left = [case.name for case in study.cases if study.of(case).status != "done"]
        told = f"The table is {study.table_path}."
        if left:
            told = f"Not done yet: {', '.join(left[:5])}{', …' * (len(left) > 5)}. Choose them from the list. {told}"

        def write_table(_: int) -> None:
            if folder is self._folder:
                self._chores.write("Writing the table", folder.write_table, lambda _: self._state.say(told))

        self._chores.run("", int, write_table)  # after the measures
        self._state.say("Measuring…")


def _require_all_slices(work: Work, result: np.ndarray) -> None:
    """One slice may be all that a study wants, but not where a structure is painted on others too."""
    if work.setting and work.setting.one_slice:
        ignored = (work.seeds != 0) & (work.seeds != work.setting.background) & (result == 0)
        if (ignored if work.inside is None else ignored & (work.inside != 0)).any():
            raise InputError("The result is of one slice, and there are strokes on others. Choose another Scope.")


def _options(state: State) -> dict[str, Any]:
    """Those that the user set before the study began."""
    return Settings.of(state.options).changed()


def _read(study: Study, case: Case, series: Path | None) -> _Read:
    """One patient's bad file must not end the study."""
    try:
        if study.work_path(case).exists():
            return fetch(study.work_path(case), [], (case.image, *case.channels))
        scan = layer_or_series(series or case.image, partial(read_scan, name=case.name))
        if isinstance(scan, dict):
            return scan
        given = {"mask": case.mask, "start": case.start, "seeds": case.seeds}
        layers = {role: read_labels_on(path, scan, role) for role, path in given.items() if path}
        return _NewCase(scan, [read_scan(path) for path in case.channels], layers)
    except LscutError as error:
        return error


def _in_every_frame(strokes: np.ndarray, image: View) -> np.ndarray:
    return np.array(np.broadcast_to(strokes, image.shape))
