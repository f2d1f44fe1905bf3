"""Runs requests one at a time, off the window's thread. Only the newest is ever answered."""

import threading
import traceback
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

import numpy as np
from qtpy.QtCore import QCoreApplication, QObject, Signal

from napari_lscut._support.errors import LscutError
from napari_lscut._support.notices import COMPILING
from napari_lscut.engine.setup.seeds import SparseSeeds
from napari_lscut.gui.worker.process import AbandonedError, SolveTask, SolvingProcess
from napari_lscut.gui.worker.request import Request, RequestBuilder
from napari_lscut.work.gestures import Gestures, Polygon


class WindowFuture(Future):
    """Keeps the window going while its own thread waits, since that thread is the one that finishes the work."""

    def result(self, timeout: float | None = None) -> Any:
        return super().result(self._keep_window_going(timeout))

    def exception(self, timeout: float | None = None) -> BaseException | None:
        return super().exception(self._keep_window_going(timeout))

    def _keep_window_going(self, timeout: float | None) -> float | None:
        if threading.current_thread() is not threading.main_thread():
            return timeout
        end, finished = monotonic() + (np.inf if timeout is None else timeout), threading.Event()
        self.add_done_callback(lambda _: finished.set())
        while not finished.wait(0.005) and monotonic() < end:
            QCoreApplication.processEvents()
        return 0


class Runner(QObject):
    """Each signal carries the request that it is about, and arrives on the window's thread."""

    progressed = Signal(object, str, float)
    previewed = Signal(object, int, object)
    finished = Signal(object, object)
    failed = Signal(object, object)

    def __init__(self) -> None:
        super().__init__()
        self.current: Request | None = None
        self._worker = SolvingProcess()
        self._builder = RequestBuilder(self._worker.solve)
        self._thread = ThreadPoolExecutor(1, "lscut")
        self._process_id = self._warmed_id = self._stops = 0
        self._starting = threading.Lock()

    def submit(self, request: Request) -> None:
        self.current = request
        self._thread.submit(self._work, request)

    def stop(self) -> None:
        """Ends the process, whatever it is doing. The next request starts another."""
        with self._starting:
            self.current, self._stops = None, self._stops + 1
            self._worker.stop()

    def warm_up(self) -> None:
        """Loads or compiles the solver while the user chooses a scan."""
        self._thread.submit(self._compile, self._stops)

    def _compile(self, stops: int) -> None:
        image = np.random.default_rng(0).random((4, 12, 12, 1), np.float32)
        seeds, box = (
            np.zeros(image.shape[:3], np.uint8),
            Gestures((Polygon(3, 0, 2, ((2, 2), (2, 9), (9, 9), (9, 2))),)),
        )
        seeds[1, 1, 1:4] = 1, 2, 3
        with suppress(LscutError, AbandonedError):
            with self._starting:
                if stops != self._stops or (process_id := self._worker.start()) in (self._process_id, self._warmed_id):
                    return
            self._warmed_id = process_id
            solve = partial(self._worker.solve, progress=self._tell_current, show_plane=lambda plane: None)
            history = solve(
                SolveTask({"image": image, "channel_axis": 3, "background": 1}, SparseSeeds.of(seeds))
            ).history
            seeds[3, 8:11] = np.arange(12) % 3 + 1
            solve(SolveTask(None, box.with_seeds(seeds, 1), history))

    def _tell_current(self, stage: str, done: float) -> None:
        self._emit("progressed", self.current, stage, done if stage == COMPILING else 0.0)

    def _work(self, request: Request) -> None:
        def progress(stage: str, done: float) -> None:
            if request is not self.current:
                raise AbandonedError
            self._emit("progressed", request, stage, done)

        try:
            with self._starting:
                progress("Starting", 0)
                process_id = self._worker.start()
            if process_id != self._process_id:
                self._process_id = process_id
                self._builder.forget_sent()
            outcome = self._builder.solve(request, progress, lambda *plane: self._emit("previewed", request, *plane))
            self._emit("finished", request, outcome)
        except AbandonedError:
            pass
        except LscutError as error:
            self._emit("failed", request, error)
        except Exception as error:
            traceback.print_exc()
            self._emit("failed", request, LscutError(f"Unexpected {error!r}. Please report it."))

    def _emit(self, signal: str, *arguments: object) -> None:
        with suppress(RuntimeError):  # the window may have gone
            getattr(self, signal).emit(*arguments)
