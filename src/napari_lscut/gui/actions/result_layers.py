"""The layers that the widget makes. Only its live result and the uncertainty are ever written to again."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QTimer

from napari_lscut._support.errors import InputError
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.layers.new_layers import labels_on, restyle, transforms_of
from napari_lscut.gui.layers.placing import layer_shaped
from napari_lscut.gui.layers.view import GRID, NAMES, ONE_VOLUME, SETTINGS, View
from napari_lscut.gui.layers.voxels import are_same, copied
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.request import LayerResult, result_layer
from napari_lscut.model.features.curves import Curves


class ResultLayers:
    def __init__(self, viewer: Any, state: State, edits: ResultEdits) -> None:
        self._viewer, self._state, self._edits = viewer, state, edits
        self._uncertainty: Image | None = None
        self.outcome: LayerResult | None = None
        self._last_whole: tuple[np.ndarray, np.ndarray | None] | None = None  # while one plane is ahead of it
        state.scan.events.image.connect(self._forget)
        state.scan.events.seeds.connect(self._release, priority=10)
        state.labels.restyled.connect(self._restyle)
        self._removing = False
        viewer.layers.events.removing.connect(self._note_removing)
        viewer.layers.events.removed.connect(self._removed)

    def take_in_edits(self) -> None:
        """Those that were made a moment ago are not in the state yet."""
        self._edits.sync()

    def latest(self) -> Labels | None:
        self.take_in_edits()
        return self._state.result.latest

    def require_latest(self) -> Labels:
        if (layer := self.latest()) is None:
            raise InputError("There is no result yet. Click a structure first.")
        return layer

    def curves(self) -> Curves:
        self.require_latest()
        if self.outcome is None:
            raise InputError("This result was reopened, and has no fitted curves. Press Solve afresh.")
        return self.outcome.reply.curves

    def lock(self, labels: frozenset[int]) -> None:
        """Holds exactly these labels as they are in the latest result, or else in the start."""
        state = self._state
        source = self.latest() or state.scan.start
        if labels and (source is None or state.labels.background in labels):
            state.labels.locked = labels - {state.labels.background} if source else frozenset()
            raise InputError("Only a label of a result can be locked, and not the background. Segment it first.")
        # A structure that is locked by itself is finished, so the next one does not take all the rest.
        state.labels.pointed |= bool(labels) and state.finds_single_structures
        state.labels.locked_voxels = None
        if labels:
            finished = layer_shaped(View.of(state.scan.image), View.of(source), "labels")
            state.labels.locked_voxels = finished * np.isin(finished, list(labels))
        state.labels.locked = labels

    def show_plane(self, frame: int, where: tuple[int, int], plane: np.ndarray) -> None:
        """Ahead of the whole result."""
        self._edits.sync()
        view, result = View.of(self._state.scan.image), self._state.result
        if result.kept is not None:  # it stands until there is another
            return
        data = np.zeros(view.shape, plane.dtype)
        if result.live_layer is not None:
            data = copied(result.live_layer.data).astype(np.result_type(result.live_layer.data, plane), copy=False)
        if result.live_is_whole:
            self._last_whole = self._edits.unedited, self._edits.solved
        np.moveaxis(data[view.place(frame)], where[0], 0)[where[1]] = plane
        result.live_is_whole = False
        self._set_live(data)
        self._edits.watch(None)

    def take_back_plane(self) -> None:
        """When no whole result follows."""
        result = self._state.result
        if result.live_layer is not None and result.latest is None:
            if self._last_whole:
                self._show(*self._last_whole)
            else:
                self.drop()

    def show(self, outcome: LayerResult) -> Labels:
        self._edits.sync()
        self.outcome, layer = outcome, self._show(outcome.unedited, outcome.basis.seeds)
        if layer is self._state.result.live_layer:
            layer.metadata.update(outcome.metadata)
        return layer

    def show_basis(self) -> None:
        """After it was changed without a solve."""
        if basis := self._state.result.basis:
            self._show(basis.labels, basis.seeds)
            self._edits.recount()

    def reopen(self, labels: np.ndarray, seeds: np.ndarray | None) -> None:
        state = self._state
        self._retire_kept()
        self.outcome, layer = None, self._show(labels, seeds)
        layer.metadata.update({SETTINGS: state.settings(), ONE_VOLUME: state.options.frames == "channels"})
        self._edits.recount()

    def keep(self, outcome: LayerResult) -> Labels:
        """In a new layer."""
        state, result, seeds = self._state, self._state.result, outcome.basis.seeds
        self._edits.sync()
        self._retire_kept()
        if result.live_layer is not None:
            result.live_layer.visible = result.live_is_whole = False
        labels = self._with_held(outcome.unedited, seeds)
        self.add(layer := result_layer(state.scan.image, replace(outcome, labels=labels), state.labels.names))
        self.outcome, self._last_whole, result.kept = outcome, None, layer
        self._edits.watch(layer, seeds, outcome.unedited)
        return layer

    def copy(self) -> Labels:
        """Of the latest result. It is hidden, since two results on top of each other show neither."""
        latest, image = self.require_latest(), self._state.scan.image
        layer = labels_on(
            image, copied(latest.data), "segmentation", dict(latest.metadata), opacity=0.45, visible=False
        )
        self.add(layer)
        self._state.status.say(f"The new layer, {layer.name}, is hidden. Later gestures leave it as it is.")
        return layer

    def drop(self) -> None:
        """The live layer, when no gesture is left for it to follow."""
        self._edits.sync()
        layer, self._state.result.live_layer, self._last_whole = self._state.result.live_layer, None, None
        if layer is not None:
            self._discard(layer)
            self._watch_latest()

    def take_up(self, live_layer: Labels | None, kept: Labels | None) -> None:
        """A result that was put aside, once the state has its basis again."""
        result = self._state.result
        result.live_layer, result.kept, result.live_is_whole = live_layer, kept, kept is None
        self._watch_latest(result.basis.seeds if result.basis else None)

    def show_uncertainty(self, uncertainty: np.ndarray | None) -> None:
        """None takes the layer away."""
        if self._uncertainty not in self._viewer.layers:
            self._uncertainty = None
        if uncertainty is None:
            if self._uncertainty is not None:
                self._discard(self._uncertainty)
        elif self._uncertainty is not None:
            self._uncertainty.data = uncertainty
        else:
            image = self._state.scan.image
            look = {"colormap": "magenta", "blending": "additive", "contrast_limits": (0, 0.6), "rgb": False}
            metadata = {GRID: image.metadata.get(GRID)}
            self._uncertainty = Image(
                uncertainty, name=f"{image.name} uncertainty", metadata=metadata, **look, **transforms_of(image)
            )
            self.add(self._uncertainty)

    def add(self, layer: Layer) -> None:
        """Beneath the strokes, and without taking the tool out of the user's hand."""
        layers, seeds = self._viewer.layers, self._state.scan.seeds
        active = layers.selection.active
        layers.append(layer)
        if seeds in layers:
            layers.move(layers.index(seeds), len(layers))
            if active is seeds:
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

    def _with_held(self, unedited: np.ndarray, seeds: np.ndarray | None) -> np.ndarray:
        """The user may have edited since the solve began."""
        return self._state.result.held.standing(seeds).laid_on(copied(unedited))

    def _show(self, unedited: np.ndarray, seeds: np.ndarray | None) -> Labels:
        result, labels = self._state.result, self._with_held(unedited, seeds)
        if result.kept is None or not are_same(result.kept.data, labels):
            self._retire_kept()
            self._set_live(labels)
            result.live_is_whole, self._last_whole = True, None
        self._edits.watch(result.latest, seeds, unedited)
        return result.latest

    def _set_live(self, data: np.ndarray) -> None:
        layer, image, names = self._state.result.live_layer, self._state.scan.image, self._state.labels.names
        if layer is None:
            metadata = {GRID: image.metadata.get(GRID), NAMES: dict(names), SETTINGS: {}}
            self._state.result.live_layer = layer = labels_on(image, data, "result", metadata, opacity=0.45)
            self.add(layer)
        else:
            layer.data = data
            if layer.metadata[NAMES] != names:
                restyle(layer, names)

    def _retire_kept(self) -> None:
        """Two results on top of each other show neither."""
        result = self._state.result
        if result.kept is not None:
            result.kept.visible, result.kept = False, None
            if result.live_layer is not None:
                result.live_layer.visible = True

    def _watch_latest(self, seeds: np.ndarray | None = None) -> None:
        self._edits.watch(self._state.result.latest, seeds)
        self._edits.recount()

    def _release(self) -> None:
        """The result of other seeds is the user's to keep or to delete."""
        result = self._state.result
        self.take_back_plane()
        if (layer := result.live_layer) is not None and layer is result.latest:
            layer.name, result.kept, result.live_layer = f"{layer.name} (earlier)", layer, None

    def _forget(self) -> None:
        result = self._state.result
        self._edits.watch(None)
        self.show_uncertainty(None)
        result.live_layer = result.kept = self._uncertainty = self.outcome = self._last_whole = None
        result.millilitres = {}

    def _restyle(self) -> None:
        if (layer := self.latest()) is not None:
            restyle(layer, self._state.labels.names)

    def _removed(self, event: Any) -> None:
        result = self._state.result
        was_latest = event.value is result.latest
        if event.value is result.live_layer:
            result.live_layer = self._last_whole = None
        if event.value is result.kept:
            result.kept = None
            self.drop()  # it was hidden, and is out of date
        if was_latest:
            self._watch_latest()
