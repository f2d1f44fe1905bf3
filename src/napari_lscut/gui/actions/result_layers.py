"""The layers that the widget makes. Only its own preview and uncertainty are ever written to again."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QTimer

from napari_lscut._support.errors import InputError
from napari_lscut.gui.actions.holding import Holding
from napari_lscut.gui.layers.colours import restyle
from napari_lscut.gui.layers.new_layers import labels_on, transforms_of
from napari_lscut.gui.layers.placing import layer_shaped
from napari_lscut.gui.layers.view import GRID, NAMES, ONE_VOLUME, SETTINGS, View
from napari_lscut.gui.layers.voxels import copied
from napari_lscut.gui.state.model import State
from napari_lscut.gui.worker.request import Outcome, result_layer
from napari_lscut.model.cues.curves import Curves


class ResultLayers:
    def __init__(self, viewer: Any, state: State, holding: Holding) -> None:
        self._viewer, self._state, self._holding = viewer, state, holding
        self._doubt: Image | None = None
        self.outcome: Outcome | None = None
        state.events.image.connect(self._forget)
        state.letting_go.connect(self._release_preview)
        state.restyled.connect(self._restyle)
        self._removing = False
        viewer.layers.events.removing.connect(self._note_removing)
        viewer.layers.events.removed.connect(self._removed)

    def latest(self) -> Labels | None:
        self._holding.look()
        return self._state.latest

    def require_latest(self) -> Labels:
        if (layer := self.latest()) is None:
            raise InputError("There is no result yet. Press Segment first.")
        return layer

    def curves(self) -> Curves:
        self.require_latest()
        if self.outcome is None:
            raise InputError("This result was reopened, and has no fitted curves. Tick Live, or press Segment.")
        return self.outcome.answer.curves

    def lock(self, labels: frozenset[int]) -> None:
        """Holds exactly these labels as they are in the latest result, or else in the start."""
        state = self._state
        source = self.latest() or state.start
        if labels and (source is None or state.background in labels):
            state.locked = labels - {state.background} if source else frozenset()
            raise InputError("Only a label of a result can be locked, and not the background. Segment first.")
        state.locked_voxels = None
        if labels:
            finished = layer_shaped(View.of(state.image), View.of(source), "labels")
            state.locked_voxels = finished * np.isin(finished, list(labels))
        state.locked = labels

    def drop_preview(self) -> None:
        self._holding.look()
        preview, self._state.preview = self._state.preview, None
        if preview is not None:
            self._discard(preview)
            self._fall_back()

    def show_plane(self, frame: int, where: tuple[int, int], plane: np.ndarray) -> None:
        self._holding.look()
        view, preview = View.of(self._state.image), self._state.preview
        data = (
            np.zeros(view.shape, plane.dtype)
            if preview is None
            else copied(preview.data).astype(np.result_type(preview.data, plane), copy=False)
        )
        np.moveaxis(data[view.place(frame)], where[0], 0)[where[1]] = plane
        self._state.preview_is_whole = False
        self._set_preview(data, None)

    def show_preview(self, outcome: Outcome) -> Labels:
        self._holding.look()
        layer = self._set_preview(self._with_held(outcome), outcome.basis.seeds)
        layer.metadata.update(outcome.metadata)
        self.outcome, self._state.preview_is_whole, self._state.preview_is_current = outcome, True, True
        return layer

    def keep(self, outcome: Outcome) -> Labels:
        """A preview becomes the kept layer, since napari is slow to remove one layer and add another."""
        state = self._state
        if state.preview is not None:
            layer = self.show_preview(outcome)
            self.keep_preview()
            return layer
        self._holding.look()
        self._hide_kept()
        layer = result_layer(state.image, replace(outcome, labels=self._with_held(outcome)), state.names)
        self.outcome = outcome
        return self._keep(layer, outcome.basis.seeds)

    def reopen(self, labels: np.ndarray, seeds: np.ndarray | None) -> None:
        state = self._state
        self.drop_preview()
        self._hide_kept()
        metadata = {GRID: state.image.metadata.get(GRID), NAMES: dict(state.names), SETTINGS: state.settings()}
        metadata[ONE_VOLUME] = state.frames == "channels"
        self.outcome = None
        self._keep(labels_on(state.image, labels, "segmentation", metadata, opacity=0.45), seeds)
        self._holding.recount()

    def keep_preview(self) -> None:
        """As it stands."""
        state, layer = self._state, self._state.preview
        self._holding.look()
        if layer is not None and state.preview_is_whole:
            layer.name = re.sub(r"preview( \[\d+\])?$", "segmentation", layer.name)
            state.kept, state.preview = layer, None

    def take_up(self, layer: Labels | None) -> None:
        """A result that was put aside, once the state has its basis again."""
        basis = self._state.basis
        self._state.kept = layer
        self._holding.watch(layer, basis.seeds if basis else None)
        self._holding.recount()

    def show_doubt(self, uncertainty: np.ndarray | None) -> None:
        """None takes the layer away."""
        if self._doubt not in self._viewer.layers:
            self._doubt = None
        if uncertainty is None:
            if self._doubt is not None:
                self._discard(self._doubt)
        elif self._doubt is not None:
            self._doubt.data = uncertainty
        else:
            image = self._state.image
            look = {"colormap": "magenta", "blending": "additive", "contrast_limits": (0, 0.6), "rgb": False}
            metadata = {GRID: image.metadata.get(GRID)}
            self._doubt = Image(
                uncertainty, name=f"{image.name} uncertainty", metadata=metadata, **look, **transforms_of(image)
            )
            self.add(self._doubt)

    def add(self, layer: Layer) -> None:
        """Beneath the strokes, and without taking the brush out of the user's hand."""
        layers, seeds = self._viewer.layers, self._state.seeds
        active = layers.selection.active
        layers.append(layer)
        if seeds in layers:
            layers.move(layers.index(seeds), len(layers))
            if active is seeds and seeds.mode != "pan_zoom":
                layers.selection.active = seeds

    def _discard(self, layer: Layer) -> None:
        """Not while napari is removing another, since it may have a list of those to go."""
        if self._removing:
            QTimer.singleShot(0, lambda: self._discard(layer))
        elif layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def _note_removing(self) -> None:
        self._removing = True
        QTimer.singleShot(0, lambda: setattr(self, "_removing", False))

    def _keep(self, layer: Labels, seeds: np.ndarray | None) -> Labels:
        self.add(layer)
        self._state.kept = layer
        self._holding.watch(layer, seeds)
        return layer

    def _with_held(self, outcome: Outcome) -> np.ndarray:
        """The user may have edited since the solve began."""
        return self._state.held.standing(outcome.basis.seeds).laid_on(copied(outcome.labels))

    def _set_preview(self, data: np.ndarray, seeds: np.ndarray | None) -> Labels:
        state, layer = self._state, self._state.preview
        if layer is None:
            self._hide_kept()
            layer = state.preview = labels_on(state.image, data, "preview", {NAMES: dict(state.names)}, opacity=0.45)
            self.add(layer)
        else:
            layer.data = data
            if layer.metadata[NAMES] != state.names:
                restyle(layer, state.names)
        self._holding.watch(layer, seeds)
        return layer

    def _fall_back(self) -> None:
        """When the latest result goes. An earlier one that it had hidden is nobody's result any more."""
        state = self._state
        if state.latest is state.kept is not None and not state.kept.visible:
            state.kept = None
        self._holding.watch(state.latest)
        self._holding.recount()

    def _hide_kept(self) -> None:
        """Two results on top of each other show neither."""
        if self._state.kept is not None:
            self._state.kept.visible = False

    def _release_preview(self) -> None:
        """What the user has worked on is theirs."""
        state, layer = self._state, self._state.preview
        if layer is not None:
            layer.name, state.kept, state.preview = f"{layer.name} (edited)", layer, None

    def _forget(self) -> None:
        self._holding.watch(None)
        self.show_doubt(None)
        self._state.kept = self._doubt = self.outcome = None
        self._state.millilitres = {}
        self.drop_preview()

    def _restyle(self) -> None:
        if (layer := self.latest()) is not None:
            restyle(layer, self._state.names)

    def _removed(self, event: Any) -> None:
        was_latest = event.value is self._state.latest
        for role in ("preview", "kept"):
            if getattr(self._state, role) is event.value:
                setattr(self._state, role, None)
        if was_latest:
            self._fall_back()
