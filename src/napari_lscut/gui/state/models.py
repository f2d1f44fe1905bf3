"""What the widget knows, in small models that know nothing of each other.

Assigning another value to a field emits `events.<field>`. So replace a value, and never change it in place.
"""

import operator
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np
from psygnal import Signal, SignalGroupDescriptor

from napari_lscut._support.errors import LscutError
from napari_lscut._support.settings import Settings
from napari_lscut.engine.history import History
from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.state.change import ChangedRegions
from napari_lscut.io.label_tables import completed
from napari_lscut.io.volume import Label
from napari_lscut.work.cases import Case
from napari_lscut.work.finishing import FinishingStep
from napari_lscut.work.gestures import FrameGestures, Gestures
from napari_lscut.work.protocol import Protocol
from napari_lscut.work.recovery import Recovery
from napari_lscut.work.study import Glance, Study

# The models only hold layers and tell them apart, so they need nothing of napari.
AnyLayer = Any
Value = TypeVar("Value")
# A number is the axis along which every slice is cut on its own.
Scope = Literal["volume", "slice on screen"] | int
Frames = Literal["current", "all", "channels"]
Lasso = Literal["slice", "through", "keep"]
Tool = Literal["click", "box", "lasso", "brush"]

# The titles of background tasks that bring a scan begin so.
OPENING = "Opening"

# Settings that have fields of their own. `advanced` holds the rest.
_OWN_FIELDS = ("background", "connected", "locked", "slice_axis", "order")


@dataclass(frozen=True, eq=False)
class Basis:
    """The `labels` that answered these `seeds` and `gestures`. The arrays have the image layer's shape, and are 0 in
    unsolved frames.

    `sources` tells by frame whether the mask, the start or the image has since been edited in place. `histories` has
    each frame's earlier results, and lacks them after saved work is opened.
    """

    seeds: np.ndarray
    labels: np.ndarray
    gestures: FrameGestures = field(default_factory=dict)
    sources: Mapping[int, Hashable] = field(default_factory=dict)
    histories: Mapping[int, History] = field(default_factory=dict)


class SurfacePoints(NamedTuple):
    """Each has a place among the `voxels`, a unit normal along the grid's axes, and a label. They lie a `cell` of
    millimetres apart."""

    voxels: np.ndarray
    normals: np.ndarray
    labels: np.ndarray
    cell: float


def _events(*by_identity: str) -> SignalGroupDescriptor:
    return SignalGroupDescriptor(equality_operators=dict.fromkeys(by_identity, operator.is_))


def advanced_options(settings: Settings) -> dict[str, Any]:
    return {name: value for name, value in settings.as_dict().items() if name not in _OWN_FIELDS}


@dataclass(eq=False)
class ScanModel:
    """The chosen layers. `placed` says that the image's scale or place is new, or newly known."""

    events: ClassVar[SignalGroupDescriptor] = _events()
    placed = Signal()

    image: AnyLayer = None
    seeds: AnyLayer = None
    mask: AnyLayer = None
    start: AnyLayer = None
    reference: AnyLayer = None
    channels: tuple[AnyLayer, ...] = ()
    image_shape: tuple[int, ...] = ()  # of one frame
    frame_count: int = 1

    @property
    def has_slices(self) -> bool:
        return sum(size > 1 for size in self.image_shape) > 2

    @property
    def has_frames(self) -> bool:
        return self.frame_count > 1


@dataclass(eq=False)
class LabelsModel:
    """The table's rows. `restyled` says that the user has changed names or colours.

    `marked` follows a change of the background, connected or locked labels, unless the label itself went. `painted`
    counts each label's voxels in the seeds, which are none if it has only boxes and lassos. `clicks` are the seeds'
    single voxels, as an index. Once the user has `pointed` at a structure, the background needs no strokes.
    """

    events: ClassVar[SignalGroupDescriptor] = _events("locked_voxels", "clicks")
    restyled = Signal()
    marked = Signal()

    names: Mapping[int, Label] = field(default_factory=dict)
    painted: Mapping[int, int] = field(default_factory=dict)
    gestures: FrameGestures = field(default_factory=dict)
    clicks: tuple[np.ndarray, ...] = ()
    pointed: bool = False
    on_one_plane: bool = False  # whether all strokes lie on parallel slices
    brush_label: int = 0
    finished_label: int = 0  # the one to smooth or trim, or 0 for every structure
    background: int | None = None
    connected: frozenset[int] = frozenset()
    locked: frozenset[int] = frozenset()
    locked_voxels: np.ndarray | None = None

    def __post_init__(self) -> None:
        for name in ("background", "connected", "locked"):
            self.events[name].connect(self._note_mark, priority=-2)

    @property
    def taught(self) -> set[int]:
        """The labels that have strokes, or that are locked and so serve as strokes."""
        return {*self.painted, *(() if self.locked_voxels is None else self.locked)}

    def add_gestures(self, frame: int, more: Gestures) -> None:
        self.gestures = {**self.gestures, frame: self.gestures.get(frame, Gestures()).joined(more)}

    def list_labels(self, names: Mapping[int, Label]) -> None:
        """These and the painted ones, each with a name and a colour."""
        self.set_names(dict.fromkeys(self.painted, Label("")) | dict(names))

    def set_names(self, names: Mapping[int, Label]) -> None:
        """Exactly these labels. One that goes loses its marks."""
        self.names = completed(names, sorted(names))
        with self.marked.blocked():
            self.mark(self.background, self.connected)
            self.locked = self.locked.intersection(self.names)

    def mark(self, background: int | None, connected: Collection[int] | bool) -> None:
        """As settings name them. Labels that are not listed are passed over."""
        self.background = background if background in self.names else None
        self.connected = frozenset(self.names if connected is True else connected or ()).intersection(self.names)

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

    def _note_mark(self) -> None:
        self.marked.emit()


@dataclass(eq=False)
class OptionsModel:
    events: ClassVar[SignalGroupDescriptor] = _events("chosen")

    scope: Scope = "volume"
    frames: Frames = "current"
    advanced: Mapping[str, Any] = field(default_factory=lambda: advanced_options(Settings()))
    order_text: str = ""  # as typed, so it may be half done
    live: bool = True
    show_uncertainty: bool = False
    chosen: Mapping[str, Any] = field(default_factory=dict)  # the last run's settings, with "auto" decided

    def set_options(self, **options: Any) -> None:
        self.advanced = {**self.advanced, **options}


@dataclass(eq=False)
class ResultModel:
    """The `live_layer` follows the gestures. A layer that was handed out is `kept`, and is never written to again."""

    events: ClassVar[SignalGroupDescriptor] = _events("held")

    live_layer: AnyLayer = None
    live_is_whole: bool = False
    kept: AnyLayer = None
    is_current: bool = False  # whether the latest result answers the last edit
    basis: Basis | None = None  # None makes the next solve a fresh one
    version: int = 0  # counts the changes that call for one
    held: Held = field(default_factory=Held)
    millilitres: Mapping[int, float] = field(default_factory=dict)
    statistics: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    can_undo: bool = False
    can_redo: bool = False

    @property
    def latest(self) -> AnyLayer:
        """The result to save or check, if there is one."""
        return self.live_layer if self.kept is None and self.live_is_whole else self.kept

    def forget_basis(self) -> None:
        self.basis, self.version = None, self.version + 1

    def forget_held(self) -> None:
        if self.held:
            self.held = Held()

    def follow_background(self, now: int | None, before: int | None) -> None:
        if self.held:
            self.held = self.held.with_background(now, before)

    def follow_names(self, names: Mapping[int, Label]) -> None:
        self.millilitres = {label: volume for label, volume in self.millilitres.items() if label in names}


@dataclass(eq=False)
class DisplayModel:
    events: ClassVar[SignalGroupDescriptor] = _events("surface")

    window: tuple[float, float] | None = None  # only if the user chose it
    outlines: bool = False
    show_planes: bool = True
    show_surface: bool = False
    surface: SurfacePoints | None = None
    space_is_down: bool = False  # which makes a drag pan
    tool: Tool = "click"
    tool_is_in_hand: bool = True  # and not one of napari's
    brush_range: tuple[float, float] | None = None  # the intensities that it keeps to
    lasso: Lasso | None = None  # that of Finish, which cuts
    marker: tuple[int, ...] | None = None
    change: ChangedRegions | None = None
    show_change: bool = False


@dataclass(eq=False)
class PatientsModel:
    """What goes from patient to patient."""

    events: ClassVar[SignalGroupDescriptor] = _events()

    protocol: Protocol = field(default_factory=Protocol)
    protocol_is_chosen: bool = False  # and not just left over from another scan
    study: Study | None = None
    patient: AnyLayer = None  # the image of the study's patient, also once it has been deleted
    last_study: Path | None = None
    recoverable: tuple[Recovery, ...] = ()
    order: tuple[int, ...] = ()  # of the study's cases, if they are sorted
    glances: Mapping[str, Glance] = field(default_factory=dict)
    unglanced: tuple[Case, ...] = ()  # those that are waiting for one
    is_learning: bool = False
    last_step: FinishingStep | None = None

    @property
    def listed(self) -> Sequence[int]:
        count = len(self.study.cases) if self.study else 0
        return self.order if len(self.order) == count else range(count)

    @property
    def position(self) -> int:
        """Of the patient in hand, in the list."""
        return self.listed.index(self.study.current) if self.study else 0

    @property
    def is_last(self) -> bool:
        """But for patients who were skipped."""
        return self.study is not None and all(
            self.study.status_of(self.study.cases[at]) == "skipped" for at in self.listed[self.position + 1 :]
        )

    @property
    def study_files(self) -> list[Path]:
        """Those that only the study may write."""
        return self.study.own_files if self.study else []

    def choose_protocol(self, protocol: Protocol) -> None:
        self.protocol, self.protocol_is_chosen = protocol, True


class Message(NamedTuple):
    text: str = ""
    problem: bool = False


class RunProgress(NamedTuple):
    name: str
    done: float


@dataclass(eq=False)
class StatusModel:
    """What the user is told."""

    events: ClassVar[SignalGroupDescriptor] = _events()

    message: Message = field(default_factory=Message)
    progress: RunProgress | None = None
    tasks: tuple[str, ...] = ()

    @property
    def busy(self) -> bool:
        return self.progress is not None or bool(self.tasks)

    def say(self, text: str, *, problem: bool = False) -> None:
        self.message = Message(text, problem)

    def forget_problem(self) -> None:
        """Its cause may have gone. If not, the next try says it again."""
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
