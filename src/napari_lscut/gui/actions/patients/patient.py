"""The patient of a study who is in hand: opening the layers, taking the work to save it, and closing them."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.settings import MOST_LABELS
from napari_lscut.gui.actions.holding import Holding
from napari_lscut.gui.actions.patients.autosave import Autosave
from napari_lscut.gui.actions.patients.beginning import Beginning
from napari_lscut.gui.actions.patients.opening import Opening, Series, layer_or_series
from napari_lscut.gui.actions.patients.saved_work import Fetched, SavedWork, fetch
from napari_lscut.gui.actions.patients.snapshot import snapshot
from napari_lscut.gui.actions.switching import Switching
from napari_lscut.gui.layers.new_layers import labels_over
from napari_lscut.gui.layers.placing import unsolved_frames
from napari_lscut.gui.layers.points import seeds_view
from napari_lscut.gui.layers.reading import LayerData, read_labels_on, read_scan
from napari_lscut.gui.layers.view import NAMES, ONE_VOLUME, SETTINGS, View
from napari_lscut.gui.layers.voxels import are_same, counted
from napari_lscut.gui.layers.writing import volume_to_save
from napari_lscut.gui.state.cases import Case
from napari_lscut.gui.state.model import State
from napari_lscut.gui.state.protocol import Protocol
from napari_lscut.gui.state.study import Study
from napari_lscut.gui.state.study_folder import StudyFolder
from napari_lscut.gui.state.work_file import Work
from napari_lscut.io.volume import Label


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
        holding: Holding,
        switching: Switching,
        opening: Opening,
        beginning: Beginning,
        work: SavedWork,
        autosave: Autosave,
    ) -> None:
        self._viewer, self._state, self._holding, self._switching = viewer, state, holding, switching
        self._opening, self._beginning, self._work, self._autosave = opening, beginning, work, autosave
        self._first_seeds: Any = None  # the layer that the patient opened with
        self._saved_seeds: Any = None  # the layer whose strokes the patient's file holds
        self._protocol_on_arrival: Protocol | None = None

    def show(self, case: Case, read: Fetched | NewCase, save: Callable[[], None]) -> None:
        """`save` is called soon after each change."""
        state = self._state
        if isinstance(read, Fetched):
            self._work.show(read)
            if not state.painted:
                self._beginning.prepare(case.model)
        else:
            self._begin(case, read)
        state.patient, self._protocol_on_arrival = state.image, self._beginning.present_protocol()
        self._first_seeds, self._saved_seeds = state.seeds, state.seeds if isinstance(read, Fetched) else None
        self._autosave.set_home(state.image, save)

    @property
    def is_on_another_image(self) -> bool:
        """Whether its strokes have gone along to a channel or a filtered copy."""
        state = self._state
        return state.image not in (None, state.patient) and state.seeds is self._first_seeds is not None

    def result_on_screen(self) -> np.ndarray | None:
        state = self._state
        is_shown = state.latest is not None and (state.latest.visible or state.show_surface)
        return self._holding.shown().labels if is_shown else None

    def take_in_hand(self) -> bool:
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

    def reveal_result(self, seen: np.ndarray | None) -> bool:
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

    def saving(self, folder: StudyFolder, case: Case, *, finished: bool = False) -> Callable[[], Saved] | None:
        """Takes the work in hand now, if there is any. The function saves it, on any thread."""
        state, image = self._state, self._state.patient
        if image is None or image not in self._viewer.layers or not self._has_work():
            return None
        # With no basis, a setting or an input has changed since the solve.
        taken, view, solved = snapshot(state, image), View.of(image), self._holding.solved if state.basis else None
        seeds, as_channels = seeds_view(state.seeds, image), state.frames == "channels"
        self._saved_seeds = state.seeds

        def save() -> Saved:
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
            return Saved(unsolved, set_aside)

        return save

    def close(self) -> None:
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
        state.patient = None
        # Outside a batch, napari collects its garbage after each.
        with getattr(layers, "batched_update", nullcontext)():
            for layer in (*ours, image):
                if layer in layers:
                    layers.remove(layer)
        for layer in labels_over(layers, image):
            layer.visible = False

    def _has_work(self) -> bool:
        """A seeds layer that is new and blank replaces nothing."""
        state = self._state
        has_source = state.start is not None and (self._saved_seeds is None or state.live)
        return state.seeds is not None and bool(
            state.painted or state.held or has_source or state.seeds is self._saved_seeds
        )

    def _begin(self, case: Case, read: NewCase) -> None:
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
    if work.setting and work.setting.one_slice:
        ignored = (work.seeds != 0) & (work.seeds != work.setting.background) & (result == 0)
        if (ignored if work.inside is None else ignored & (work.inside != 0)).any():
            raise InputError("The result is of one slice, and there are strokes on others. Choose another Scope.")
