"""Worker processes: the one way that the widget, batches and experiments run work outside their own process.

A worker is a fresh interpreter that imports only what it is sent. multiprocessing would run an unguarded script again.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import partial
from typing import IO, Any, TypeVar

import psutil

from napari_lscut._support.errors import LscutError

Key = TypeVar("Key")
Value = TypeVar("Value")


class WorkerDiedError(LscutError):
    """The process ended before it answered."""


class Worker:
    """A process that ends with this one. One thread at a time uses `call`, and any may use `stop`.

    `environment` holds variables for the process, which give way to those that the user has set.
    """

    def __init__(self, environment: Mapping[str, str] | None = None) -> None:
        self._environment = dict(environment or {})
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()

    def start(self) -> int:
        """The id of a live process, which is new if the last has ended."""
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                # -P keeps the current folder off the path, where a user's own numpy.py could lie.
                command = [sys.executable, "-P", "-m", __name__, str(os.getpid())]
                self._process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=self._environment | dict(os.environ)
                )
            return self._process.pid

    def stop(self) -> None:
        """At once, whatever the process is doing."""
        with self._lock:
            process, self._process = self._process, None
        if process:
            process.kill()
            process.wait()

    def call(
        self, function: Callable[..., Value], *arguments: Any, callbacks: Sequence[Callable[..., Any]] = ()
    ) -> Value:
        """Returns or raises what `function(*arguments, *callbacks)` does in the started process.

        The callbacks run here, on the calling thread, and what they raise is raised in `function`.
        """
        process = self._process
        if process is None:
            raise WorkerDiedError("The worker process was stopped")
        assert process.stdin and process.stdout
        try:
            _send(process.stdin, (function, arguments, len(callbacks)))
            while isinstance(message := pickle.load(process.stdout), _Callback):
                _send(process.stdin, _Reply(callbacks[message.number], message.arguments))
        except (EOFError, OSError, pickle.UnpicklingError) as error:
            process.kill()
            code = process.wait()
            with suppress(OSError):
                process.stdin.close()
            process.stdout.close()
            how = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
            raise WorkerDiedError(f"The worker process {how}") from error
        return message.unpack()


def in_parallel(
    function: Callable[..., Value],
    tasks: Iterable[tuple[Key, tuple[Any, ...]]],
    count: int,
    environment: Mapping[str, str] | None = None,
) -> Iterator[tuple[Key, Future[Value]]]:
    """Calls `function` with each task's arguments on `count` workers, and yields its key and future as it finishes.

    A worker that dies fails its own task with WorkerDiedError, and is replaced.
    """
    workers = [Worker(environment) for _ in range(count)]
    waiting, idle = deque(tasks), workers.copy()
    running: dict[Future[Value], tuple[Key, Worker]] = {}
    with ThreadPoolExecutor(count, "lscut-worker") as threads:
        try:
            while waiting or running:
                while waiting and idle:
                    (key, arguments), worker = waiting.popleft(), idle.pop()
                    worker.start()
                    running[threads.submit(worker.call, function, *arguments)] = key, worker
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    key, worker = running.pop(future)
                    idle.append(worker)
                    yield key, future
        finally:
            for worker in workers:
                worker.stop()


def serve(parent: int) -> None:
    """The worker's end."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    # Whatever a library prints must not land among the messages.
    outgoing, incoming, lock = os.fdopen(os.dup(1), "wb"), sys.stdin.buffer, threading.Lock()
    os.dup2(2, 1)

    def call_back(number: int, *arguments: Any) -> Any:
        with lock:
            _send(outgoing, _Callback(number, arguments))
            return pickle.load(incoming).unpack()

    def answer(function: Callable[..., Any], arguments: tuple[Any, ...], callbacks: int) -> None:
        _send(outgoing, _Reply(function, (*arguments, *(partial(call_back, n) for n in range(callbacks)))))

    with suppress(EOFError, BrokenPipeError):
        while True:
            answer(*pickle.load(incoming))


class _Callback:
    def __init__(self, number: int, arguments: tuple[Any, ...]) -> None:
        self.number, self.arguments = number, arguments


class _Reply:
    """What a call returned or raised, for the other process."""

    def __init__(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        self.value, self.error = None, None
        try:
            self.value = function(*arguments)
        except Exception as error:
            try:
                self.error = pickle.loads(pickle.dumps(error))
            except Exception:  # not every library's errors survive pickling
                self.error = RuntimeError(repr(error))
            if not isinstance(error, LscutError):
                self.error.add_note(traceback.format_exc())

    def unpack(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, protocol=5)  # which writes arrays without copying them
    pipe.flush()


def _end_with(parent: int) -> None:
    """Even if the parent was killed."""
    try:
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    finally:
        os._exit(1)


if __name__ == "__main__":
    # By its real name, so that the classes that it pickles are the parent's too.
    from napari_lscut._support import processes

    processes.serve(int(sys.argv[1]))
