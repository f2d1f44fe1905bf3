"""Solves on plain arrays, with one `Segmenter`, in the caller's process or in a worker.

The widget needs a worker, since PyMaxflow holds the GIL and exits when memory runs out.
"""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

import napari_lscut as lscut
from napari_lscut._support import memory, notices
from napari_lscut._support.compiled import upon_compiling
from napari_lscut._support.errors import LscutError
from napari_lscut._support.processes import Worker, WorkerDiedError
from napari_lscut._support.progress import Progress
from napari_lscut.engine.history import History
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.seeds import SparseSeeds
from napari_lscut.model.features.curves import Curves
from napari_lscut.model.transfer import Model

_PROGRESS_EVERY = 0.03
# About as many as a first result and a first correction compile.
_USUAL_KERNELS = 32


@dataclass(frozen=True)
class SolveTask:
    """`arguments` are those of `Segmenter`, or None if they are the last ones again.

    The strokes correct the last result of the `history`. If there is none, or `afresh`, they are solved anew, or
    correct a start if `live`. `preview` is the axis and index of a slice to send ahead.
    """

    arguments: dict[str, Any] | None
    seeds: SparseSeeds
    history: History = field(default_factory=History)
    held: Held = field(default_factory=Held)
    afresh: bool = False
    live: bool = False
    preview: tuple[int, int] | None = None
    uncertainty_axis: int | None = None
    wants_model: bool = False


@dataclass(frozen=True)
class SolveReply:
    """The result is the `history`'s last."""

    history: History
    settings: dict[str, Any]
    notices: tuple[str, ...]
    curves: Curves = field(repr=False)
    uncertainty: np.ndarray | None = field(repr=False)
    next_stroke: tuple[int, ...] | None
    model: Model | None = None


class Session:
    """It keeps the `Segmenter`, so that the next task is quick. The history travels, so that undo outlasts it."""

    def __init__(self) -> None:
        self._segmenter: Any = None
        self._start_is_whole = False

    def solve(self, task: SolveTask, progress: Progress, show_plane: Callable[[np.ndarray], None]) -> SolveReply:
        if task.arguments:
            self._segmenter, self._start_is_whole = None, _has_whole_start(task.arguments)
            self._segmenter = lscut.Segmenter(**task.arguments)
        segmenter, result = self._segmenter, None
        segmenter.history = History() if task.afresh else task.history
        if not segmenter.history and not (task.live and self._start_is_whole):
            if task.preview:
                progress("Previewing", 0)
                show_plane(segmenter.preview(task.seeds, *task.preview))
            result = segmenter.update(task.seeds, progress=progress)
        if result is None or task.held:
            segmenter.history.held = task.held
            result = segmenter.correct(task.seeds, progress=progress)
        history, said = segmenter.history, list(result.notices)
        if task.afresh and task.history:  # undo still reaches the results before this one
            task.history.record(history.seeds, history.held, history.labels)
            history = task.history
        with notices.collected(said):
            model = result.model if task.wants_model else None
        axis = task.uncertainty_axis
        uncertainty, spot = (None, None) if axis is None else (result.uncertainty, result.next_stroke(axis))
        return SolveReply(history, result.settings, tuple(said), result.solution.curves(), uncertainty, spot, model)


def _has_whole_start(arguments: dict[str, Any]) -> bool:
    start, mask = arguments.get("start"), arguments.get("mask")
    return start is not None and ("background" in arguments or bool((start if mask is None else start[mask]).all()))


class AbandonedError(Exception):
    """Raised by a progress callback to end work that is no longer wanted."""


class SolvingProcess(Worker):
    """The viewer's end of a Session that lives in a worker."""

    def solve(self, task: SolveTask, progress: Progress, show_plane: Callable[[np.ndarray], None]) -> SolveReply:
        try:
            return self.call(_solve, task, callbacks=(progress, show_plane))
        except WorkerDiedError as error:
            raise LscutError(
                f"{error}, most often for lack of memory. Your strokes are safe. "
                "Run again, with a mask or a box if it recurs."
            ) from error


@cache
def _session() -> Session:
    if hasattr(os, "nice"):
        os.nice(5)  # the window comes first
    return Session()


def _solve(task: SolveTask, progress: Progress, show_plane: Callable[[np.ndarray], None]) -> SolveReply:
    last = 0.0

    def now_and_then(stage: str, done: float) -> None:
        nonlocal last
        if time.monotonic() - last > _PROGRESS_EVERY:
            last = time.monotonic()
            progress(stage, done)

    def tell_of_compiling(compiled: int) -> None:
        with suppress(AbandonedError):  # the next task needs the kernel too
            progress(notices.COMPILING, min(compiled / _USUAL_KERNELS, 0.95))

    try:
        with upon_compiling(tell_of_compiling), notices.sent_to(lambda message: None):  # the reply has them
            return _session().solve(task, now_and_then, show_plane)
    except LscutError:
        raise
    except MemoryError as error:
        raise LscutError(f"Memory ran out. {memory.CURES}") from error
