"""Refuses work that will not fit, before it is allocated."""

from collections.abc import Iterator
from contextlib import contextmanager

import psutil

from napari_lscut._support import limits
from napari_lscut._support.errors import TooLargeError

CURES = "Give a mask, crop the image, work slice by slice, or choose another method."
_NOT_WORTH_ASKING = 2**24


def free_bytes() -> int:
    """What this process can still allocate, under a container's, a scheduler's or a shell's limit too."""
    free = int(psutil.virtual_memory().available)
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit > 0:
            free = min(free, limit - process.memory_info().vms)
    return int(min(free, limits.memory_left(process.memory_info().rss)))


def require(needed: float, what: str, cures: str = CURES) -> None:
    if needed > _NOT_WORTH_ASKING and needed > (free := free_bytes()):
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:.2f} GiB of memory, and {free / 2**30:.2f} GiB is free. {cures}"
        )


@contextmanager
def explained() -> Iterator[None]:
    """For whatever `require` did not foresee."""
    try:
        yield
    except TooLargeError:
        raise
    except MemoryError:
        raise TooLargeError(f"The work ran out of memory, with {free_bytes() / 2**30:.2f} GiB free. {CURES}") from None
