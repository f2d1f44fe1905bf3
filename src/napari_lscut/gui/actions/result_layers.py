"""The layers that the widget makes. Only its own preview and uncertainty are ever written to again."""

import re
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
from napari_lscut.gui.layers.voxels import copied
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.request import LayerResult, result_layer
from napari_lscut.model.features.curves import Curves


class ResultLayers:
    def __init__(self, viewer: Any, state: State, edits: ResultEdits) -> None:
        self._viewer, self._state, self._edits = viewer, state, edits
        self._uncertainty: Image | None = None
        self.outcome: LayerResult | None = None
        state.scan.events.image.connect(self._forget)
        state.result.letting_go.connect(self._release_preview)
        state.labels.restyled.connect(self._restyle)
        self._removing = False
        viewer.layers.events.removing.connect(self._note_removing)
        viewer.layers.events.removed.connect(self._removed)

    def latest(self) -> Labels | None:
        self._edits.sync()
        return self._state.result.latest

    def require_latest(self) -> Labels:
        if (layer := self.latest()) is None:
            raise InputError("There is no result yet. Press Segment first.")
        return layer

    def curves(self) -> Curves:
        self.require_latest()
        if self.outcome is None:
            raise InputError("This result was reopened, and has no fitted curves. Tick Live, or press Segment.")
        return self.outcome.reply.curves

    def lock(self, labels: frozenset[int]) -> None:
        """Holds exactly these labels as they are in the latest result, or else in the start."""
        state = self._state
        source = self.latest() or state.scan.start
        if labels and (source is None or state.labels.background in labels):
            state.labels.locked = labels - {state.labels.background} if source else frozenset()
            raise InputError("Only a label of a result can be locked, and not the background. Segment first.")
        state.labels.locked_voxels = None
        if labels:
            finished = layer_shaped(View.of(state.scan.image), View.of(source), "labels")
            state.labels.locked_voxels = finished * np.isin(finished, list(labels))
        state.labels.locked = labels

    def drop_preview(self) -> None:
        self._edits.sync()
        preview, self._state.result.preview = self._state.result.preview, None
        if preview is not None:
            self._discard(preview)
            self._fall_back()

    def show_plane(self, frame: int, where: tuple[int, int], plane: np.ndarray) -> None:
        self._edits.sync()
        view, preview = View.of(self._state.scan.image), self._state.result.preview
        data = (
            np.zeros(view.shape, plane.dtype)
            if preview is None
            else copied(preview.data).astype(np.result_type(preview.data, plane), copy=False)
        )
        np.moveaxis(data[view.place(frame)], where[0], 0)[where[1]] = plane
        self._state.result.preview_is_whole = False
        self._set_preview(data, None)

    def show_preview(self, outcome: LayerResult) -> Labels:
        self._edits.sync()
        layer = self._set_preview(self._with_held(outcome), outcome.basis.seeds, outcome.unedited)
        layer.metadata.update(outcome.metadata)
        self.outcome, self._state.result.preview_is_whole, self._state.result.preview_is_current = outcome, True, True
        return layer

    def keep(self, outcome: LayerResult) -> Labels:
        """A preview becomes the kept layer, since napari is slow to remove one layer and add another."""
        state = self._state
        if state.result.preview is not None:
            layer = self.show_preview(outcome)
            self.keep_preview()
            return layer
        self._edits.sync()
        self._hide_kept()
        layer = result_layer(state.scan.image, replace(outcome, labels=self._with_held(outcome)), state.labels.names)
        self.outcome = outcome
        return self._keep(layer, outcome.basis.seeds, outcome.unedited)

    def reopen(self, labels: np.ndarray, seeds: np.ndarray | None) -> None:
        state = self._state
        self.drop_preview()
        self._hide_kept()
        metadata = {
            GRID: state.scan.image.metadata.get(GRID),
            NAMES: dict(state.labels.names),
            SETTINGS: state.settings(),
        }
        metadata[ONE_VOLUME] = state.options.frames == "channels"
        self.outcome = None
        self._keep(labels_on(state.scan.image, labels, "segmentation", metadata, opacity=0.45), seeds)
        self._edits.recount()

    def keep_preview(self) -> None:
        """As it stands."""
        layer, result = self._state.result.preview, self._state.result
        self._edits.sync()
        if layer is not None and result.preview_is_whole:
            layer.name = re.sub(r"preview( \[\d+\])?$", "segmentation", layer.name)
            result.kept, result.preview = layer, None

    def take_up(self, layer: Labels | None) -> None:
        """A result that was put aside, once the state has its basis again."""
        basis = self._state.result.basis
        self._state.result.kept = layer
        self._edits.watch(layer, basis.seeds if basis else None)
        self._edits.recount()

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
        """Beneath the strokes, and without taking the brush out of the user's hand."""
        layers, seeds = self._viewer.layers, self._state.scan.seeds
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

    def _keep(self, layer: Labels, seeds: np.ndarray | None, unedited: np.ndarray | None = None) -> Labels:
        self.add(layer)
        self._state.result.kept = layer
        self._edits.watch(layer, seeds, unedited)
        return layer

    def _with_held(self, outcome: LayerResult) -> np.ndarray:
        """The user may have edited since the solve began."""
        return self._state.result.held.standing(outcome.basis.seeds).laid_on(copied(outcome.unedited))

    def _set_preview(self, data: np.ndarray, seeds: np.ndarray | None, unedited: np.ndarray | None = None) -> Labels:
        layer, labels = self._state.result.preview, self._state.labels
        if layer is None:
            self._hide_kept()
            layer = self._state.result.preview = labels_on(
                self._state.scan.image, data, "preview", {NAMES: dict(labels.names)}, opacity=0.45
            )
            self.add(layer)
        else:
            layer.data = data
            if layer.metadata[NAMES] != labels.names:
                restyle(layer, labels.names)
        self._edits.watch(layer, seeds, unedited)
        return layer

    def _fall_back(self) -> None:
        """When the latest result goes. An earlier one that it had hidden is nobody's result any more."""
        result = self._state.result
        if result.latest is result.kept is not None and not result.kept.visible:
            result.kept = None
        self._edits.watch(result.latest)
        self._edits.recount()

    def _hide_kept(self) -> None:
        """Two results on top of each other show neither."""
        if self._state.result.kept is not None:
            self._state.result.kept.visible = False

    def _release_preview(self) -> None:
        """What the user has worked on is theirs."""
        layer, result = self._state.result.preview, self._state.result
        if layer is not None:
            layer.name, result.kept, result.preview = f"{layer.name} (edited)", layer, None

    def _forget(self) -> None:
        self._edits.watch(None)
        self.show_uncertainty(None)
        self._state.result.kept = self._uncertainty = self.outcome = None
        self._state.result.millilitres = {}
        self.drop_preview()

    def _restyle(self) -> None:
        if (layer := self.latest()) is not None:
            restyle(layer, self._state.labels.names)

    def _removed(self, event: Any) -> None:
        result = self._state.result
        was_latest = event.value is result.latest
        for role in ("preview", "kept"):
            if getattr(result, role) is event.value:
                setattr(result, role, None)
        if was_latest:
            self._fall_back()
