"""Work that would stall the window and is no solve: reading, writing, measuring, reshaping."""

import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from qtpy.QtCore import QObject, Signal

from napari_lscut._support import memory, notices
from napari_lscut._support.errors import LscutError
from napari_lscut._support.processes import Worker
from napari_lscut.gui.state.models import StatusModel
from napari_lscut.gui.worker import subprocess_tasks
from napari_lscut.gui.worker.runner import WindowFuture

Value = TypeVar("Value")


@dataclass(eq=False)
class _Task:
    title: str
    then: Callable[[Any], Any] | None
    future: WindowFuture = field(default_factory=WindowFuture)
    said: list[str] = field(default_factory=list)


class BackgroundTasks(QObject):
    """Each task's `then` gets its value on the window's thread, and the future gets what that returns.

    Errors and notices become the status message. A task without a title is one that nobody waits for.
    """

    _ended = Signal(object, object)

    def __init__(self, status: StatusModel, owner: QObject) -> None:
        super().__init__(owner)
        self._status, self._pending = status, list[_Task]()
        self._queues = {name: ThreadPoolExecutor(1, f"lscut-{name}") for name in ("files", "other", "idle")}
        self._process, self._in_use, self._closed = Worker(), threading.Lock(), False
        self._is_suspended = False
        self._is_awaited = False  # whether the process works for a task that has a title
        self._ended.connect(self._finish)

    def run(self, title: str, work: Callable[[], Value], then: Callable[[Value], Any] | None = None) -> Future[Any]:
        return self._submit("other" if title else "idle", title, work, then)

    def write(self, title: str, work: Callable[[], Value], then: Callable[[Value], Any] | None = None) -> Future[Any]:
        """In order, and to its end even if napari closes."""
        return self._submit("files", title, work, then)

    def in_subprocess(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """For a task to call: in a process, since meshes and figures hold the GIL."""
        with self._in_use:
            if self._closed or self._is_suspended:
                raise LscutError("The widget was closed.")
            self._is_awaited = not threading.current_thread().name.startswith("lscut-idle")
            self._process.start()
            try:
                value, said = self._process.call(subprocess_tasks.with_notices, function, arguments)
            finally:
                self._is_awaited = False
        for message in said:
            notices.notice(message)
        return value

    def cancel(self) -> None:
        for task in [task for task in self._pending if task.title]:
            task.future.cancel()
            self._pending.remove(task)
            self._status.say("Cancelled.")
        if self._is_awaited:
            self._process.stop()
        self._show()

    def suspend(self) -> None:
        """Leaves no process, and the files written."""
        self._is_suspended = True
        self.cancel()
        self._process.stop()
        if not self._closed:
            self._queues["files"].submit(int).result()

    def resume(self) -> None:
        self._is_suspended = False

    def close(self) -> None:
        self._closed = True
        self._process.stop()
        for task in self._pending:
            task.future.cancel()
        for name, queue in self._queues.items():
            queue.shutdown(wait=name == "files", cancel_futures=name != "files")

    def _submit(
        self, queue: str, title: str, work: Callable[[], Any], then: Callable[[Any], Any] | None
    ) -> Future[Any]:
        task = _Task(title, then)
        if self._closed:
            task.future.cancel()
            return task.future

        def with_notices() -> Any:
            with notices.collected(task.said):
                return work()

        def tell(done: Future[Any]) -> None:
            with suppress(RuntimeError):  # the window may have gone
                self._ended.emit(task, done)

        self._pending.append(task)
        self._show()
        self._queues[queue].submit(lambda: tell(_outcome(with_notices)))
        return task.future

    def _finish(self, task: _Task, done: Future[Any]) -> None:
        if task not in self._pending or self._closed:
            return
        try:
            value = done.result()
            value = task.then(value) if task.then else value
        except Exception as error:
            if isinstance(error, MemoryError) and not isinstance(error, LscutError):
                error = LscutError(f"Memory ran out. {memory.CURES}")
            elif not isinstance(error, LscutError):
                traceback.print_exc()
                error = LscutError(f"Unexpected {error!r}. Please report it.")
            self._status.say(str(error), problem=True)
            task.future.set_exception(error)
        else:
            if task.said and task.title:
                self._status.say(
                    " ".join([self._status.message.text, *dict.fromkeys(task.said)]),
                    problem=self._status.message.problem,
                )
            task.future.set_result(value)
        finally:
            self._pending.remove(task)
            self._show()

    def _show(self) -> None:
        self._status.tasks = tuple(task.title for task in self._pending if task.title)


def _outcome(work: Callable[[], Any]) -> Future[Any]:
    done = Future[Any]()
    try:
        done.set_result(work())
    except Exception as error:
        done.set_exception(error)
    return done
