"""The patient of a study who is in hand: opening the layers, taking the work to save it, and closing them."""

from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.settings import MOST_LABELS
from napari_lscut.gui.actions.patients.autosave import Autosave
from napari_lscut.gui.actions.patients.carry_over import CarryOver
from napari_lscut.gui.actions.patients.file_opener import FileOpener, Series, layer_or_series
from napari_lscut.gui.actions.patients.saved_work import Fetched, SavedWork, fetch
from napari_lscut.gui.actions.patients.scan_setup import ScanSetup
from napari_lscut.gui.actions.patients.snapshot import snapshot
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.actions.scan_switcher import ScanSwitcher
from napari_lscut.gui.layers.new_layers import labels_over
from napari_lscut.gui.layers.placing import unsolved_frames
from napari_lscut.gui.layers.points import seeds_view
from napari_lscut.gui.layers.reading import LayerData, read_labels_on, read_scan
from napari_lscut.gui.layers.screen import current_frame, show_frame
from napari_lscut.gui.layers.view import NAMES, ONE_VOLUME, SETTINGS, View
from napari_lscut.gui.layers.voxels import are_same, counted
from napari_lscut.gui.layers.writing import volume_to_save
from napari_lscut.gui.state.state import State
from napari_lscut.io.volume import Label
from napari_lscut.work.cases import Case
from napari_lscut.work.protocol import Protocol
from napari_lscut.work.saved_work import Work
from napari_lscut.work.study import Study
from napari_lscut.work.study_folder import StudyFolder


@dataclass(frozen=True)
class NewCase:
    """A patient who has no saved work. `layers` are by their role in the state."""

    scan: LayerData
    channels: list[LayerData]
    layers: dict[str, LayerData]


class Saved(NamedTuple):
    """`unsolved` are the frames whose result lacks strokes. `set_aside` says that most saved strokes were replaced."""

    unsolved: list[int]
    set_aside: bool = False


Read = Fetched | NewCase | Series | LscutError


class Patient:
    """Its image is the state's `patient`."""

    def __init__(
        self,
        viewer: Any,
        state: State,
        edits: ResultEdits,
        switcher: ScanSwitcher,
        opener: FileOpener,
        setup: ScanSetup,
        work: SavedWork,
        autosave: Autosave,
    ) -> None:
        self._viewer, self._state, self._edits, self._switcher = viewer, state, edits, switcher
        self._opener, self._setup, self._work, self._autosave = opener, setup, work, autosave
        self._carry_over = CarryOver(viewer, state.scan)
        self._first_seeds: Any = None  # the layer that the patient opened with
        self._saved_seeds: Any = None  # the layer whose strokes the patient's file holds
        self._protocol_on_arrival: Protocol | None = None

    def show(self, case: Case, read: Fetched | NewCase, save: Callable[[], None]) -> None:
        """`save` is called soon after each change."""
        scan = self._state.scan
        if isinstance(read, Fetched):
            self._work.show(read)
            if not self._state.labels.painted:
                self._setup.prepare(case.model)
        else:
            self._begin(case, read)
        self._carry_over.arrive()
        self._protocol_on_arrival = self._setup.present_protocol()
        self._first_seeds, self._saved_seeds = scan.seeds, scan.seeds if isinstance(read, Fetched) else None
        self._autosave.set_home(scan.image, save)
        self._state.patients.patient = scan.image

    @property
    def is_on_another_image(self) -> bool:
        """Whether its strokes have gone along to a channel or a filtered copy."""
        state = self._state
        return (
            state.scan.image not in (None, state.patients.patient) and state.scan.seeds is self._first_seeds is not None
        )

    def revision(self) -> Hashable:
        return self._autosave.revision()

    def ask_for_series(self, series: Series, take: Callable[[Path], object]) -> None:
        self._opener.ask(series, take)

    def show_one_of(self, frames: list[int]) -> None:
        state = self._state
        if state.options.frames == "current" and current_frame(self._viewer, state.scan.image) not in frames:
            show_frame(self._viewer, state.scan.image, frames[0])

    def result_on_screen(self) -> np.ndarray | None:
        state = self._state
        is_shown = state.result.latest is not None and state.result.latest.visible
        return self._edits.shown().labels if is_shown else None

    def take_in_hand(self) -> bool:
        """Goes back to the patient from any other scan, and notes the protocol. False if no patient is open."""
        state, image = self._state, self._state.patients.patient
        if image is None or image not in self._viewer.layers:
            return False
        state.scan.image = image
        self._autosave.revision()
        # A look back at an earlier patient must not take the protocol back too.
        present, first = self._setup.present_protocol(), self._protocol_on_arrival
        if first is None or replace(present, finishing=first.finishing, learns=first.learns) != first:
            state.patients.protocol = present
        return True

    def reveal_result(self, seen: np.ndarray | None) -> bool:
        """Whether there is one that was not on screen at the click."""
        latest = self._state.result.latest
        if latest is None or not self._has_work() or (seen is not None and are_same(self._edits.shown().labels, seen)):
            return False
        latest.visible = True
        return True

    def saving(self, folder: StudyFolder, case: Case, *, finished: bool = False) -> Callable[[], Saved] | None:
        """Takes the work in hand now, if there is any. The function saves it, on any thread."""
        state, image = self._state, self._state.patients.patient
        if image is None or image not in self._viewer.layers or not self._has_work():
            return None
        # With no basis, a setting or an input has changed since the solve.
        taken, view, basis = snapshot(state, image), View.of(image), state.result.basis
        seeds, as_channels = seeds_view(state.scan.seeds, image), state.options.frames == "channels"
        self._saved_seeds, by_label = state.scan.seeds, state.finds_single_structures

        def save() -> Saved:
            work = taken()
            unsolved = unsolved_frames(view, seeds, basis, as_channels=as_channels, by_label=by_label) if basis else [0]
            set_aside = folder.save(case, work, is_solved=not unsolved) > int(np.count_nonzero(work.seeds))
            if work.result is None or folder.study.of(case).status == "done":
                unsolved = []
            if finished and work.result is not None and not unsolved:
                _require_all_slices(work, work.result)
                metadata = view.metadata | {NAMES: work.names, ONE_VOLUME: as_channels}
                labels = volume_to_save(replace(view, data=work.result, metadata=metadata), [view])
                folder.finish(case, work.checksum, labels)
            return Saved(unsolved, set_aside)

        return save

    def close(self) -> None:
        """Those of the patient in hand: what the work was made from, and its results. Other labels on it are hidden."""
        state, layers, image, scan = self._state, self._viewer.layers, self._state.patients.patient, self._state.scan
        if image is None:
            return
        ours = []  # once the scan has been deleted, what is painted is not saved, so it must stay
        if image in layers:
            scan.image = image
            self._autosave.flush()
            self._carry_over.leave()
            ours = [layer for layer in labels_over(layers, image) if SETTINGS in layer.metadata]
            ours += [scan.seeds, scan.mask, scan.start, state.result.live_layer, *scan.channels]
            self._autosave.leave_home(image)
            scan.image = None
        state.patients.patient = None
        # Outside a batch, napari collects its garbage after each.
        with getattr(layers, "batched_update", nullcontext)():
            for layer in (*ours, image):
                if layer in layers:
                    layers.remove(layer)
        for layer in labels_over(layers, image):
            layer.visible = False

    def choose_if_open(self, image: Any) -> None:
        if image in self._viewer.layers:
            self._state.scan.image = image

    def _has_work(self) -> bool:
        """A seeds layer that is new and blank replaces nothing."""
        state, scan = self._state, self._state.scan
        has_source = scan.start is not None and (self._saved_seeds is None or state.options.live)
        return scan.seeds is not None and bool(
            state.labels.painted or state.result.held or has_source or scan.seeds is self._saved_seeds
        )

    def _begin(self, case: Case, read: NewCase) -> None:
        state, layers, scan, patients = self._state, dict(read.layers), self._state.scan, self._state.patients
        self._switcher.begin(self._opener.add(read.scan))
        state.restore(patients.protocol.settings, None)
        self._setup.show_window()
        scan.channels = tuple(
            self._opener.add((data, options | {"visible": False}, kind)) for data, options, kind in read.channels
        )
        seeds = layers.pop("seeds", None)
        named = {
            value: label
            for _, options, _ in filter(None, (layers.get("start"), seeds))
            for value, label in options["metadata"][NAMES].items()
        }
        if "start" in layers and len(values := counted(layers["start"][0])) <= MOST_LABELS:
            named = dict.fromkeys(values, Label("")) | named
        patients.protocol = replace(patients.protocol, names=named | dict(patients.protocol.names))
        for role, layer in layers.items():
            setattr(scan, role, self._opener.add(layer))
        state.status.say("")
        self._setup.new_seeds(seeds and _in_every_frame(seeds[0], View.of(scan.image)), case.model)


def read_case(study: Study, case: Case, series: Path | None) -> Read:
    """One patient's bad file must not end the study."""
    try:
        if study.work_path(case).exists():
            return fetch(study.work_path(case), [], (case.image, *case.channels))
        scan = layer_or_series(series or case.image, partial(read_scan, name=case.name))
        if isinstance(scan, dict):
            return scan
        given = {"mask": case.mask, "start": case.start, "seeds": case.seeds}
        layers = {role: read_labels_on(path, scan, role) for role, path in given.items() if path}
        return NewCase(scan, [read_scan(path) for path in case.channels], layers)
    except LscutError as error:
        return error


def _in_every_frame(strokes: np.ndarray, image: View) -> np.ndarray:
    return np.array(np.broadcast_to(strokes, image.shape))


def _require_all_slices(work: Work, result: np.ndarray) -> None:
    """One slice may be all that a study wants, but not where a structure is painted on others too."""
    if work.choices and work.choices.one_slice:
        ignored = (work.seeds != 0) & (work.seeds != work.choices.background) & (result == 0)
        if (ignored if work.inside is None else ignored & (work.inside != 0)).any():
            raise InputError(
                "The result is of one slice, and there are strokes on others. Choose another Scope, under Advanced."
            )
