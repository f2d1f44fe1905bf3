"""Chooses the obvious layers as they are opened, and lets go of those that are deleted."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari.layers import Image, Labels, Points

from napari_lscut.gui.actions.scan_switcher import ScanSwitcher
from napari_lscut.gui.layers.view import SETTINGS, View, path_of
from napari_lscut.gui.state.models import ScanModel, StatusModel

# A change of these kinds, to any layer, may remove what a message complains of.
_MAY_SOLVE_PROBLEMS = ("inserted", "data", "paint")


class LayerChoices:
    def __init__(self, viewer: Any, scan: ScanModel, status: StatusModel, switcher: ScanSwitcher) -> None:
        self._viewer, self._scan, self._status, self._switcher = viewer, scan, status, switcher
        self._paused = False
        self._missed: list[Any] | None = None  # what is opened while the dock is closed
        self._deleted: tuple[str | None, tuple[int, ...]] | None = None
        viewer.layers.events.inserted.connect(self._inserted)
        viewer.layers.events.removed.connect(self._removed)
        viewer.layers.events.connect(self._changed)
        viewer.dims.events.ndisplay.connect(status.forget_problem)

    def adopt_open_layers(self) -> None:
        for layer in self._viewer.layers:
            self._adopt(layer)

    def suspend(self) -> None:
        self._missed = []

    def resume(self) -> None:
        missed, self._missed = self._missed or [], None
        for layer in missed:
            if layer in self._viewer.layers:
                self._take(layer)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For those who add layers and know their roles."""
        before, self._paused = self._paused, True
        try:
            yield
        finally:
            self._paused = before

    def _changed(self, event: Any) -> None:
        if event.type in _MAY_SOLVE_PROBLEMS:
            self._status.forget_problem()

    def _inserted(self, event: Any) -> None:
        if self._paused:
            return
        if self._missed is None:
            self._take(event.value)
        else:
            self._missed.append(event.value)

    def _take(self, layer: Any) -> None:
        if isinstance(layer, Image) and self._is_next_patient(layer):
            self._switcher.follow(layer)
        else:
            self._adopt(layer)

    def _is_next_patient(self, layer: Image) -> bool:
        """A scan that was opened is. One that was computed on the same grid is a channel, or a filtered copy."""
        if re.search(r"mask(?![a-z])", layer.name.lower()):
            return False
        if self._scan.image is None:  # the last one's strokes may be left over
            return self._deleted not in (None, (path_of(layer), View.of(layer).shape)) and self._scan.seeds is not None
        opened = (path_of(layer) or layer.source.sample) and not layer.source.parent
        return bool(opened) or View.of(layer).shape[-3:] != View.of(self._scan.image).shape[-3:]

    def _removed(self, event: Any) -> None:
        if event.value is self._scan.image:
            self._deleted = (path_of(event.value), View.of(event.value).shape)
        for role in ("image", "seeds", "mask", "start", "reference"):
            if getattr(self._scan, role) is event.value:
                setattr(self._scan, role, None)
        self._scan.channels = tuple(layer for layer in self._scan.channels if layer is not event.value)
        if self._scan.image is None and self._scan.seeds is None:
            self._status.say("")

    def _adopt(self, layer: Any) -> None:
        """Fills empty fields with the obvious layer. A mask is taken only by its name, and a truth is never seeds."""
        name = layer.name.lower()
        if isinstance(layer, Image) and self._scan.image is None:
            self._scan.image = layer
        elif isinstance(layer, Points) and re.search(r"seed|click", name) and self._scan.seeds is None:
            self._scan.seeds = layer
        elif isinstance(layer, Labels) and SETTINGS not in layer.metadata:
            if re.search(r"seed|stroke|scribble|(^|- )labels( \[\d+\])?$", name) and self._scan.seeds is None:
                self._scan.seeds = layer
            elif re.search(r"mask(?![a-z])", name) and not re.search(r"differences", name) and self._scan.mask is None:
                self._scan.mask = layer
