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
from napari_lscut.gui.state.change import Change
from napari_lscut.gui.state.protocol import Protocol
from napari_lscut.gui.state.steps import Steps
from napari_lscut.gui.state.study import Study
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label

# The state only holds layers and tells them apart, so it needs nothing of napari.
AnyLayer = Any
Value = TypeVar("Value")
# A number is the axis along which every slice is cut on its own.
Scope = Literal["volume", "slice on screen"] | int
Frames = Literal["current", "all", "channels"]
Lasso = Literal["slice", "through", "keep"]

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
    forgotten, for another image or other seeds. `placed` says that the image's scale or place is new or newly known.
    """

    events: ClassVar[SignalGroupDescriptor] = SignalGroupDescriptor(
        equality_operators=dict.fromkeys(("locked_voxels", "chosen", "held", "steps"), operator.is_)
    )
    edited = Signal()
    restyled = Signal()
    letting_go = Signal()
    placed = Signal()

    # What to segment
    image: AnyLayer = None
    seeds: AnyLayer = None
    mask: AnyLayer = None
    start: AnyLayer = None
    channels: tuple[AnyLayer, ...] = ()
    image_shape: tuple[int, ...] = ()  # of one frame
    frame_count: int = 1
    scope: Scope = "volume"
    frames: Frames = "current"

    # Labels
    names: Mapping[int, Label] = field(default_factory=dict)
    painted: Mapping[int, int] = field(default_factory=dict)
    on_one_plane: bool = False  # whether all strokes lie on parallel slices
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
    steps: dict[int, Steps] = field(default_factory=dict)  # by frame; only the runner's thread looks inside
    held: Held = field(default_factory=Held)
    reference: AnyLayer = None
    millilitres: Mapping[int, float] = field(default_factory=dict)
    chosen: Mapping[str, Any] = field(default_factory=dict)  # the last run's settings, with "auto" decided

    statistics: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    finished_label: int = 0  # the one to smooth or trim, or 0 for every structure
    can_undo: bool = False
    can_redo: bool = False

    # How it is shown
    window: tuple[float, float] | None = None  # only if the user chose it
    outlines: bool = False
    show_planes: bool = True
    show_surface: bool = False
    lasso: Lasso | None = None
    marker: tuple[int, ...] | None = None
    change: Change | None = None
    show_change: bool = False

    # From patient to patient
    protocol: Protocol = field(default_factory=Protocol)
    study: Study | None = None
    patient: AnyLayer = None  # the image of the study's patient, also once it has been deleted
    last_study: Path | None = None

    # What the user is told
    message: Message = field(default_factory=Message)
    progress: Stage | None = None
    chores: tuple[str, ...] = ()
    recoverable: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        self.events.image.connect(self._unlock)
        self.events.seeds.connect(self._forget_labels)
        self.events.background.connect(self._follow_background)
        self.events.order_text.connect(self._forget_basis)
        for signal in (self.edited, self.events.order_text, self.events.reference, self.events.kept):
            signal.connect(self.forget_problem, priority=1)
        for name in _INPUTS:
            self.events[name].connect(self._input_changed, priority=-2)
            if name not in ("live", "locked"):
                self.events[name].connect(self._forget_basis)

    @property
    def busy(self) -> bool:
        return self.progress is not None or bool(self.chores)

    @property
    def latest(self) -> AnyLayer:
        """The result to save or check, if there is one."""
        return self.preview if self.preview is not None and self.preview_is_whole else self.kept

    @property
    def can_solve(self) -> bool:
        return self.image is not None and self.seeds is not None and (len(self.taught) > 1 or self.start is not None)

    @property
    def study_files(self) -> list[Path]:
        """Those that only the study may write."""
        return self.study.own_files if self.study else []

    @property
    def has_slices(self) -> bool:
        return sum(size > 1 for size in self.image_shape) > 2

    @property
    def has_frames(self) -> bool:
        return self.frame_count > 1

    @property
    def taught(self) -> set[int]:
        """The labels that have strokes, or that are locked and so serve as strokes."""
        return {*self.painted, *(() if self.locked_voxels is None else self.locked)}

    @property
    def has_background(self) -> bool:
        """Whether 0 in the result stands for a label."""
        return self.background is not None and (self.background in self.painted or self.start is not None)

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
        """A background that gets another name is none any more."""
        mark = self.background
        if mark and mark in names and mark in self.names and names[mark].name != self.names[mark].name:
            self.background = None
        self.list_labels(names)
        self.restyled.emit()

    def restyle(self, value: int, label: Label) -> None:
        self.names = {**self.names, value: label}
        self.restyled.emit()

    def set_options(self, **options: Any) -> None:
        self.options = {**self.options, **options}

    def settings(self, order_text: str | None = None) -> dict[str, Any]:
        """The keywords for `segment` that differ from their defaults."""
        order_text = self.order_text if order_text is None else order_text
        if not re.fullmatch(r"[\d\s,]*", order_text):
            raise InputError(f"Order must be label values with spaces between them, not {order_text!r}.")
        own = {
            "background": self.background if self.has_background else None,
            "connected": sorted(self.connected & self.taught),
            "locked": () if self.locked_voxels is None else sorted(self.locked),
            "slice_axis": self.scope if isinstance(self.scope, int) and self.has_slices else None,
            "order": tuple(map(int, re.findall(r"\d+", order_text))),
        }
        return Settings.of({**self.options, **own}).changed()

    def settings_and_marks(self) -> dict[str, Any]:
        """With the marks of labels that are not painted too."""
        marks = {"background": self.background, "connected": sorted(self.connected), "locked": sorted(self.locked)}
        return Settings.of(self.settings() | marks).changed()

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

    def forget_problem(self) -> None:
        """Its cause may have been mended. If not, the next try says it again."""
        if self.message.problem:
            self.message = Message()

    def attempt(self, action: Callable[[], Value]) -> Value | None:
        """Turns our errors into a message."""
        self.forget_problem()
        try:
            return action()
        except LscutError as error:
            self.say(str(error), problem=True)
            return None

    def _input_changed(self) -> None:
        self.edited.emit()

    def _forget_basis(self) -> None:
        self.basis, self.version, self.steps = None, self.version + 1, {}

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
