"""What is asked of the solver in terms of layers, the tasks on plain arrays that it becomes, and what comes back."""

import zlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from napari_lscut._support import memory, notices
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut._support.progress import Progress, part
from napari_lscut.analysis.volumes import count_labels, millilitres
from napari_lscut.engine.history import History
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.locks import Locks
from napari_lscut.gui.layers.new_layers import labels_on
from napari_lscut.gui.layers.placing import frame_gestures, placed_on
from napari_lscut.gui.layers.points import seeds_view
from napari_lscut.gui.layers.view import GRID, MODEL, NAMES, ONE_VOLUME, SETTINGS, Box, View, checksum, unwrapped
from napari_lscut.gui.state.change import ChangedRegions
from napari_lscut.gui.state.models import Basis
from napari_lscut.gui.worker.process import SolveReply, SolveTask
from napari_lscut.io.volume import Label, Volume, stack_channels
from napari_lscut.model.transfer import Model, channels_of, ensemble_of
from napari_lscut.work.gestures import Gestures, without_empty

Solve = Callable[[SolveTask, Progress, Callable[[np.ndarray], None]], SolveReply]


@dataclass(frozen=True)
class Request:
    """`frames` is a frame's number, "all" or "channels". Axes count among the three of the image's grid.

    `visible` is the axis and index of the slice on screen, and `locked` holds finished labels in the image's shape.
    With a `basis`, the strokes correct that result unless they are solved `afresh`. Frames borrow gestures `by_label`
    if one structure's are enough.
    """

    image: View
    seeds: View
    mask: View | Box | None = None
    start: View | None = None
    channels: tuple[View, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    frames: int | str = "all"
    locked: np.ndarray | None = None
    visible: tuple[int, int] | None = None
    only_visible: bool = False
    preview: bool = False
    uncertainty: bool = False
    basis: Basis | None = None
    held: Held = field(default_factory=Held)
    afresh: bool = False
    by_label: bool = False
    model: Model | None = None
    wants_model: bool = False


@dataclass(frozen=True)
class LayerResult:
    """`labels` and `uncertainty` have the image layer's shape. `reply` is that of the last frame.

    `unedited` is `labels` without the user's edits on top.
    """

    labels: np.ndarray
    unedited: np.ndarray
    uncertainty: np.ndarray | None
    reply: SolveReply
    metadata: dict[str, Any]
    millilitres: dict[int, float]
    notices: list[str]
    basis: Basis
    change: ChangedRegions | None


def request_of(image: Any, seeds: Any, mask: Any, start: Any, channels: Sequence[Any], **rest: Any) -> Request:
    _require_layer(image, Image, "The image", "Open a scan first.")
    _require_layer(seeds, Labels | Points, "The seeds", "Make a Labels layer and paint on it.")
    for layer in filter(None, (start, *channels)):
        _require_layer(layer, Image | Labels, "A channel or a start", "Choose another.")
    if mask is not None:
        _require_layer(mask, Image | Labels | Shapes, "The mask", "Choose another.")
    view = View.of(image)
    return Request(
        view,
        seeds_view(seeds, image),
        None if mask is None else Box.of(mask, view) if isinstance(mask, Shapes) else View.of(mask, copy=True),
        None if start is None else View.of(start, copy=True),
        tuple(map(View.of, channels)),
        **rest,
    )


def result_layer(image: Image, outcome: LayerResult, names: Mapping[int, Label]) -> Labels:
    names = dict.fromkeys(outcome.millilitres, Label("")) | dict(names)
    return labels_on(image, outcome.labels, "segmentation", outcome.metadata | {NAMES: names}, opacity=0.45)


def _require_layer(layer: Any, kind: Any, role: str, cure: str) -> None:
    if not isinstance(layer, kind):
        given = "none was chosen" if layer is None else f"this is a {type(unwrapped(layer)).__name__}"
        wanted = " or ".join(one.__name__ for one in getattr(kind, "__args__", (kind,)))
        raise InputError(f"{role} must be a layer of the type {wanted}, and {given}. {cure}")


class RequestBuilder:
    """It remembers what is slow to get again: a lazy image's voxels, a file's grid, and what the solver has."""

    def __init__(self, solve: Solve) -> None:
        self._solve = solve
        self._sent: Hashable = None
        self._image: tuple[Any, View] | None = None
        self._computed: tuple[Any, int, np.ndarray] | None = None

    def forget_sent(self) -> None:
        self._sent = None

    def solve(self, request: Request, progress: Progress, show_plane: Callable[[int, np.ndarray], None]) -> LayerResult:
        said: list[str] = []
        with notices.collected(said):
            image = self._with_grid(request.image)
            request = replace(request, image=image)
            frames = _frames(request)
            replies, strokes, gestures, labels, sources = {}, {}, {}, {}, {}
            for number, frame in enumerate(frames):
                share = part(progress, number / len(frames), (number + 1) / len(frames))
                share("Preparing", 0)
                strokes[frame], gestures[frame] = frame_gestures(
                    image, request.seeds, frame, as_channels=request.frames == "channels", by_label=request.by_label
                )
                task, sources[frame], start = self._task(request, frame, strokes[frame], gestures[frame])
                try:
                    replies[frame] = reply = self._solve(task, share, partial(show_plane, frame))
                except InputError:
                    self.forget_sent()
                    raise
                said += reply.notices
                labels[frame] = reply.history.labels
                if request.only_visible and request.visible:
                    labels[frame] = _one_slice(labels[frame], request.visible, start)
        basis, unedited = _next_basis(request, strokes, gestures, replies, sources), _assembled(request, labels)
        # An edit that was approved has become a part of the result. Its undo must still uncover what it hid.
        if request.basis and len(taught := np.intersect1d(request.held.edited, request.held.approved)):
            basis.labels.flat[taught] = unedited.flat[taught] = request.basis.labels.flat[taught]
        shown = request.held.standing(basis.seeds).laid_on(unedited.copy()) if request.held else unedited
        uncertainties = {frame: one.uncertainty for frame, one in replies.items() if one.uncertainty is not None}
        locked = {"locked": request.settings["locked"]} if "locked" in request.settings else {}
        metadata = {SETTINGS: reply.settings | locked, GRID: image.known_grid, ONE_VOLUME: request.frames == "channels"}
        return LayerResult(
            shown,
            unedited,
            _assembled(request, uncertainties) if uncertainties else None,
            reply,
            metadata,
            millilitres(count_labels(shown[image.place(frames[-1])]), image.physical_affine()),
            list(dict.fromkeys(said)),
            basis,
            _change(request, shown, frames[-1]),
        )

    def _with_grid(self, image: View) -> View:
        if self._image is None or self._image[0] is not image.data:
            self._image = (image.data, image.with_grid(image.find_grid()))
        return image.with_grid(self._image[1].known_grid)

    def _pixels(self, image: View, frame: int) -> np.ndarray:
        if isinstance(image.data, np.ndarray):
            return image.volume(frame)
        if self._computed is None or self._computed[0] is not image.data or self._computed[1] != frame:
            memory.require(
                np.prod(image.grid_shape, dtype=float) * 40, f"Loading {image.name}", "Crop it, or use a coarser level."
            )
            self._computed = (image.data, frame, image.volume(frame))
        return self._computed[2]

    def _task(
        self, request: Request, frame: int, seeds: np.ndarray, gestures: Gestures
    ) -> tuple[SolveTask, Hashable, np.ndarray | None]:
        """Also returns the fingerprint of the layers that it was made from, and the start."""
        image, settings, time = request.image, dict(request.settings), request.image.axes[1]
        frames = range(image.frames) if request.frames == "channels" else [frame]
        channels = [real_array(self._pixels(image, one), image.name) for one in frames]
        channels += [placed_on(image, other, frame, "image") for other in request.channels]
        start = None if request.start is None else placed_on(image, request.start, frame, "labels")
        locked = None if request.locked is None else request.locked[image.place(frame)].reshape(image.grid_shape)
        if request.only_visible and request.visible:
            settings["slice_axis"] = request.visible[0]
        spacing, mask = image.spacing, _mask(request, frame)
        if len(image.axes[0]) == 2:
            spacing = (max(spacing[1:]), *spacing[1:])
        if start is not None and _is_unused(settings.get("background"), seeds, start, mask):
            del settings["background"]
        sources, arguments = tuple(map(_fingerprint, (start, mask, *channels))), None
        model = request.model or _model_behind(request, channels)
        if (key := (sources, spacing, repr(settings), _fingerprint(locked), model)) != self._sent:
            pixels = stack_channels(channels, image.grid_shape)
            arguments = settings | {"mask": mask, "start": None if model else start, "model": model, "channel_axis": 3}
            if ensemble_of(model):  # which must know how the patient lies
                arguments |= {"image": Volume(pixels, image.patient_affine())}
            else:
                arguments |= {"image": pixels, "spacing": spacing}
            arguments |= {} if locked is None else {"locked": Locks(locked, as_strokes=True)}
        self._sent, held = key, request.held if time is None else request.held.within(image.shape, time, frame)
        task = SolveTask(
            arguments,
            gestures.with_seeds(seeds, settings.get("background")),
            _history(request, frame, sources, held),
            held,
            afresh=request.afresh,
            live=request.preview,
            preview=request.visible if request.preview and locked is None else None,
            uncertainty_axis=(request.visible[0] if request.visible else 0) if request.uncertainty else None,
            wants_model=request.wants_model,
        )
        return task, sources, start


def _model_behind(request: Request, channels: Sequence[np.ndarray]) -> Model | None:
    """The one whose first result the start still is. It then guides the corrections, in the start's place."""
    model, given = request.start.metadata.get(MODEL, (None, None)) if request.start else (None, None)
    if not (model and request.start and given == checksum(request.start)) or "appearance" in request.settings:
        return None
    count = sum(one.size for one in channels) // np.prod(request.image.grid_shape)
    return model if channels_of(model) == count and "method" not in request.settings else None


def _history(request: Request, frame: int, sources: Hashable, held: Held) -> History:
    image, basis, history = request.image, request.basis, History()
    if basis is None or basis.sources.get(frame, sources) != sources:
        return history
    if frame in basis.histories:
        return basis.histories[frame]
    seeds, labels = (array[image.place(frame)].reshape(image.grid_shape) for array in (basis.seeds, basis.labels))
    if image.axes[1] is None or labels.any():
        gestures = basis.gestures.get(frame, Gestures())
        history.record(gestures.with_seeds(seeds, request.settings.get("background")), held, labels)
    return history


def _is_unused(background: int | None, seeds: np.ndarray, start: np.ndarray, mask: np.ndarray | None) -> bool:
    """The table has a background row, and a start may leave nothing for it."""
    if background is None or (seeds == background).any():
        return False
    inside = start if mask is None else start[mask]
    return bool(inside.all()) and not (inside == background).any()


def _change(request: Request, labels: np.ndarray, frame: int) -> ChangedRegions | None:
    if request.basis is None or request.afresh or request.only_visible:
        return None
    image, before = request.image, request.held.standing(request.basis.seeds).laid_on(request.basis.labels.copy())
    before, labels = (one[image.place(frame)].reshape(image.grid_shape) for one in (before, labels))
    return ChangedRegions.between(before, labels, frame)


def _next_basis(
    request: Request,
    strokes: dict[int, np.ndarray],
    gestures: dict[int, Gestures],
    replies: dict[int, SolveReply],
    sources: dict[int, Hashable],
) -> Basis:
    """After a correction, the frames that were not solved stay as they were."""
    image, before = request.image, request.basis
    histories = {frame: reply.history for frame, reply in replies.items()}
    solved = {frame: history.labels for frame, history in histories.items()}
    if before and not request.afresh and request.frames != "channels":
        for frame in set(range(image.frames)) - solved.keys():
            strokes[frame], solved[frame] = before.seeds[image.place(frame)], before.labels[image.place(frame)]
        sources, histories = {**before.sources, **sources}, {**before.histories, **histories}
        gestures = {**before.gestures, **gestures}
    return Basis(_assembled(request, strokes), _assembled(request, solved), without_empty(gestures), sources, histories)


def _frames(request: Request) -> list[int]:
    image = request.image
    if image.frames == 1 or request.frames == "channels":
        return [0]
    if request.frames == "all":
        return list(range(image.frames))
    if request.frames not in range(image.frames):
        raise InputError(f"frames must be 'all', 'channels' or a number below {image.frames}, not {request.frames!r}.")
    return [int(request.frames)]


def _mask(request: Request, frame: int) -> np.ndarray | None:
    image, mask = request.image, request.mask
    if mask is None:
        return None
    if isinstance(mask, View):
        return placed_on(image, mask.as_mask(), frame, "labels") != 0
    if not len(mask.corners):
        raise InputError(f"{mask.name} holds no shape. Draw a rectangle in it, or choose no mask.")
    axes = [axis for axis in image.axes[0] if -axis <= mask.corners.shape[1]]
    world = np.tile(image.affine[:3, 3], (len(mask.corners), 1))
    world[:, -len(axes) :] = mask.corners[:, axes]
    voxels = np.linalg.solve(image.affine[:3, :3], (world - image.affine[:3, 3]).T)
    inside = np.zeros(image.grid_shape, bool)
    # A rectangle on one slice reaches through all of them.
    inside[
        tuple(
            slice(max(round(at.min()), 0), max(round(at.max()) + 1, 0)) if np.ptp(at) > 0.5 else slice(None)
            for at in voxels
        )
    ] = True
    if not inside.any():
        raise InputError(f"The box in {mask.name} lies outside the image. Draw it on the image.")
    return inside


def _one_slice(solved: np.ndarray, visible: tuple[int, int], start: np.ndarray | None) -> np.ndarray:
    """The other slices stay as they were in the start, or empty."""
    place = (slice(None),) * visible[0] + (visible[1],)
    labels = np.zeros_like(solved) if start is None else start.astype(np.result_type(start, solved))
    labels[place] = solved[place]
    return labels


def _assembled(request: Request, by_frame: Mapping[int, np.ndarray]) -> np.ndarray:
    image = request.image
    whole = np.zeros(image.shape, np.result_type(*by_frame.values()))
    for frame in range(image.frames) if request.frames == "channels" else by_frame:
        target = whole[image.place(frame)]
        target[...] = by_frame.get(frame, by_frame[min(by_frame)]).reshape(target.shape)
    return whole


def _fingerprint(array: np.ndarray | None) -> Hashable:
    """By content, since layers are edited in place."""
    return (
        None
        if array is None
        else (array.shape, array.dtype.str, zlib.crc32(np.ascontiguousarray(array).view(np.uint8).data))
    )
