"""A process that fills orders. PyMaxflow holds the GIL and exits when memory runs out, so a thread will not do.

It is started as a module, not through multiprocessing, which would run an unguarded script again.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import numpy as np

from napari_lscut._support import memory, notices, processes
from napari_lscut._support.errors import LscutError
from napari_lscut._support.progress import Progress
from napari_lscut.gui.session import Answer, Order, Session

_PROGRESS_EVERY = 0.03


class AbandonedError(Exception):
    """Raised by a progress callback to end work that is no longer wanted."""


class Worker:
    """The viewer's end. One thread calls `fill`, and any may call `stop`."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def start(self) -> int:
        """The id of a live process, which is new if the last has ended."""
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                # -P keeps the current folder off the path, where a user's own numpy.py could lie.
                command = [sys.executable, "-P", "-m", __name__, str(os.getpid())]
                self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            return self._process.pid

    def stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.kill()
            process.wait()

    def fill(self, order: Order, progress: Progress, show_plane: Callable[[np.ndarray], None]) -> Answer:
        process = self._process
        if process is None:
            raise AbandonedError
        assert process.stdin and process.stdout
        try:
            _send(process.stdin, order)
            while True:
                kind, content = pickle.load(process.stdout)
                if kind == "progress":
                    _send(process.stdin, _goes_on(progress, *content))
                elif kind == "plane":
                    show_plane(content)
                elif kind == "error":
                    raise content
                else:
                    return content
        except LscutError:
            raise
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            process.kill()
            code = process.wait()
            with suppress(OSError):
                process.stdin.close()
            process.stdout.close()
            how = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
            raise LscutError(
                f"The worker process {how}, most often for lack of memory. Your strokes are safe. "
                "Run again, with a mask or a box if it recurs."
            ) from error


def _goes_on(progress: Progress, stage: str, done: float) -> bool:
    try:
        progress(stage, done)
    except AbandonedError:
        return False
    return True


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, protocol=5)  # which writes arrays without copying them
    pipe.flush()


def _serve(parent: int) -> None:
    processes.serve_only(parent)
    # Whatever a library prints must not land among the messages.
    answers, orders = os.fdopen(os.dup(1), "wb"), sys.stdin.buffer
    os.dup2(2, 1)
    session, lock, last = Session(), threading.Lock(), 0.0
    if hasattr(os, "nice"):
        os.nice(5)  # the window comes first

    def goes_on(stage: str, done: float) -> bool:
        with lock:
            _send(answers, ("progress", (stage, done)))
            return bool(pickle.load(orders))

    def progress(stage: str, done: float) -> None:
        nonlocal last
        if time.monotonic() - last > _PROGRESS_EVERY:
            last = time.monotonic()
            if not goes_on(stage, done):
                raise AbandonedError

    def tell_of_compiling(message: str) -> None:
        if message == notices.COMPILING:
            goes_on(message, 0)

    with notices.sent_to(tell_of_compiling), suppress(EOFError, BrokenPipeError):
        while True:
            order = pickle.load(orders)
            reply: tuple[str, Any]
            try:
                reply = ("answer", session.fill(order, progress, lambda plane: _send(answers, ("plane", plane))))
            except (LscutError, AbandonedError) as error:
                reply = ("error", error)
            except MemoryError:
                reply = ("error", LscutError(f"Memory ran out. {memory.CURES}"))
            except Exception as error:
                traceback.print_exc()
                reply = ("error", LscutError(f"Unexpected {error!r}. Please report it."))
            _send(answers, reply)


if __name__ == "__main__":
    # By its real name, so that the classes that it pickles are the viewer's too.
    from napari_lscut.gui.worker import _serve as serve

    serve(int(sys.argv[1]))
