"""Gradient descent on two processes. Each makes its own examples, and every few steps they average their weights."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from napari_lscut._support import files
from training.examples import Example
from training.gradients import loss_and_gradients
from training.optimiser import Arrays, Soap

_BATCH = 2
_STEPS_APART = 8
_MOST_KEPT = 2600
_ROUNDS_BETWEEN_SCENES = 25
_WARM_UP, _COOL_DOWN = 0.02, 0.6


@dataclass(frozen=True)
class TrainingPlan:
    """`examples(worker)` never ends. `start` gives the first weights, and each example is used about `uses` times."""

    examples: Callable[[int], Iterator[Example]]
    start: Callable[[Example], Arrays]
    rounds: int
    rate: float
    uses: float
    output: Path


def descend(plan: TrainingPlan) -> None:
    os.environ.update(OPENBLAS_NUM_THREADS="1", LSCUT_THREADS="1")
    context = get_context("spawn")
    ends = context.Pipe()
    workers = [context.Process(target=_work, args=(plan, number, end), daemon=True) for number, end in enumerate(ends)]
    for worker, end in zip(workers, ends, strict=True):
        worker.start()
        end.close()  # so that one worker's death ends the other
    for worker in workers:
        worker.join()
    if any(worker.exitcode for worker in workers):
        raise SystemExit("A worker failed, and the weights are unfinished.")


def save(weights: Arrays, path: Path) -> None:
    with files.replacing(path, ".npz") as scratch:
        np.savez_compressed(scratch, **{name: value.astype(np.float16) for name, value in weights.items()})


def _work(plan: TrainingPlan, worker: int, other: Connection) -> None:
    source, rng = plan.examples(worker), np.random.default_rng(worker)
    kept = [next(source)]
    weights, made, losses = plan.start(kept[0]), 1, []
    optimiser = Soap(weights)
    for done in range(plan.rounds):
        if done % _ROUNDS_BETWEEN_SCENES == 0:
            # Examples are made ahead of their use, so that the last are used as often as the first.
            ahead = min(plan.rounds, 1.25 * (done + 2 * _ROUNDS_BETWEEN_SCENES))
            while made < ahead * _STEPS_APART * _BATCH / plan.uses:
                kept, made = [*kept[1 - _MOST_KEPT :], next(source)], made + 1
        progress = (done + 1) / plan.rounds
        rate = plan.rate * min(progress / _WARM_UP, 1, 0.01 + (1 - progress) / _COOL_DOWN)
        for _ in range(_STEPS_APART):
            found = [loss_and_gradients(weights, kept[at]) for at in rng.integers(len(kept), size=_BATCH)]
            optimiser.step(weights, {name: sum(gradients[name] for _, gradients in found) for name in weights}, rate)
            losses += [loss for loss, _ in found]
        weights = _averaged(weights, other, sends_first=worker == 0)
        if worker == 0 and (done % 50 == 49 or progress == 1):
            print(f"{plan.output.stem}: round {done + 1} of {plan.rounds}, loss {np.nanmean(losses):.4f}", flush=True)
            losses = []
            save(weights, plan.output)


def _averaged(weights: Arrays, other: Connection, *, sends_first: bool) -> Arrays:
    if sends_first:
        other.send(weights)
    theirs = other.recv()
    if not sends_first:
        other.send(weights)
    return {name: (value + theirs[name]) / 2 for name, value in weights.items()}
