"""Compiled kernels, and running them on every core.

Kernels release the GIL and run on plain threads. Unlike numba's own `parallel`, that is safe
when the caller is itself threaded or forks, and it compiles several times faster.
"""

import os
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, ClassVar, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, event
from threadpoolctl import ThreadpoolController

from napari_lscut._support.limits import cores
from napari_lscut._support.notices import COMPILING, log

Kernel = TypeVar("Kernel", bound=Callable[..., Any])
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_CHUNK = 2**17
# No kernel is called from C, and its wrapper would take an eighth of the time to compile.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_TRYING = threading.Lock()


class _CompileNotice(event.Listener):
    """numba raises this event only when its cache on disk has nothing."""

    count = 0
    kept = True
    watchers: ClassVar[list[Callable[[int], None]]] = []

    def on_start(self, started: event.Event) -> None:
        if not started.data["dispatcher"].py_func.__module__.startswith("napari_lscut"):
            return
        if not self.count:
            log.warning(COMPILING)
            if not self.kept:
                log.warning("Here that means every run, since no folder can keep the code. Set NUMBA_CACHE_DIR to one.")
        for watcher in self.watchers.copy():
            watcher(self.count)
        self.count += 1

    def on_end(self, ended: event.Event) -> None:
        """Nothing to say."""


event.register("numba:compile", _CompileNotice())


@contextmanager
def upon_compiling(watcher: Callable[[int], None]) -> Iterator[None]:
    """Before each kernel that is compiled meanwhile, tells `watcher` how many this process has compiled so far."""
    _CompileNotice.watchers.append(watcher)
    try:
        yield
    finally:
        _CompileNotice.watchers.remove(watcher)


class _KernelCache(caching.FunctionCache):
    """numba unpickles its index before it checks the date, so an old one may name a class that is gone."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (AttributeError, ImportError):
            self.flush()
            return None


def kernel(function: Kernel) -> Kernel:
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        with _few_tries():
            vars(compiled).update(_cache=_KernelCache(function))
    except RuntimeError:  # neither the install nor the home folder can be written
        _CompileNotice.kept = False
    return cast(Kernel, compiled)


@contextmanager
def _few_tries() -> Iterator[None]:
    """numba tries each folder with `tempfile`, which on Windows tries 2**31 names in one that it may not write."""
    with _TRYING:
        before = tempfile.TMP_MAX
        vars(tempfile).update(TMP_MAX=min(before, 100))
        try:
            yield
        finally:
            vars(tempfile).update(TMP_MAX=before)


def inlined(function: Kernel) -> Kernel:
    """For helpers inside a kernel's loop, where a call would count references on each array."""
    return cast(Kernel, numba.njit(inline="always", error_model="numpy")(function))


def thread_count() -> int:
    """One for each core, unless LSCUT_THREADS says otherwise."""
    asked = os.environ.get("LSCUT_THREADS", "")
    return int(asked) if asked.isdecimal() else cores()


def on_threads(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    items = list(items)
    threads = min(len(items), thread_count())
    if threads <= 1:
        return [function(item) for item in items]
    if len(items) < 2 * threads:  # three long jobs share two cores better than they queue for them
        threads = len(items)
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def in_chunks(function: Callable[..., Outcome], count: int, *arguments: object, size: int = _CHUNK) -> list[Outcome]:
    """Calls `function(start, stop, *arguments)` over `range(count)`.

    Chunks do not depend on the number of cores, so neither do sums of their outcomes.
    """
    size = max(size, 1)
    return on_threads(lambda start: function(start, min(start + size, count), *arguments), range(0, count, size))


def copy_of(array: np.ndarray) -> np.ndarray:
    """In the same memory order. Most of the time goes on fresh pages, which several threads get sooner."""
    if not (array.flags.c_contiguous or array.flags.f_contiguous):
        return array.copy(order="K")
    copy = np.empty_like(array)
    source, target = array.ravel("K"), copy.ravel("K")
    in_chunks(lambda start, stop: np.copyto(target[start:stop], source[start:stop]), array.size, size=2**23)
    return copy


def looked_up(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values[labels]`, with 0 for a negative label."""
    flat = np.empty(len(labels), values.dtype)
    in_chunks(_look_up, len(labels), labels, values, flat, size=2**21)
    return flat


@kernel
def _look_up(start: int, stop: int, labels: np.ndarray, values: np.ndarray, flat: np.ndarray) -> None:
    for i in range(start, stop):
        flat[i] = values[labels[i]] if labels[i] >= 0 else 0


def one_blas_thread() -> AbstractContextManager[object]:
    """Between small products, idle BLAS threads spin, and take the cores from our kernels."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
