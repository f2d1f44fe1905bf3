"""The work itself, on plain arrays. It runs in the worker process, or in a script's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.progress import Progress
from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.worker.locks import Locks
from napari_lscut.model.cues.curves import Curves
from napari_lscut.model.transfer import Model


@dataclass(frozen=True)
class Scene:
    """What stays the same while strokes change. `image` is (*grid, channels)."""

    image: np.ndarray
    spacing: tuple[float, ...]
    mask: np.ndarray | None
    start: np.ndarray | None
    settings: dict[str, Any]
    locked: np.ndarray | None = None
    model: Model | None = None


@dataclass(frozen=True)
class Order:
    """`scene` is None if it is the last one again. `preview` is the axis and index of a slice to send ahead.

    With `mends`, the strokes correct the last result, or else the `earlier` seeds and labels if those are given.
    Otherwise, if `live`, they correct a start that labels every voxel.
    """

    scene: Scene | None
    seeds: np.ndarray
    preview: tuple[int, int] | None = None
    doubt_axis: int | None = None
    mends: bool = False
    live: bool = False
    earlier: tuple[np.ndarray, np.ndarray] | None = None
    held: Held = field(default_factory=Held)
    wants_model: bool = False


@dataclass(frozen=True)
class Answer:
    labels: np.ndarray = field(repr=False)
    settings: dict[str, Any]
    notices: tuple[str, ...]
    curves: Curves = field(repr=False)
    uncertainty: np.ndarray | None = field(repr=False)
    next_stroke: tuple[int, ...] | None
    model: Model | None = None


class Session:
    """Keeps one Tracker, so that the next order on the same scene is quick."""

    def __init__(self) -> None:
        self._tracker: Any = None
        self._locks: Locks | None = None

    def fill(self, order: Order, progress: Progress, show_plane: Callable[[np.ndarray], None]) -> Answer:
        # Not in the viewer's process, unless it works itself.
        from napari_lscut.engine.live.tracker import Tracker
        from napari_lscut.engine.setup.inputs import Inputs

        if scene := order.scene:
            self._tracker = None
            self._locks = None
            if scene.locked is not None:
                self._locks = Locks(scene.locked, scene.mask, scene.spacing, "background" in scene.settings)
            given = {"spacing": scene.spacing, "mask": scene.mask, "start": scene.start, "model": scene.model}
            inputs = Inputs.of(scene.image, scene.settings, channel_axis=3, **given)  # type: ignore[arg-type]
            self._tracker = Tracker(inputs, order.seeds.shape)
        tracker, locks = self._tracker, self._locks
        seeds = locks.as_strokes(order.seeds) if locks else order.seeds
        if order.earlier:
            strokes, labels = order.earlier
            tracker.resume(locks.as_strokes(strokes) if locks else strokes, labels)
        mends = order.mends or (order.live and tracker.resume_at_start())
        if not mends:
            if order.preview and not locks:
                progress("Previewing", 0)
                show_plane(tracker.preview(seeds, *order.preview))
            result = tracker.update(seeds, progress)
            if locks:
                tracker.resume(seeds, locks.kept_in(result.labels))
        if mends or order.held:
            result = tracker.mend(seeds, order.held, progress)
        said = [*result.notices, *(locks.notices(order.seeds) if locks else ())]
        with notices.collected(said):
            model = result.model if order.wants_model else None
        labels = locks.kept_in(result.labels) if locks else result.labels
        doubt, spot = (
            (None, None) if order.doubt_axis is None else (result.uncertainty, result.next_stroke(order.doubt_axis))
        )
        return Answer(labels, result.settings, tuple(said), result.solution.curves(), doubt, spot, model)
