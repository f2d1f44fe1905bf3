"""What the experiments share: their options, a resumable pool of work, and their outputs."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from napari_lscut import __version__
from napari_lscut._support import files, limits, processes
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.progress import Progress
from napari_lscut.io.sheets import write_sheet

Row = dict[str, Any]
Table = list[list[Any]]


@dataclass(frozen=True)
class Run:
    folder: Path
    quick: bool
    seed: int
    image: Path | None
    truth: Path | None
    progress: Progress

    def write(self, name: str, rows: Sequence[Row]) -> None:
        write_sheet(self.folder / f"{name}.csv", as_table(rows))

    @contextmanager
    def figure(self, name: str, width: float, height: float) -> Iterator[Figure]:
        figure = Figure((width, height), layout="constrained")
        yield figure
        with files.replacing(self.folder / f"{name}.png", ".png") as scratch:
            figure.savefig(scratch, dpi=90)

    def gather(self, name: str, work: Callable[..., list[Row]], tasks: Iterable[tuple[Any, ...]]) -> list[Row]:
        """The rows of `work(seed, *task)` for every task. Finished tasks go into a journal, and are not done again."""
        keys = {json.dumps([__version__, self.seed, *task]): task for task in tasks}
        journal, done = self.folder / f"{name}.journal", dict[str, list[Row]]()
        for line in journal.read_text(errors="replace").splitlines() if journal.exists() else ():
            with suppress(ValueError, TypeError):  # a kill may have cut the last line short
                done.update([json.loads(line)])
        todo = {key: (self.seed, *task) for key, task in keys.items() if key not in done}
        with journal.open("a") as file:
            for count, (key, rows) in enumerate(_in_turn(work, todo) if self.quick else _on_all_cores(work, todo), 1):
                done[key] = rows
                print("\n" + json.dumps([key, rows]), end="", file=file, flush=True)
                self.progress(name, (len(keys) - len(todo) + count) / len(keys))
        return [row for key in keys for row in done[key]]


def run_experiment(name: str, run: Run) -> Table:
    """Writes the experiment's files, and returns a summary to print."""
    if name != "brain" and (run.image or run.truth):
        raise InputError(f"--image and --truth are for the brain experiment. Leave them out for {name}.")
    files.require_writable(run.folder / f"{name}.csv")
    return as_table(import_module(f"{__package__}.{name.replace('-', '_')}").reproduce(run))


def as_table(rows: Sequence[Row]) -> Table:
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def pick(rows: Iterable[Row], column: str, **where: Any) -> np.ndarray:
    """One column of the rows that match."""
    return np.array([row[column] for row in rows if all(row[name] == value for name, value in where.items())])


def _in_turn(work: Callable[..., list[Row]], tasks: dict[str, tuple[Any, ...]]) -> Iterator[tuple[str, list[Row]]]:
    return ((key, work(*task)) for key, task in tasks.items())


def _on_all_cores(work: Callable[..., list[Row]], tasks: dict[str, tuple[Any, ...]]) -> Iterator[tuple[str, list[Row]]]:
    one_thread = {"LSCUT_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # the workers already fill the cores
    try:
        for key, future in processes.in_parallel(work, tasks.items(), limits.cores(), one_thread):
            yield key, future.result()
    except processes.WorkerDiedError as error:
        raise LscutError("A worker process died, perhaps for lack of memory. Run again to resume.") from error
