"""Refuses work that will not fit, before it is allocated."""

from pathlib import Path

import psutil

from napari_lscut._support.errors import TooLargeError

CURES = "Give a mask, crop the image, work slice by slice, or choose another method."
_NOT_WORTH_ASKING = 2**24
_CGROUP = Path("/sys/fs/cgroup")


def free_bytes() -> int:
    """What this process can still allocate, under a container's or a shell's limit too."""
    free = int(psutil.virtual_memory().available)
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit > 0:
            free = min(free, limit - process.memory_info().vms)
    try:
        # The group's own usage counts file cache, which is given back on demand, so use ours.
        return min(free, int((_CGROUP / "memory.max").read_text()) - int(process.memory_info().rss))
    except (OSError, ValueError):
        return free


def require(needed: float, what: str, cures: str = CURES) -> None:
    if needed > _NOT_WORTH_ASKING and needed > (free := free_bytes()):
        raise TooLargeError(
            f"{what} needs about {needed / 2**30:.2f} GiB of memory, and {free / 2**30:.2f} GiB is free. {cures}"
        )
