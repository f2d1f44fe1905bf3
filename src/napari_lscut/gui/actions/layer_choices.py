"""Chooses the obvious layers as they are opened, and lets go of those that are deleted."""

import re
from typing import Any

from napari.layers import Image, Labels, Points

from napari_lscut.gui.layers.view import SETTINGS, View
from napari_lscut.gui.state.model import State


class LayerChoices:
    def __init__(self, viewer: Any, state: State) -> None:
        self._state = state
        state.events.image.connect(self._image_changed)
        viewer.layers.events.inserted.connect(self._inserted)
        viewer.layers.events.removed.connect(self._removed)
        for layer in viewer.layers:
            self._adopt(layer)

    def _image_changed(self) -> None:
        image = self._state.image
        self._state.image_shape = () if image is None else View.of(image).shape

    def _inserted(self, event: Any) -> None:
        self._adopt(event.value)

    def _removed(self, event: Any) -> None:
        state = self._state
        for role in ("image", "seeds", "mask", "start", "reference"):
            if getattr(state, role) is event.value:
                setattr(state, role, None)
        state.channels = tuple(layer for layer in state.channels if layer is not event.value)

    def _adopt(self, layer: Any) -> None:
        """Fills empty fields with the obvious layer. A mask is taken only by its name, and a truth is never seeds."""
        state, name = self._state, layer.name.lower()
        if isinstance(layer, Image) and state.image is None:
            state.image = layer
        elif isinstance(layer, Points) and re.search(r"seed|click", name) and state.seeds is None:
            state.seeds = layer
        elif isinstance(layer, Labels) and SETTINGS not in layer.metadata:
            if re.search(r"seed|stroke|scribble|(^|- )labels( \[\d+\])?$", name) and state.seeds is None:
                state.seeds = layer
            elif (
                re.search(r"mask(?![a-z])", name) and not re.search(r"preview|differences", name) and state.mask is None
            ):
                state.mask = layer
