"""Begins the work on a scan as the protocol says: its labels, its window, a mask, and a model's first result."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels

from napari_lscut._support import files
from napari_lscut._support.errors import InputError
from napari_lscut.gui.actions.layer_choices import LayerChoices
from napari_lscut.gui.actions.painting import Painting
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.actions.seeing.viewing import Viewing
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.layers.new_layers import labels_on
from napari_lscut.gui.layers.view import GRID, NAMES, View, path_of
from napari_lscut.gui.state.model import State
from napari_lscut.gui.state.protocol import Protocol, read_protocol, write_protocol
from napari_lscut.gui.worker import errands
from napari_lscut.gui.worker.chores import Chores
from napari_lscut.gui.worker.request import Outcome
from napari_lscut.io.volume import Label, Volume
from napari_lscut.model.transfer import Model


class Beginning:
    def __init__(
        self,
        viewer: Any,
        state: State,
        painting: Painting,
        results: ResultLayers,
        viewing: Viewing,
        loop: SolveLoop,
        choices: LayerChoices,
        chores: Chores,
    ) -> None:
        self._viewer, self._state, self._painting, self._results = viewer, state, painting, results
        self._viewing, self._loop, self._choices, self._chores = viewing, loop, choices, chores
        self.protocol_is_chosen = False  # and not just left over from another scan

    def start_painting(self, strokes: np.ndarray | None = None, model: Path | None = None) -> None:
        state = self._state
        blank = np.zeros(View.of(state.image).shape, np.uint8)
        self._painting.new_seeds(blank if strokes is None else strokes, state.protocol.names)
        self._take_marks()
        self._painting.paint_with(min(state.names))
        self._loop.runner.warm_up()
        self.prepare(model)

    def prepare(self, model: Path | None = None) -> None:
        """What the protocol makes for a scan that has no result yet."""
        state = self._state
        model = model or state.protocol.model
        first = partial(self.use_model, model) if model and state.start is None and state.latest is None else None
        if state.protocol.mask and state.mask is None:
            self.make_mask(state.protocol.mask, first)
        elif first:
            state.attempt(first)

    def show_window(self) -> None:
        if window := self._state.protocol.window:
            self._viewing.show_usual_window(*window)

    def present_protocol(self) -> Protocol:
        state = self._state
        if state.seeds is None:
            return replace(state.protocol, window=state.window or state.protocol.window)
        mask = state.protocol.mask if state.mask is not None else None
        return Protocol(dict(state.names), state.settings_and_marks(), state.window, mask, state.protocol.model)

    def save_protocol(self, path: Path) -> None:
        protocol = self.present_protocol()
        files.require_writable(path, filter(None, [protocol.model, *map(path_of, self._viewer.layers)]))
        write_protocol(path, protocol)
        self._state.say(f"Saved {path.name}.")

    def open_protocol(self, path: Path) -> None:
        state = self._state
        state.protocol, self.protocol_is_chosen = read_protocol(path), True
        state.say(f"This scan and the next follow {path.name}.")
        if state.protocol.window:
            self._viewing.show_window(*state.protocol.window)
        if state.seeds is not None:
            state.rename(state.protocol.names)
            self._take_marks(settings_too=True)
            self.prepare()
        else:
            state.restore(state.protocol.settings, None)

    def make_mask(self, of: str, then: Callable[[], object] | None = None) -> Future[Labels]:
        state, image = self._state, self._state.image
        if image is None:
            raise InputError("There is no scan to mask. Open one first.")
        view = View.of(image)

        def work() -> np.ndarray:
            scan = Volume(view.volume(), view.grid_at_hand.affine if view.as_opened else view.physical_affine())  # type: ignore[union-attr]
            found = self._chores.apart(errands.public, "auto_mask", (scan, of), {})
            whole = np.zeros(view.shape, np.uint8)
            for frame in range(view.frames):
                whole[view.place(frame)] = found.reshape(whole[view.place(frame)].shape)
            return whole

        def show(found: np.ndarray) -> Labels | None:
            if state.image is not image:
                return None
            state.mask = self._add(found, f"{of} mask", {1: Label(of.capitalize(), "#f0f0f0")}, opacity=0.7)
            state.mask.contour, state.protocol = 1, replace(state.protocol, mask=of)
            state.say(f"Only the {of}, inside the white line, will be labelled.")
            if then:
                then()
            return state.mask

        return self._chores.run(f"Finding the {of}", work, show)

    def save_model(self, path: Path) -> Future[Labels]:
        """The next patients get their first result from it."""
        state = self._state
        self._results.require_latest()
        files.require_writable(path, filter(None, map(path_of, self._viewer.layers)))

        def then(outcome: Outcome) -> None:
            assert outcome.answer.model
            model = outcome.answer.model
            replace(model, names={value: state.names[value] for value in model.labels if value in state.names}).save(
                path
            )
            state.protocol, self.protocol_is_chosen = replace(self.present_protocol(), model=path.absolute()), True
            state.say(" ".join([f"Saved {path.name}. It gives each new patient a first result.", *outcome.notices]))

        return self._loop.learn_model(then)

    def choose_model(self, path: Path | None) -> None:
        state = self._state
        if path:
            Model.load(path)
        state.protocol, self.protocol_is_chosen = replace(state.protocol, model=path and path.absolute()), True
        state.say(
            f"{path.name} gives each new patient a first result." if path else "New patients get no first result."
        )
        if path and state.image is not None and state.seeds is None:
            self.start_painting()
        elif path and state.image is not None:
            self.prepare()

    def use_model(self, path: Path) -> Future[Labels]:
        """Its result becomes the start, which strokes then correct."""
        state, model = self._state, Model.load(path)

        def then(outcome: Outcome) -> None:
            named = {value: Label(*model.names.get(value, ("", None))) for value in model.labels}
            background = model.settings.get("background")
            with state.edited.blocked():
                state.rename(named | {value: one for value, one in state.names.items() if value not in model.names})
                state.background = background or (None if state.background in named else state.background)
                state.start = self._add(outcome.labels, "first result", state.names, visible=False)
                state.live = True
            state.edited.emit()

        return self._loop.apply_model(model, then)

    def _take_marks(self, *, settings_too: bool = False) -> None:
        """Settings outlast a patient by themselves, and the user may have changed them since."""
        state, given = self._state, self._state.protocol.settings
        if settings_too:
            state.restore(given, None)
        listed, connected = frozenset(state.names), given.get("connected", ())
        state.background = given.get("background") if given.get("background") in listed else None
        state.connected = listed if connected is True else listed.intersection(connected)
        has_source = state.start is not None or state.latest is not None
        self._results.lock(
            listed.intersection(given.get("locked", ())) - {state.background} if has_source else frozenset()
        )

    def _add(self, data: np.ndarray, role: str, names: Any, **options: Any) -> Labels:
        image = self._state.image
        layer = labels_on(image, data, role, {GRID: image.metadata.get(GRID), NAMES: dict(names)}, **options)
        with self._choices.paused():
            self._results.add(layer)
        return layer
