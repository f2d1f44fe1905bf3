"""Puts one image's work aside when another is chosen, and takes it up again."""

from contextlib import suppress
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Image
from psygnal import Signal

from napari_lscut._support.errors import LscutError
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.layers.new_layers import labels_over
from napari_lscut.gui.state.state import State

_LAYERS = ("seeds", "mask", "start", "reference")
# In the order in which they are put back, since the earlier ones reset the later.
_WORK = (
    *_LAYERS,
    "channels",
    "frames",
    "scope",
    "advanced",
    "order_text",
    "background",
    "pointed",
    "connected",
    "locked_voxels",
    "locked",
    "held",
    "basis",
    "window",
    "is_current",
)
_RESULTS = ("live_layer", "kept")


class ScanSwitcher:
    """`leaving` comes with the old image, while the rest of the state is still its work.

    `begun` follows the change to any image that brings no work, and `arrived` only that to a new patient.
    """

    leaving = Signal(object)
    begun = Signal()
    arrived = Signal()

    def __init__(self, viewer: Any, state: State, results: ResultLayers) -> None:
        self._viewer, self._state, self._results = viewer, state, results
        self._aside = WeakKeyDictionary[Image, dict[str, Any]]()
        self._hidden = WeakKeyDictionary[Image, list[Any]]()
        self._afresh = False
        state.scan.events.image.connect(self._put_aside, priority=10)
        state.scan.events.image.connect(self._take_up, priority=-1)
        viewer.layers.events.removed.connect(self._removed)

    def follow(self, image: Image) -> None:
        """Goes to a new patient, who gets the last one's labels."""
        state = self._state
        before, had_work = state.scan.image, state.scan.seeds is not None
        if had_work:
            with suppress(LscutError):
                state.patients.protocol = replace(
                    state.patients.protocol, names=state.labels.names, settings=state.settings_and_marks()
                )
        self.begin(image)
        back = "Choose it under Image to go back."
        state.status.say(f"The work on {before.name} is kept. {back}" if had_work and before is not None else "")
        self.arrived.emit()

    def begin(self, image: Image) -> None:
        """With none of the last image's layers."""
        self._afresh, is_other = True, image is not self._state.scan.image
        try:
            self._state.scan.image = image
        finally:
            self._afresh = False
        if is_other:
            self.begun.emit()

    def _put_aside(self, image: Any, before: Any) -> None:
        state = self._state
        if before is None or before not in self._viewer.layers:
            return
        self._results.take_in_edits()
        self.leaving.emit(before)
        parting = self._afresh or (image is not None and image in self._aside)
        self._results.take_back_plane()
        if state.scan.seeds is not None or parting:
            self._aside[before] = work = {name: getattr(state.model_of(name), name) for name in (*_WORK, *_RESULTS)}
            theirs = [image, *(self._aside[image].values() if image in self._aside else ())]
            inputs = (before, *state.scan.channels, *(work[name] for name in _LAYERS))
            own = dict.fromkeys((*inputs, *labels_over(self._viewer.layers, before)) if parting else ())
            own |= dict.fromkeys(work[name] for name in _RESULTS)
            self._hidden[before] = [
                layer
                for layer in own
                if layer is not None and layer.visible and not any(layer is one for one in theirs)
            ]
            for layer in self._hidden[before]:
                layer.visible = False

    def _take_up(self, image: Any) -> None:
        state, layers, scan = self._state, self._viewer.layers, self._state.scan
        work = None if image is None else self._aside.pop(image, None)
        if work is None and not self._afresh:
            return
        with state.edited.blocked():
            if work is None:
                scan.seeds = scan.mask = scan.start = scan.reference = None
                scan.channels = ()
                return
            for name in _WORK:
                setattr(state.model_of(name), name, work[name])
            self._results.take_up(*(work[name] for name in _RESULTS))
        for layer in self._hidden.pop(image, []):
            layer.visible = True
        layers.selection.active = scan.seeds or image
        state.status.say("")

    def _removed(self, event: Any) -> None:
        self._aside.pop(event.value, None)
        self._hidden.pop(event.value, None)
        for work in self._aside.values():
            work["channels"] = tuple(layer for layer in work["channels"] if layer is not event.value)
            for name in (*_LAYERS, *_RESULTS):
                if work[name] is event.value:
                    work[name] = None
                    work |= {"basis": None} if name in ("seeds", "mask", "start") else {}
