"""Things that users should know but that stop nothing. They go to the `napari_lscut` logger."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

FAR_CHANGE = "This correction also changed"
COMPILING = "Compiling for this machine. This takes up to half a minute, on the first run only."

log = logging.getLogger("napari_lscut")
_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())
_unheard = ContextVar("unheard", default=False)


def notice(message: str) -> None:
    if _unheard.get():
        return
    for said in _collectors.get():
        said.append(message)
    log.warning("%s", message)


@contextmanager
def collected(said: list[str]) -> Iterator[None]:
    """Also adds this thread's notices to `said`."""
    token = _collectors.set((*_collectors.get(), said))
    try:
        yield
    finally:
        _collectors.reset(token)


@contextmanager
def unheard() -> Iterator[None]:
    """Drops this thread's notices, for a look at files that the user did not ask to read."""
    token = _unheard.set(True)
    try:
        yield
    finally:
        _unheard.reset(token)


@contextmanager
def sent_to(listener: Callable[[str], object]) -> Iterator[None]:
    """Hands each notice to `listener`, in place of Python's default of printing it."""

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            listener(record.getMessage())

    handler = Forward()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
