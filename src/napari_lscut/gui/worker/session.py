"""The work itself, on plain arrays. It runs in the worker process, or in a script's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_lscut._support.progress import Progress
from napari_lscut.engine.setup.held import Held
from napari_lscut.model.cues.curves import Curves


@dataclass(frozen=True)
class Scene:
    """What stays the same while strokes change. `image` is (*grid, channels)."""

    image: np.ndarray
    spacing: tuple[float, ...]
    mask: np.ndarray | None
    start: np.ndarray | None
    settings: dict[str, Any]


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


@dataclass(frozen=True)
class Answer:
    labels: np.ndarray = field(repr=False)
    settings: dict[str, Any]
    notices: tuple[str, ...]
    curves: Curves = field(repr=False)
    uncertainty: np.ndarray | None = field(repr=False)
    next_stroke: tuple[int, ...] | None


class Session:
    """Keeps one Tracker, so that the next order on the same scene is quick."""

    def __init__(self) -> None:
        self._tracker: Any = None

    def fill(self, order: Order, progress: Progress, show_plane: Callable[[np.ndarray], None]) -> Answer:
        # Not in the viewer's process, unless it works itself.
        from napari_lscut.engine.live.tracker import Tracker
        from napari_lscut.engine.setup.inputs import Inputs

        if scene := order.scene:
            self._tracker = None
            inputs = Inputs.of(
                scene.image, scene.settings, spacing=scene.spacing, mask=scene.mask, channel_axis=3, start=scene.start
            )
            self._tracker = Tracker(inputs, order.seeds.shape)
        tracker = self._tracker
        if order.earlier:
            tracker.resume(*order.earlier)
        mends = order.mends or (order.live and tracker.resume_at_start())
        if not mends:
            if order.preview:
                progress("Previewing", 0)
                show_plane(tracker.preview(order.seeds, *order.preview))
            result = tracker.update(order.seeds, progress)
        if mends or order.held:
            result = tracker.mend(order.seeds, order.held, progress)
        doubt = (None, None) if order.doubt_axis is None else (result.uncertainty, result.next_stroke(order.doubt_axis))
        return Answer(result.labels, result.settings, result.notices, result.solution.curves(), *doubt)
