"""The peak of memory that some work needs."""

import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from cases import Case
from running import Outcome, quieten

import napari_lscut as lscut


def in_fresh_process(work: Callable[..., Outcome], case: Case, *arguments: Any) -> Outcome:
    """Where no memory that was freed earlier can hide the peak."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_warmed_up, work, case, *arguments).result()


def with_peak(work: Callable[[], Outcome]) -> tuple[Outcome, int]:
    """And the most bytes that the process held above those at the start."""
    process, done = psutil.Process(), threading.Event()
    if sys.platform == "linux":  # the kernel also sees the peaks at which the watcher cannot run
        Path("/proc/self/clear_refs").write_text("5")
    before = peak = process.memory_info().rss

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.002):
            peak = max(peak, process.memory_info().rss)

    threading.Thread(target=watch).start()
    result = work()
    done.set()
    if sys.platform == "linux":
        peak = max(peak, 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]))
    return result, peak - before


def _warmed_up(work: Callable[..., Outcome], case: Case, *arguments: Any) -> Outcome:
    quieten()
    part = case.image[:40, :40, :40]
    seeds = np.zeros(part.shape[:3], np.uint8)
    seeds[0, :3, 0], seeds[-1, :3, -1] = 1, 2
    lscut.segment(part, seeds)
    return work(case, *arguments)
