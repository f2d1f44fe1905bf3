"""The widget's models together, and the rules that join them. Panels and actions meet only here."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from psygnal import Signal, SignalInstance

from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import Settings
from napari_lscut.gui.state.models import (
    DisplayModel,
    LabelsModel,
    OptionsModel,
    PatientsModel,
    ResultModel,
    ScanModel,
    StatusModel,
    advanced_options,
)

# A change to one of these calls for a fresh solve.
_INPUTS = ("image", "seeds", "mask", "start", "channels", "scope", "frames", "advanced")


@cache
def _term(appearance: Any, method: Any, locality: Any, shares: Any) -> str:
    """Every panel asks at every change, and checking settings is slow."""
    return Settings(appearance=appearance, method=method, locality=locality, shares=shares).term


class State:
    """`changed` follows any field. `edited` follows those that can alter the result, after their own listeners.

    `background_changed` says that 0 in the result stands for another label than before.
    """

    changed = Signal()
    edited = Signal()
    background_changed = Signal()

    def __init__(self) -> None:
        self.scan, self.labels, self.options, self.result = ScanModel(), LabelsModel(), OptionsModel(), ResultModel()
        self.display, self.patients, self.status = DisplayModel(), PatientsModel(), StatusModel()
        self._models: list[Any] = list(vars(self).values())
        for model in self._models:
            model.events.connect(self._note_change)
        self.signal("image").connect(self._unlock)
        self.signal("seeds").connect(self._forget_labels)
        self.signal("background").connect(self._follow_background)
        self.signal("names").connect(self.result.follow_names)
        for signal in (self.edited, *map(self.signal, ("order_text", "reference", "kept"))):
            signal.connect(self.status.forget_problem, priority=1)
        for signal in (self.labels.marked, *map(self.signal, (*_INPUTS, "live"))):
            signal.connect(self._note_edit, priority=-2)
        for name in (*_INPUTS, "connected", "order_text"):
            self.signal(name).connect(self.result.forget_basis)

    def model_of(self, field: str) -> Any:
        return next(model for model in self._models if field in model.events)

    def signal(self, field: str) -> SignalInstance:
        return self.model_of(field).events[field]

    def silence(self) -> None:
        for model in self._models:
            model.events.block()

    @property
    def term(self) -> str:
        advanced = self.options.advanced
        return _term(*(advanced[name] for name in ("appearance", "method", "locality", "shares")))

    @property
    def reads_gestures(self) -> bool:
        """Whether the data term takes boxes and lassos, and needs no strokes of the background."""
        return self.term == "learned"

    @property
    def is_reference_method(self) -> bool:
        """These are chosen to see what they give, so no correction by the network is laid over them."""
        return self.term in ("gaussian", "published") or self.options.advanced["method"] == "paper"

    @property
    def can_solve(self) -> bool:
        scan, labels = self.scan, self.labels
        if scan.image is None or scan.seeds is None:
            return False
        if len(labels.taught) > 1 or scan.start is not None:
            return True
        return bool(labels.painted.keys() - labels.locked - {labels.background}) and self.reads_gestures

    @property
    def has_background(self) -> bool:
        """Whether 0 in the result stands for all that is no structure."""
        return self._counts_as_background(self.labels.background) or self._is_single_label

    @property
    def is_shared(self) -> bool:
        """Whether several labels share the whole scan."""
        return len(self.labels.taught) > 1 and not self.has_background

    @property
    def finds_single_structures(self) -> bool:
        """Whether one label's gestures are enough for a result, with no start."""
        return self.scan.start is None and ((self.labels.pointed and self.reads_gestures) or self._is_single_label)

    @property
    def _is_single_label(self) -> bool:
        return len(self.labels.taught) == 1 and self.scan.start is None and self.reads_gestures

    def settings(self, order_text: str | None = None) -> dict[str, Any]:
        """The keywords for `segment` that differ from their defaults."""
        labels, options = self.labels, self.options
        order_text = options.order_text if order_text is None else order_text
        if not re.fullmatch(r"[\d\s,]*", order_text):
            raise InputError(f"Order must be label values with spaces between them, not {order_text!r}.")
        own = {
            "background": labels.background if self._counts_as_background(labels.background) else None,
            "connected": sorted(labels.connected & labels.taught),
            "locked": () if labels.locked_voxels is None else sorted(labels.locked),
            "slice_axis": options.scope if isinstance(options.scope, int) and self.scan.has_slices else None,
            "order": tuple(map(int, re.findall(r"\d+", order_text))),
        }
        return Settings.of({**options.advanced, **own}).changed()

    def settings_and_marks(self) -> dict[str, Any]:
        """With the marks of labels that are not painted too."""
        labels = self.labels
        marks = {
            "background": labels.background,
            "connected": sorted(labels.connected),
            "locked": sorted(labels.locked),
        }
        return Settings.of(self.settings() | marks).changed()

    def restore(self, settings: Mapping[str, Any], locked_voxels: np.ndarray | None) -> None:
        """The inverse of `settings`, as one edit."""
        labels, options, full = self.labels, self.options, Settings.of(settings)
        with self.edited.blocked():
            labels.mark(full.background, full.connected)
            labels.locked, labels.locked_voxels = frozenset(full.locked).intersection(labels.names), locked_voxels
            options.scope = "volume" if full.slice_axis is None else full.slice_axis
            options.advanced, options.order_text = advanced_options(full), " ".join(map(str, full.order))
            options.chosen = {}
        self.edited.emit()

    def _note_change(self) -> None:
        self.changed.emit()

    def _note_edit(self) -> None:
        self.edited.emit()

    def _follow_background(self, now: int | None, before: int | None) -> None:
        """A mark on a row that takes no part leaves the result as it is."""
        self.result.follow_background(now, before)
        if self._counts_as_background(now) or self._counts_as_background(before):
            self.result.forget_basis()
            self.background_changed.emit()

    def _counts_as_background(self, label: int | None) -> bool:
        labels = self.labels
        needs_no_strokes = self.scan.start is not None or (labels.pointed and self.reads_gestures)
        return label is not None and (label in labels.painted or needs_no_strokes)

    def _unlock(self) -> None:
        self.result.forget_held()
        with self.edited.blocked():
            self.labels.locked, self.labels.locked_voxels = frozenset(), None

    def _forget_labels(self) -> None:
        self.result.forget_held()
        self.labels.painted, self.labels.locked_voxels, self.result.millilitres = {}, None, {}
        self.labels.pointed, self.labels.clicks = False, ()
        self.labels.set_names({})
