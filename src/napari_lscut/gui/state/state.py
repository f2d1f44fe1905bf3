"""The widget's models together, and the rules that join them. Panels and actions meet only here."""

import re
from collections.abc import Mapping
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


class State:
    """`changed` follows any field. `edited` follows those that can alter the result, after their own listeners."""

    changed = Signal()
    edited = Signal()

    def __init__(self) -> None:
        self.scan, self.labels, self.options, self.result = ScanModel(), LabelsModel(), OptionsModel(), ResultModel()
        self.display, self.patients, self.status = DisplayModel(), PatientsModel(), StatusModel()
        self._models: list[Any] = list(vars(self).values())
        for model in self._models:
            model.events.connect(self._note_change)
        self.signal("image").connect(self._unlock)
        self.signal("seeds").connect(self._forget_labels)
        self.signal("background").connect(self.result.follow_background)
        self.signal("names").connect(self.result.follow_names)
        for signal in (self.edited, *map(self.signal, ("order_text", "reference", "kept"))):
            signal.connect(self.status.forget_problem, priority=1)
        for signal in (self.labels.marked, *map(self.signal, (*_INPUTS, "live"))):
            signal.connect(self._note_edit, priority=-2)
        for name in (*_INPUTS, "background", "connected", "order_text"):
            self.signal(name).connect(self.result.forget_basis)

    def model_of(self, field: str) -> Any:
        return next(model for model in self._models if field in model.events)

    def signal(self, field: str) -> SignalInstance:
        return self.model_of(field).events[field]

    def silence(self) -> None:
        for model in self._models:
            model.events.block()

    @property
    def can_solve(self) -> bool:
        scan = self.scan
        return (
            scan.image is not None
            and scan.seeds is not None
            and (len(self.labels.taught) > 1 or scan.start is not None)
        )

    @property
    def has_background(self) -> bool:
        """Whether 0 in the result stands for a label."""
        labels = self.labels
        return labels.background is not None and (labels.background in labels.painted or self.scan.start is not None)

    def settings(self, order_text: str | None = None) -> dict[str, Any]:
        """The keywords for `segment` that differ from their defaults."""
        labels, options = self.labels, self.options
        order_text = options.order_text if order_text is None else order_text
        if not re.fullmatch(r"[\d\s,]*", order_text):
            raise InputError(f"Order must be label values with spaces between them, not {order_text!r}.")
        own = {
            "background": labels.background if self.has_background else None,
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

    def _unlock(self) -> None:
        self.result.forget_held()
        with self.edited.blocked():
            self.labels.locked, self.labels.locked_voxels = frozenset(), None

    def _forget_labels(self) -> None:
        self.result.forget_held()
        self.labels.painted, self.labels.locked_voxels, self.result.millilitres = {}, None, {}
        self.labels.set_names({})
