"""Begins the work on a scan as the protocol says: its labels, its window, a mask, and a model's first result."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels

from napari_lscut._support import files
from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import MOST_LABELS
from napari_lscut.gui.actions.brush import Brush
from napari_lscut.gui.actions.display.view_controls import ViewControls
from napari_lscut.gui.actions.layer_choices import LayerChoices
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.layers.new_layers import labels_on
from napari_lscut.gui.layers.placing import layer_shaped
from napari_lscut.gui.layers.points import seeds_view
from napari_lscut.gui.layers.screen import show_labels
from napari_lscut.gui.layers.view import GRID, MODEL, NAMES, View, checksum, path_of
from napari_lscut.gui.layers.voxels import counted
from napari_lscut.gui.state.models import Basis
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker import subprocess_tasks
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.gui.worker.request import LayerResult
from napari_lscut.io.volume import Label, Volume
from napari_lscut.model.transfer import Model, ensemble_of
from napari_lscut.work.protocol import Protocol, read_protocol, write_protocol

_OUTLAST_SEEDS = ("background", "connected", "pointed", "locked_voxels", "locked", "held", "basis")


class ScanSetup:
    def __init__(
        self,
        viewer: Any,
        state: State,
        brush: Brush,
        results: ResultLayers,
        view_controls: ViewControls,
        loop: SolveLoop,
        choices: LayerChoices,
        tasks: BackgroundTasks,
    ) -> None:
        self._viewer, self._state, self._brush, self._results = viewer, state, brush, results
        self._view_controls, self._loop, self._choices, self._tasks = view_controls, loop, choices, tasks
        state.scan.events.seeds.connect(self._list_protocol, priority=-1)
        state.patients.events.protocol.connect(self._list_protocol)
        self._list_protocol()

    def new_seeds(self, strokes: np.ndarray | None = None, model: Path | None = None) -> None:
        """With the protocol's labels, or with those that the user has listed for a scan that had no seeds."""
        state, labels, protocol = self._state, self._state.labels, self._state.patients.protocol
        names, marks, label = protocol.names, protocol.settings, min(protocol.names)
        if state.scan.seeds is None and labels.names:
            names, label = labels.names, labels.brush_label if labels.brush_label in labels.names else min(labels.names)
            marks = {**marks, "background": labels.background, "connected": labels.connected}
        blank = np.zeros(View.of(state.scan.image).shape, np.uint8)
        self._brush.new_seeds(blank if strokes is None else strokes, names)
        self._take_marks(marks)
        self._brush.choose_label(label if strokes is None else min(labels.names))
        self.prepare(model)

    def require_seeds(self) -> Labels:
        """A Labels layer with the image's own grid and frames. Other seeds are copied to one, and the result stays."""
        state, scan = self._state, self._state.scan
        if scan.seeds is None:
            self.new_seeds()
        image, seeds = View.of(scan.image), scan.seeds
        is_array = isinstance(seeds, Labels) and isinstance(seeds.data, np.ndarray)
        if is_array and seeds.data.shape == image.shape and View.of(seeds).beside(image).has_grid_of(image):
            return seeds
        if state.labels.gestures:
            raise InputError(f"The boxes and lassos of {seeds.name} were drawn on another grid. Choose their own scan.")
        strokes = layer_shaped(image, seeds_view(seeds, scan.image), "strokes", in_every_frame=True)
        with state.edited.blocked():
            result, label = state.result, state.labels.brush_label
            kept = {name: getattr(state.model_of(name), name) for name in _OUTLAST_SEEDS}
            layers, result.live_layer = (result.live_layer, result.kept), None
            self._brush.new_seeds(strokes, state.labels.names)
            for name, value in kept.items():
                setattr(state.model_of(name), name, value)
            self._results.take_up(*layers)
        self._brush.choose_label(label or 1)
        return scan.seeds

    def start_from(self, layer: Labels) -> None:
        """Gestures then correct this segmentation. Its labels are listed, beside a background that it does not use."""
        state, labels, values = self._state, self._state.labels, counted(layer.data)
        if not 0 < len(values) < MOST_LABELS:
            raise InputError(
                f"{layer.name} holds {len(values):,} labels, and from 1 to {MOST_LABELS - 1} can be corrected."
            )
        self.require_seeds()
        if labels.background in values and labels.background in labels.painted:
            raise InputError(
                f"{layer.name} uses label {labels.background}, the background here. Press New, under Advanced."
            )
        with state.edited.blocked():
            used = {value: label for value, label in labels.names.items() if value in labels.painted}
            labels.background = labels.background if labels.background in used else None
            labels.rename(dict.fromkeys(values, Label("")) | used | layer.metadata.get(NAMES, {}))
            self._brush.require_background(values)
            layer.visible = False
            with self._choices.paused():
                self._results.add(layer)
            state.scan.start = layer
            self._brush.choose_label(min(values))
        state.edited.emit()

    def begin_patient(self) -> None:
        """Outside a study. Seeds wait for the first gesture, unless the protocol has work to do first."""
        protocol = self._state.patients.protocol
        if protocol.model or protocol.mask:
            self.new_seeds()

    def prepare(self, model: Path | None = None) -> None:
        """What the protocol makes for a scan that has no result yet."""
        state, patients = self._state, self._state.patients
        model = model or patients.protocol.model
        first = (
            partial(self.use_model, model)
            if model and state.scan.start is None and state.result.latest is None
            else None
        )
        if patients.protocol.mask and state.scan.mask is None:
            self.make_mask(patients.protocol.mask, first)
        elif first:
            state.status.attempt(first)

    def show_window(self) -> None:
        if window := self._state.patients.protocol.window:
            self._view_controls.show_usual_window(*window)

    def present_protocol(self) -> Protocol:
        state, patients = self._state, self._state.patients
        if state.scan.seeds is None:
            return replace(patients.protocol, window=state.display.window or patients.protocol.window)
        mask = patients.protocol.mask if state.scan.mask is not None else None
        names, settings = dict(state.labels.names), state.settings_and_marks()
        return replace(patients.protocol, names=names, settings=settings, window=state.display.window, mask=mask)

    def save_protocol(self, path: Path) -> None:
        protocol = self.present_protocol()
        files.require_writable(path, filter(None, [protocol.model, *map(path_of, self._viewer.layers)]))
        write_protocol(path, protocol)
        self._state.status.say(f"Saved {path.name}.")

    def open_protocol(self, path: Path) -> None:
        state, patients = self._state, self._state.patients
        patients.choose_protocol(read_protocol(path))
        state.status.say(f"This scan and the next follow {path.name}.")
        if patients.protocol.window:
            self._view_controls.show_window(*patients.protocol.window)
        if state.scan.seeds is not None:
            state.labels.rename(patients.protocol.names)
            state.restore(patients.protocol.settings, None)
            self._take_marks(patients.protocol.settings)
            self.prepare()
        else:
            state.restore(patients.protocol.settings, None)
            if state.scan.image is not None:
                self.begin_patient()

    def make_mask(self, of: str, then: Callable[[], object] | None = None) -> Future[Labels]:
        state, image = self._state, self._state.scan.image
        if image is None:
            raise InputError("There is no scan to mask. Open one first.")
        view = View.of(image)

        def work() -> np.ndarray:
            scan = Volume(view.volume(), view.patient_affine())
            found = self._tasks.in_subprocess(subprocess_tasks.public, "auto_mask", (scan, of), {})
            whole = np.zeros(view.shape, np.uint8)
            for frame in range(view.frames):
                whole[view.place(frame)] = found.reshape(whole[view.place(frame)].shape)
            return whole

        def show(found: np.ndarray) -> Labels | None:
            if state.scan.image is not image:
                return None
            state.scan.mask = self.add_labels(found, f"{of} mask", {1: Label(of.capitalize(), "#f0f0f0")}, opacity=0.7)
            state.scan.mask.contour, state.patients.protocol = 1, replace(state.patients.protocol, mask=of)
            state.status.say(f"Only the {of}, inside the white line, will be labelled.")
            if then:
                then()
            return state.scan.mask

        return self._tasks.run(f"Finding the {of}", work, show)

    def save_model(self, path: Path) -> Future[Labels]:
        """The next patients get their first result from it."""
        state = self._state
        self._results.require_latest()
        files.require_writable(path, filter(None, map(path_of, self._viewer.layers)))

        def then(outcome: LayerResult) -> None:
            assert outcome.reply.model
            model = outcome.reply.model
            replace(
                model, names={value: state.labels.names[value] for value in model.labels if value in state.labels.names}
            ).save(path)
            state.patients.choose_protocol(replace(self.present_protocol(), model=path.absolute()))
            state.status.say(
                " ".join([f"Saved {path.name}. It gives each new patient a first result.", *outcome.notices])
            )

        return self._loop.learn_model(then)

    def choose_model(self, path: Path | None) -> None:
        state, scan = self._state, self._state.scan
        if path:
            Model.load(path)
        state.patients.choose_protocol(replace(state.patients.protocol, model=path and path.absolute()))
        state.status.say(
            f"{path.name} gives each new patient a first result." if path else "New patients get no first result."
        )
        if path and scan.image is not None and scan.seeds is None:
            self.new_seeds()
        elif path and scan.image is not None:
            self.prepare()

    def use_model(self, path: Path) -> Future[Labels]:
        model = Model.load(path)
        return self._loop.apply_model(model, lambda found: self.show_first_result(found.labels, model, found.notices))

    def show_first_result(self, data: np.ndarray, model: Model, notices: Sequence[str]) -> None:
        """It becomes the start, which gestures then correct."""
        state, labels, ensemble = self._state, self._state.labels, ensemble_of(model)
        named = {value: Label(*model.names.get(value, ("", None))) for value in model.labels}
        background = model.settings.get("background")
        with state.edited.blocked():
            labels.rename(named | {value: one for value, one in labels.names.items() if value not in model.names})
            labels.background = background or (None if labels.background in named else labels.background)
            state.scan.start = start = self.add_labels(data, "first result", labels.names, visible=False)
            if ensemble and not state.scan.has_frames:
                start.metadata[MODEL] = model, checksum(View.of(start))
                # On screen at once, while the worker gets ready for the first correction.
                state.result.basis = basis = Basis(np.zeros(data.shape, np.uint8), data.copy())
                self._results.reopen(basis.labels, basis.seeds)
                show_labels(self._viewer, state.scan.image, data)
        state.edited.emit()
        if ensemble:
            self._loop.tell(" ".join(notices) or _credentials(model, len(ensemble.dice)))

    def _list_protocol(self) -> None:
        """Until there are seeds, so that the label of the first gesture can be chosen."""
        state, protocol = self._state, self._state.patients.protocol
        if state.scan.seeds is None:
            state.labels.set_names(protocol.names)
            state.labels.mark(protocol.settings.get("background"), protocol.settings.get("connected", ()))
            state.labels.brush_label = min(protocol.names.keys() - {state.labels.background}, default=1)

    def _take_marks(self, given: Mapping[str, Any]) -> None:
        """Settings outlast a patient by themselves, and the user may have changed them since."""
        state, labels = self._state, self._state.labels
        labels.mark(given.get("background"), given.get("connected", ()))
        has_source = state.scan.start is not None or state.result.latest is not None
        self._results.lock(
            frozenset(given.get("locked", ())).intersection(labels.names) - {labels.background}
            if has_source
            else frozenset()
        )

    def add_labels(self, data: np.ndarray, role: str, names: Any, **options: Any) -> Labels:
        image = self._state.scan.image
        layer = labels_on(image, data, role, {GRID: image.metadata.get(GRID), NAMES: dict(names)}, **options)
        with self._choices.paused():
            self._results.add(layer)
        return layer


def _credentials(model: Model, count: int) -> str:
    scores = [dice for label, dice in model.dice.items() if label != model.settings.get("background")]
    if not scores:
        return "This result comes from one finished patient. Check it closely."
    return f"This result comes from {count} finished patients. Left out in turn, they get Dice {np.mean(scores):.2f}."
