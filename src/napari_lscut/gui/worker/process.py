"""Fills orders in a process. PyMaxflow holds the GIL and exits when memory runs out, so a thread will not do."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from napari_lscut._support import memory, notices
from napari_lscut._support.errors import LscutError
from napari_lscut._support.processes import Worker, WorkerDiedError
from napari_lscut._support.progress import Progress
from napari_lscut.gui.worker.session import Answer, Order, Session

_PROGRESS_EVERY = 0.03


class AbandonedError(Exception):
    """Raised by a progress callback to end work that is no longer wanted."""


class SolvingProcess(Worker):
    """The viewer's end of a Session that lives in a worker."""

    def fill(self, order: Order, progress: Progress, show_plane: Callable[[np.ndarray], None]) -> Answer:
        try:
            return self.call(_fill, order, callbacks=(progress, show_plane))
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


def _fill(order: Order, progress: Progress, show_plane: Callable[[np.ndarray], None]) -> Answer:
    last = 0.0

    def now_and_then(stage: str, done: float) -> None:
        nonlocal last
        if time.monotonic() - last > _PROGRESS_EVERY:
            last = time.monotonic()
            progress(stage, done)

    def tell_of_compiling(message: str) -> None:
        if message == notices.COMPILING:
            with suppress(AbandonedError):  # the next order needs the kernel too
                progress(message, 0)

    try:
        with notices.sent_to(tell_of_compiling):
            return _session().fill(order, now_and_then, show_plane)
    except LscutError:
        raise
    except MemoryError as error:
        raise LscutError(f"Memory ran out. {memory.CURES}") from error
