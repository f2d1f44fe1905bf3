"""Runs tasks on a Dask cluster, and notices when its scheduler is gone."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.notices import notice

Key = TypeVar("Key")
# In seconds.
_CONNECTING, _SILENCE, _POLL = 10, 30, 0.25


class SchedulerLostError(LscutError):
    """The scheduler ended, or stopped answering, before all tasks were done."""


def on_cluster(
    function: Callable[..., Any], tasks: Iterable[tuple[Key, tuple[Any, ...]]], scheduler: str
) -> Iterator[tuple[Key, Any]]:
    """Yields each task's key with its result, or with its error. A lost worker's tasks go to another."""
    client = _connected(scheduler)
    try:
        if not client.sync(client.scheduler.ncores, callback_timeout=_SILENCE):
            notice(f"The scheduler at {scheduler} has no workers yet. The batch waits for them.")
        pending = {client.submit(function, *arguments, pure=False): key for key, arguments in tasks}
        while pending:
            for future in [future for future in pending if future.status in ("finished", "error")]:
                yield pending.pop(future), future.exception(_SILENCE) or future.result(_SILENCE)
            if any(future.cancelled() for future in pending):
                raise ConnectionError("its tasks were cancelled")
            if pending:
                # A machine that freezes or drops off the network closes no connection, so it has to be asked.
                client.sync(client.scheduler.ncores, callback_timeout=_SILENCE)
                time.sleep(_POLL)
    except Exception as error:  # Dask raises all sorts, depending on when the connection broke
        raise SchedulerLostError(
            f"The Dask scheduler at {scheduler} stopped answering. Finished rows are kept. "
            "To resume, run the same command once it is back, or leave out --scheduler."
        ) from error
    finally:
        with suppress(Exception):
            client.close(timeout=2)


def _connected(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install napari-lscut with its dask extra.") from error
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):  # they log a lost connection too
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    try:
        return Client(scheduler, timeout=_CONNECTING)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Start one, or leave out --scheduler.") from error
