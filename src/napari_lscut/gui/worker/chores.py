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
from napari_lscut.gui.state.model import State
from napari_lscut.gui.worker import errands
from napari_lscut.gui.worker.runner import WindowFuture

Value = TypeVar("Value")


@dataclass(eq=False)
class _Chore:
    title: str
    then: Callable[[Any], Any] | None
    future: WindowFuture = field(default_factory=WindowFuture)
    said: list[str] = field(default_factory=list)


class Chores(QObject):
    """Each chore's `then` gets its value on the window's thread, and the future gets what that returns.

    Errors and notices become the state's message. A chore without a title is one that nobody waits for.
    """

    _ended = Signal(object, object)

    def __init__(self, state: State, owner: QObject) -> None:
        super().__init__(owner)
        self._state, self._pending = state, list[_Chore]()
        self._lanes = {name: ThreadPoolExecutor(1, f"lscut-{name}") for name in ("files", "other", "idle")}
        self._process, self._in_use, self._closed = Worker(), threading.Lock(), False
        self._is_suspended = False
        self._is_awaited = False  # whether the process works for a chore that has a title
        self._ended.connect(self._finish)

    def run(self, title: str, work: Callable[[], Value], then: Callable[[Value], Any] | None = None) -> Future[Any]:
        return self._submit("other" if title else "idle", title, work, then)

    def write(self, title: str, work: Callable[[], Value], then: Callable[[Value], Any] | None = None) -> Future[Any]:
        """In order, and to its end even if napari closes."""
        return self._submit("files", title, work, then)

    def apart(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """For a chore to call: in a process, since meshes and figures hold the GIL."""
        with self._in_use:
            if self._closed or self._is_suspended:
                raise LscutError("The widget was closed.")
            self._is_awaited = not threading.current_thread().name.startswith("lscut-idle")
            self._process.start()
            try:
                value, said = self._process.call(errands.heard, function, arguments)
            finally:
                self._is_awaited = False
        for message in said:
            notices.notice(message)
        return value

    def cancel(self) -> None:
        for chore in [chore for chore in self._pending if chore.title]:
            chore.future.cancel()
            self._pending.remove(chore)
            self._state.say("Cancelled.")
        if self._is_awaited:
            self._process.stop()
        self._show()

    def suspend(self) -> None:
        """Leaves no process, and the files written."""
        self._is_suspended = True
        self.cancel()
        self._process.stop()
        if not self._closed:
            self._lanes["files"].submit(int).result()

    def resume(self) -> None:
        self._is_suspended = False

    def close(self) -> None:
        self._closed = True
        self._process.stop()
        for chore in self._pending:
            chore.future.cancel()
        for name, lane in self._lanes.items():
            lane.shutdown(wait=name == "files", cancel_futures=name != "files")

    def _submit(self, lane: str, title: str, work: Callable[[], Any], then: Callable[[Any], Any] | None) -> Future[Any]:
        chore = _Chore(title, then)
        if self._closed:
            chore.future.cancel()
            return chore.future

        def heard() -> Any:
            with notices.collected(chore.said):
                return work()

        def tell(done: Future[Any]) -> None:
            with suppress(RuntimeError):  # the window may have gone
                self._ended.emit(chore, done)

        self._pending.append(chore)
        self._show()
        self._lanes[lane].submit(lambda: tell(_outcome(heard)))
        return chore.future

    def _finish(self, chore: _Chore, done: Future[Any]) -> None:
        if chore not in self._pending or self._closed:
            return
        state = self._state
        try:
            value = done.result()
            value = chore.then(value) if chore.then else value
        except Exception as error:
            if isinstance(error, MemoryError) and not isinstance(error, LscutError):
                error = LscutError(f"Memory ran out. {memory.CURES}")
            elif not isinstance(error, LscutError):
                traceback.print_exc()
                error = LscutError(f"Unexpected {error!r}. Please report it.")
            state.say(str(error), problem=True)
            chore.future.set_exception(error)
        else:
            if chore.said and chore.title:
                state.say(" ".join([state.message.text, *dict.fromkeys(chore.said)]), problem=state.message.problem)
            chore.future.set_result(value)
        finally:
            self._pending.remove(chore)
            self._show()

    def _show(self) -> None:
        self._state.chores = tuple(chore.title for chore in self._pending if chore.title)


def _outcome(work: Callable[[], Any]) -> Future[Any]:
    done = Future[Any]()
    try:
        done.set_result(work())
    except Exception as error:
        done.set_exception(error)
    return done
