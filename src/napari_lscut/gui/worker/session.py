"""The work itself, on plain arrays. It runs in the worker process, or in a script's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_lscut._support.progress import Progress
from napari_lscut.model.curves import Curves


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
    """`scene` is None if it is the last one again. `preview` is the axis and index of a slice to send ahead."""

    scene: Scene | None
    seeds: np.ndarray
    preview: tuple[int, int] | None = None
    doubt_axis: int | None = None


@dataclass(frozen=True)
class Answer:
    labels: np.ndarray = field(repr=False)
    settings: dict[str, Any]
    notices: tuple[str, ...]
    curves: Curves = field(repr=False)
    uncertainty: np.ndarray | None = field(repr=False)
    next_stroke: tuple[int, ...] | None


class Session:
    """Keeps one Segmenter, so that the next order on the same scene is quick."""

    def __init__(self) -> None:
        self._segmenter: Any = None

    def fill(self, order: Order, progress: Progress, show_plane: Callable[[np.ndarray], None]) -> Answer:
        from napari_lscut.engine.segmenter import Segmenter  # not in the viewer's process, unless it works itself

        if scene := order.scene:
            self._segmenter = None
            self._segmenter = Segmenter(
                scene.image, spacing=scene.spacing, mask=scene.mask, channel_axis=3, start=scene.start, **scene.settings
            )
        if order.preview:
            progress("Previewing", 0)
            show_plane(self._segmenter.preview(order.seeds, *order.preview))
        result = self._segmenter.update(order.seeds, progress=progress)
        doubt = (None, None) if order.doubt_axis is None else (result.uncertainty, result.next_stroke(order.doubt_axis))
        return Answer(result.labels, result.settings, result.notices, result.solution.curves(), *doubt)
