"""On a first run, a second process compiles the mixture's and the solver's kernels, while this one does the rest."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.compiled import thread_count, upon_compiling
from napari_lscut._support.errors import LscutError
from napari_lscut._support.processes import Worker
from napari_lscut._support.settings import Settings
from napari_lscut.model.features.appearance import learn
from napari_lscut.model.packed_costs import empty_costs
from napari_lscut.model.pairwise import border_costs
from napari_lscut.solver import methods
from napari_lscut.solver.energy import FREE, GridEnergy


@contextmanager
def solver_compiled_alongside() -> Iterator[None]:
    """The code reaches this process through numba's cache. If the other one fails, this one compiles it all."""
    worker = Worker({"LSCUT_THREADS": "1"})

    def call() -> None:
        with suppress(LscutError):
            worker.call(_compile)

    def start(compiled: int) -> None:
        if compiled == 0 and thread_count() > 1:
            with suppress(OSError):
                worker.start()
                threading.Thread(target=call, daemon=True).start()

    try:
        with upon_compiling(start):
            yield
    finally:
        worker.stop()


def _compile() -> None:
    """In the order in which they are needed."""
    with notices.sent_to(lambda message: None):
        learn(np.random.default_rng(0).normal(size=(400, 1)).astype(np.float32), 3)
        _solve_a_chain()


def _solve_a_chain() -> None:
    """With the types of a real energy, and borders that leave the reduction little to fix."""
    costs, rng = empty_costs(count := 60, 3), np.random.default_rng(0)
    costs.row[:] = rng.integers(3, size=count) * (costs.steps + 1) + rng.integers(1, 30, count)
    weights = (np.arange(count) < count - 1).astype(np.float32).reshape(-1, 1)
    energy = GridEnergy(*costs, np.ones(1, np.int64), weights, border_costs([1, 2, 3], Settings(), 1.0)[None])
    methods.solve(energy, labels := np.full(count, FREE, np.int16), "refined")
    energy.of(labels)
