"""The cores and the memory that a container or a cluster's scheduler grants: cgroups 1 and 2, SLURM and Dask."""

import math
import os
import re
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path("/")
# In the statistics of version 2, and in those of version 1.
_HELD = (("anon", "shmem"), ("total_rss", "total_shmem"))


def cores() -> int:
    """How many cores this process may keep busy."""
    if _dask_worker():  # it runs a task on each of its own
        return 1
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(present, _slurm_cores() or math.inf, _core_quota(_ROOT)))


def memory_left(own: int) -> float:
    """Bytes below the tightest limit, for a process that holds `own`. Infinite where none is set."""
    megabytes = _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * (_slurm("CPUS_ON_NODE") or _slurm_cores() or cores())
    left = megabytes * 2**20 - own if megabytes else math.inf
    if (worker := _dask_worker()) and (limit := worker.memory_manager.memory_limit):
        left = min(left, limit - own, limit / worker.state.nthreads)
    for group in _groups(_ROOT, "memory"):
        stat = dict(re.findall(r"(?m)^(\w+) (\d+)$", _text(group / "memory.stat")))
        stated = [_text(group / f"memory.{name}") for name in ("max", "high", "limit_in_bytes")]
        # A group's own usage counts file cache, which is given back on demand. Shared memory is not.
        held = sum(int(stat.get(name, 0)) for name in _HELD["total_rss" in stat])
        for text in (*stated, stat.get("hierarchical_memory_limit", "")):
            if text.isdecimal() and int(text) < 2**62:  # version 1 writes "no limit" as a huge number
                left = min(left, int(text) - max(own, held))
    return max(left, 0)


def _dask_worker() -> Any:
    """The one whose task this thread is running, if any."""
    with suppress(KeyError, AttributeError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None


def _slurm(name: str) -> int:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() else 0


def _slurm_cores() -> int:
    return _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")


@cache
def _core_quota(root: Path) -> float:
    quota = math.inf
    for group in _groups(root, "cpu"):
        stated = _text(group / "cpu.max") or f"{_text(group / 'cpu.cfs_quota_us')} {_text(group / 'cpu.cfs_period_us')}"
        if found := re.fullmatch(r"([1-9]\d*) ([1-9]\d*)", stated):
            quota = min(quota, int(found[1]) / int(found[2]))
    return quota


@cache
def _groups(root: Path, controller: str) -> list[Path]:
    """The folders of this process's group and of those above it, whose limits bind it too."""
    memberships = re.findall(r"(?m)^\d+:([^:]*):(.*)$", _text(root / "proc/self/cgroup"))
    mounts = re.findall(r"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$", _text(root / "proc/self/mountinfo"))
    folders = []
    for controllers, group in memberships:
        for top, place, kind, options in mounts:
            if controller in set(controllers.split(",")) & set(options.split(",")) or (
                kind == "cgroup2" and not controllers
            ):
                # A container sees only its own part of the tree.
                inner = Path(group).relative_to(top) if Path(group).is_relative_to(top) else Path()
                folders += [root / place.lstrip("/") / part for part in (inner, *inner.parents)]
    return folders


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
