"""For worker processes."""

import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import psutil


def serve_only(parent: int) -> None:
    """Ends this process once `parent` has gone, even if that was killed. Ctrl-C is the parent's to handle."""

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def start_pool_worker(parent: int, threads: int) -> None:
    serve_only(parent)
    os.environ.setdefault("LSCUT_THREADS", str(threads))


def end_pool(pool: ProcessPoolExecutor) -> None:
    """At once, without waiting for running jobs."""
    for process in list((pool._processes or {}).values()):
        process.terminate()
    pool.shutdown(cancel_futures=True)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
