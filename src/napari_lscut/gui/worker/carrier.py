"""From a request to orders on plain arrays, and from the answers back to one layer's data."""

import zlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from napari_lscut._support import memory, notices
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import real_array
from napari_lscut._support.progress import Progress, part
from napari_lscut.analysis.volumes import count_labels, millilitres
from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.layers.placing import frame_strokes, placed_on
from napari_lscut.gui.layers.view import GRID, ONE_VOLUME, SETTINGS, View
from napari_lscut.gui.state.basis import Basis
from napari_lscut.gui.state.change import Change
from napari_lscut.gui.state.steps import Steps, digest
from napari_lscut.gui.worker.request import Outcome, Request
from napari_lscut.gui.worker.session import Answer, Order, Scene
from napari_lscut.io.volume import stack_channels

Fill = Callable[[Order, Progress, Callable[[np.ndarray], None]], Answer]


class Carrier:
    """Carries out requests. It remembers what is slow to get again: a lazy image's voxels, a file's grid, the scene."""

    def __init__(self, fill: Fill) -> None:
        self._fill = fill
        self._scene_key: Hashable = None
        self._lineage: object = None
        self._sources: Hashable = None
        self._asked: Hashable = None
        self._known_steps: set[tuple[Hashable, ...]] = set()  # those that the worker can go back to by itself
        self._start: np.ndarray | None = None
        self._image: tuple[Any, View] | None = None
        self._computed: tuple[Any, int, np.ndarray] | None = None

    def forget_scene(self) -> None:
        self._scene_key = None

    def carry_out(self, request: Request, progress: Progress, show_plane: Callable[[int, np.ndarray], None]) -> Outcome:
        said: list[str] = []
        with notices.collected(said):
            image = self._with_grid(request.image)
            request = replace(request, image=image)
            frames = _frames(request)
            answers, strokes, solved, sources = {}, {}, {}, {}
            lineage = request.basis.lineage if request.basis else object()
            for number, frame in enumerate(frames):
                share = part(progress, number / len(frames), (number + 1) / len(frames))
                share("Preparing", 0)
                order = self._as_correction(self._order(request, frame), request, frame)
                self._lineage, strokes[frame], sources[frame] = lineage, order.seeds, self._sources
                try:
                    answers[frame] = self._fill(order, share, lambda plane, frame=frame: show_plane(frame, plane))  # type: ignore[misc]
                except InputError:
                    self.forget_scene()
                    raise
                said += answers[frame].notices
                solved[frame], step = answers[frame].labels, self._step(order.seeds, order.held)
                request.steps.setdefault(frame, Steps()).note(step, solved[frame])
                self._known_steps.add(step)
                if request.only_visible and request.visible:
                    answers[frame] = _one_slice(answers[frame], request.visible, self._start)
        answer = answers[frames[-1]]
        basis = _next_basis(request, strokes, solved, sources, lineage)
        labels = _assembled(request, {frame: one.labels for frame, one in answers.items()})
        labels = request.held.standing(basis.seeds).laid_on(labels)
        doubts = {frame: one.uncertainty for frame, one in answers.items() if one.uncertainty is not None}
        locked = {"locked": request.settings["locked"]} if "locked" in request.settings else {}
        metadata = {
            SETTINGS: answer.settings | locked,
            GRID: image.known_grid,
            ONE_VOLUME: request.frames == "channels",
        }
        return Outcome(
            labels,
            _assembled(request, doubts) if doubts else None,
            answer,
            metadata,
            millilitres(count_labels(labels[image.place(frames[-1])]), image.physical_affine()),
            list(dict.fromkeys(said)),
            basis,
            _change(request, labels, frames[-1]),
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

    def _order(self, request: Request, frame: int) -> Order:
        image, settings = request.image, dict(request.settings)
        frames = range(image.frames) if request.frames == "channels" else [frame]
        channels = [real_array(self._pixels(image, one), image.name) for one in frames]
        channels += [placed_on(image, other, frame, "image") for other in request.channels]
        seeds = frame_strokes(image, request.seeds, frame, as_channels=request.frames == "channels")
        start = None if request.start is None else placed_on(image, request.start, frame, "labels")
        given_start = _fingerprint(start)
        locked = None if request.locked is None else request.locked[image.place(frame)].reshape(image.grid_shape)
        if locked is not None:
            settings.pop("locked", None)
        if request.only_visible and request.visible:
            settings["slice_axis"] = request.visible[0]
        self._start = start
        spacing = image.spacing
        if len(image.axes[0]) == 2:
            spacing = (max(spacing[1:]), *spacing[1:])
        mask = _mask(request, frame)
        if start is not None and _is_unused(settings.get("background"), seeds, start, mask):
            del settings["background"]
        self._sources = (given_start, *map(_fingerprint, (mask, *channels)))
        self._asked = (self._sources, spacing, repr(settings))
        key = (self._asked, _fingerprint(locked), request.model)
        scene = None
        if key != self._scene_key:
            scene = Scene(
                stack_channels(channels, image.grid_shape), spacing, mask, start, settings, locked, request.model
            )
        self._scene_key = key
        axis = request.visible[0] if request.visible else 0
        return Order(scene, seeds, request.visible if request.preview else None, axis if request.doubt else None)

    def _as_correction(self, order: Order, request: Request, frame: int) -> Order:
        """The worker gets the earlier result only if it does not know it."""
        image, basis, time = request.image, request.basis, request.image.axes[1]
        held = request.held if time is None else request.held.within(image.shape, time, frame)
        order = replace(order, held=held, live=request.preview, wants_model=request.wants_model)
        known, self._known_steps = self._known_steps, set()
        if basis is None or basis.sources.get(frame, self._sources) != self._sources:
            return order
        seeds, labels = (array[image.place(frame)].reshape(image.grid_shape) for array in (basis.seeds, basis.labels))
        if time is not None and not labels.any():
            return order
        steps, step = request.steps.setdefault(frame, Steps()), self._step(order.seeds, held)
        knows = order.scene is None and basis.lineage is self._lineage
        if not knows:
            steps.note(self._step(seeds, held), labels)
        if not (knows and step in known) and (recalled := steps.recall(step)) is not None:
            knows, seeds, labels = False, order.seeds, recalled
        # Its own history goes by strokes alone, so it is no guide across a change of approvals.
        self._known_steps = {one for one in known if one[-1] == step[-1]} if knows else {self._step(seeds, held)}
        return replace(order, mends=True, earlier=None if knows else (seeds, labels))

    def _step(self, seeds: np.ndarray, held: Held) -> tuple[Hashable, ...]:
        return self._asked, digest(seeds), _fingerprint(held.approved)


def _is_unused(background: int | None, seeds: np.ndarray, start: np.ndarray, mask: np.ndarray | None) -> bool:
    """The table has a background row, and a start may leave nothing for it."""
    if background is None or (seeds == background).any():
        return False
    inside = start if mask is None else start[mask]
    return bool(inside.all()) and not (inside == background).any()


def _change(request: Request, labels: np.ndarray, frame: int) -> Change | None:
    if request.basis is None or request.only_visible:
        return None
    image, before = request.image, request.held.standing(request.basis.seeds).laid_on(request.basis.labels.copy())
    before, labels = (one[image.place(frame)].reshape(image.grid_shape) for one in (before, labels))
    return Change.between(before, labels, frame)


def _next_basis(
    request: Request,
    strokes: dict[int, np.ndarray],
    solved: dict[int, np.ndarray],
    sources: dict[int, Hashable],
    lineage: object,
) -> Basis:
    """The frames that were not solved stay as they were."""
    image, before = request.image, request.basis
    if before and request.frames != "channels":
        for frame in set(range(image.frames)) - solved.keys():
            strokes[frame], solved[frame] = before.seeds[image.place(frame)], before.labels[image.place(frame)]
        sources = {**before.sources, **sources}
    return Basis(_assembled(request, strokes), _assembled(request, solved), sources, lineage)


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


def _one_slice(answer: Answer, visible: tuple[int, int], start: np.ndarray | None) -> Answer:
    """The other slices stay as they were in the start, or empty."""
    place = (slice(None),) * visible[0] + (visible[1],)
    labels = np.zeros_like(answer.labels) if start is None else start.astype(np.result_type(start, answer.labels))
    labels[place] = answer.labels[place]
    return replace(answer, labels=labels)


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
