"""The layers that the widget makes. Only its own preview and uncertainty are ever written to again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer

from napari_lscut.gui.layers import GRID, NAMES, View, transforms_of
from napari_lscut.gui.painting import Painting, restyle
from napari_lscut.gui.request import Outcome
from napari_lscut.gui.scripting import labels_on, result_layer
from napari_lscut.io.volume import Label


class Results:
    def __init__(self, viewer: Any, painting: Painting) -> None:
        self._viewer, self._painting = viewer, painting
        self._preview: Labels | None = None
        self._kept: Labels | None = None
        self._doubt: Image | None = None
        self._shown = np.empty(0)
        self.outcome: Outcome | None = None
        self.preview_is_whole = self.preview_is_current = False

    @property
    def preview(self) -> Labels | None:
        """None once the user has deleted it. If they have edited it, it is theirs."""
        layer = self._preview
        if layer is not None and layer in self._viewer.layers and not np.array_equal(layer.data, self._shown):
            layer.name, self._kept, self._preview = f"{layer.name} (edited)", layer, None
        return self._preview if self._preview in self._viewer.layers else None

    @property
    def latest(self) -> Labels | None:
        preview = self.preview
        if preview is not None and self.preview_is_whole:
            return preview
        return self._kept if self._kept in self._viewer.layers else None

    def forget(self) -> None:
        """For a new image."""
        self.drop_preview()
        self._kept = self._doubt = self.outcome = None

    def drop_preview(self) -> None:
        if (preview := self.preview) is not None:
            self._viewer.layers.remove(preview)
        self._preview, self._shown = None, np.empty(0)

    def show_plane(
        self, image: Image, frame: int, where: tuple[int, int], plane: np.ndarray, names: Mapping[int, Label]
    ) -> None:
        view, preview = View.of(image), self.preview
        data = (
            np.zeros(view.shape, plane.dtype)
            if preview is None
            else preview.data.astype(np.result_type(preview.data, plane))
        )
        np.moveaxis(data[view.place(frame)], where[0], 0)[where[1]] = plane
        self._set_preview(image, data, names)
        self.preview_is_whole = False

    def show_preview(self, image: Image, outcome: Outcome, names: Mapping[int, Label]) -> Labels:
        layer = self._set_preview(image, outcome.labels.copy(), names)
        layer.metadata.update(outcome.metadata)
        self.outcome, self.preview_is_whole, self.preview_is_current = outcome, True, True
        return layer

    def keep(self, image: Image, outcome: Outcome, names: Mapping[int, Label]) -> Labels:
        self.drop_preview()
        self._hide_kept()
        self.outcome, self._kept = outcome, result_layer(image, outcome, names)
        self.add(self._kept)
        return self._kept

    def show_doubt(self, image: Image, uncertainty: np.ndarray | None) -> None:
        """None takes the layer away."""
        if self._doubt not in self._viewer.layers:
            self._doubt = None
        if uncertainty is None:
            if self._doubt is not None:
                self._viewer.layers.remove(self._doubt)
        elif self._doubt is not None:
            self._doubt.data = uncertainty
        else:
            look = {"colormap": "magenta", "blending": "additive", "contrast_limits": (0, 0.6), "rgb": False}
            metadata = {GRID: image.metadata.get(GRID)}
            self._doubt = Image(
                uncertainty, name=f"{image.name} uncertainty", metadata=metadata, **look, **transforms_of(image)
            )
            self.add(self._doubt)

    def restyle(self, names: Mapping[int, Label]) -> None:
        if (layer := self.latest) is not None:
            restyle(layer, names)

    def add(self, layer: Layer) -> None:
        """Beneath the strokes, and without taking the brush out of the user's hand."""
        layers, seeds = self._viewer.layers, self._painting.layer
        active = layers.selection.active
        layers.append(layer)
        if seeds in layers:
            layers.move(layers.index(seeds), len(layers))
            if active is seeds and seeds.mode != "pan_zoom":
                layers.selection.active = seeds

    def _set_preview(self, image: Image, data: np.ndarray, names: Mapping[int, Label]) -> Labels:
        layer = self.preview
        self._shown = data.copy()
        if layer is None:
            self._hide_kept()
            layer = self._preview = labels_on(image, data, "preview", {NAMES: dict(names)}, opacity=0.45)
            self.add(layer)
        else:
            layer.data = data
            if layer.metadata[NAMES] != names:
                restyle(layer, names)
        return layer

    def _hide_kept(self) -> None:
        """Two results on top of each other show neither."""
        if self._kept is not None:
            self._kept.visible = False
