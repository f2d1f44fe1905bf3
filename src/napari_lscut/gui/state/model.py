"""Everything that the widget knows about the work in hand. Panels and actions meet only here."""

import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np
from psygnal import Signal, SignalGroupDescriptor

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.settings import Settings
from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.state.basis import Basis
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label

# The state only holds layers and tells them apart, so it needs nothing of napari.
AnyLayer = Any
Value = TypeVar("Value")
# A number is the axis along which every slice is cut on its own.
Scope = Literal["volume", "slice on screen"] | int
Frames = Literal["current", "all", "channels"]

# Settings that have fields of their own in the state. `options` holds the rest.
_OWN_FIELDS = ("background", "connected", "locked", "slice_axis", "order")
# A change to one of these calls for a new preview.
_INPUTS = (
    "image",
    "seeds",
    "mask",
    "start",
    "channels",
    "scope",
    "frames",
    "options",
    "live",
    "background",
    "connected",
    "locked",
)


class Message(NamedTuple):
    text: str = ""
    problem: bool = False


class Stage(NamedTuple):
    name: str
    done: float


def _options_of(settings: Settings) -> dict[str, Any]:
    return {name: value for name, value in settings.as_dict().items() if name not in _OWN_FIELDS}


@dataclass(eq=False)
class State:
    """Assigning another value to a field emits `events.<field>`. So replace a value, and never change it in place.

    `edited` follows any change that can alter the result, after that field's own listeners have run.
    `restyled` says that the user has changed names or colours. `letting_go` comes before edits and approvals are
    forgotten, for another image or other seeds.
    """

    events: ClassVar[SignalGroupDescriptor] = SignalGroupDescriptor(
        equality_operators={"locked_voxels": operator.is_, "chosen": operator.is_, "held": operator.is_}
    )
    edited = Signal()
    restyled = Signal()
    letting_go = Signal()

    # What to segment
    image: AnyLayer = None
    seeds: AnyLayer = None
    mask: AnyLayer = None
    start: AnyLayer = None
    channels: tuple[AnyLayer, ...] = ()
    image_shape: tuple[int, ...] = ()
    scope: Scope = "volume"
    frames: Frames = "current"

    # Labels
    names: Mapping[int, Label] = field(default_factory=dict)
    painted: Mapping[int, int] = field(default_factory=dict)
    brush_label: int = 0
    background: int | None = None
    connected: frozenset[int] = frozenset()
    locked: frozenset[int] = frozenset()
    locked_voxels: np.ndarray | None = None

    # How to segment
    options: Mapping[str, Any] = field(default_factory=lambda: _options_of(Settings()))
    order_text: str = ""  # as typed, so it may be half done
    live: bool = False
    show_doubt: bool = False

    # Results
    preview: AnyLayer = None
    preview_is_whole: bool = False
    preview_is_current: bool = False
    kept: AnyLayer = None
    basis: Basis | None = None  # None makes the next solve a fresh one
    version: int = 0  # counts the changes that call for one
    held: Held = field(default_factory=Held)
    reference: AnyLayer = None
    millilitres: Mapping[int, float] = field(default_factory=dict)
    chosen: Mapping[str, Any] = field(default_factory=dict)  # the last run's settings, with "auto" decided

    # What the user is told
    message: Message = field(default_factory=Message)
    progress: Stage | None = None
    recoverable: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        self.events.image.connect(self._unlock)
        self.events.seeds.connect(self._forget_labels)
        self.events.background.connect(self._follow_background)
        self.events.order_text.connect(self._forget_basis)
        for name in _INPUTS:
            self.events[name].connect(self._input_changed, priority=-1)
            if name not in ("live", "locked"):
                self.events[name].connect(self._forget_basis)

    @property
    def busy(self) -> bool:
        return self.progress is not None

    @property
    def latest(self) -> AnyLayer:
        """The result to save or check, if there is one."""
        return self.preview if self.preview is not None and self.preview_is_whole else self.kept

    @property
    def has_slices(self) -> bool:
        return sum(size > 1 for size in self.image_shape) > 2

    @property
    def has_frames(self) -> bool:
        return sum(size > 1 for size in self.image_shape) > 3

    def list_labels(self, names: Mapping[int, Label]) -> None:
        """These and the painted ones, each with a name and a colour."""
        self.set_names(dict.fromkeys(self.painted, Label("")) | dict(names))

    def set_names(self, names: Mapping[int, Label]) -> None:
        """Exactly these labels. One that goes loses its marks and its volume."""
        self.names = completed(names, sorted(names))
        self.millilitres = {label: volume for label, volume in self.millilitres.items() if label in names}
        with self.edited.blocked():
            self.background = self.background if self.background in self.names else None
            self.connected = self.connected.intersection(self.names)
            self.locked = self.locked.intersection(self.names)

    def rename(self, names: Mapping[int, Label]) -> None:
        self.list_labels(names)
        self.restyled.emit()

    def restyle(self, value: int, label: Label) -> None:
        self.names = {**self.names, value: label}
        self.restyled.emit()

    def set_options(self, **options: Any) -> None:
        self.options = {**self.options, **options}

    def settings(self) -> dict[str, Any]:
        """The keywords for `segment` that differ from their defaults."""
        if not re.fullmatch(r"[\d\s,]*", self.order_text):
            raise InputError(f"Order must be label values with spaces between them, not {self.order_text!r}.")
        own = {
            "background": self.background if self.background in self.painted else None,
            "connected": sorted(self.connected.intersection(self.painted)),
            "locked": () if self.locked_voxels is None else sorted(self.locked),
            "slice_axis": self.scope if isinstance(self.scope, int) and self.has_slices else None,
            "order": tuple(map(int, re.findall(r"\d+", self.order_text))),
        }
        return Settings.of({**self.options, **own}).changed()

    def restore(self, settings: Mapping[str, Any], locked_voxels: np.ndarray | None) -> None:
        """The inverse of `settings`, as one edit."""
        full, listed = Settings.of(settings), frozenset(self.names)
        with self.edited.blocked():
            self.background = full.background if full.background in listed else None
            self.connected = listed if full.connected is True else listed.intersection(full.connected or ())
            self.locked, self.locked_voxels = listed.intersection(full.locked), locked_voxels
            self.scope = "volume" if full.slice_axis is None else full.slice_axis
            self.options, self.order_text, self.chosen = _options_of(full), " ".join(map(str, full.order)), {}
        self.edited.emit()

    def say(self, text: str, *, problem: bool = False) -> None:
        self.message = Message(text, problem)

    def attempt(self, action: Callable[[], Value]) -> Value | None:
        """Turns our errors into a message."""
        try:
            return action()
        except LscutError as error:
            self.say(str(error), problem=True)
            return None

    def _input_changed(self) -> None:
        self.edited.emit()

    def _forget_basis(self) -> None:
        self.basis, self.version = None, self.version + 1

    def _forget_held(self) -> None:
        if self.held:
            self.letting_go.emit()
            self.held = Held()

    def _follow_background(self, now: int | None, before: int | None) -> None:
        if self.held:
            self.held = self.held.with_background(now, before)

    def _unlock(self) -> None:
        self._forget_held()
        with self.edited.blocked():
            self.locked, self.locked_voxels = frozenset(), None

    def _forget_labels(self) -> None:
        self._forget_held()
        self.painted, self.locked_voxels = {}, None
        self.set_names({})
