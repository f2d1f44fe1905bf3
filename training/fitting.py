"""The training run: rounds of fresh and replayed batches, scores for each gesture, and checkpoints."""

import itertools
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from napari_lscut.model.network.layers import Outputs
from training.examples import GESTURES
from training.learner import Learner
from training.loss import Batch
from training.simulators import Stream

_WARM_UP_ROUNDS = 80
# A shorter cycle gets a lower rate, or it would not regain what the rate undoes.
_LONG_CYCLE = 2900
# The share of the run, at its end, in which the rate falls.
_DECAY = 0.4
_KEPT_BATCHES = 180
_ROUNDS_TO_VALIDATION = 25
_ROUNDS_TO_REPORT = 250


@dataclass(frozen=True)
class Plan:
    """Each round learns from one fresh batch, and from `replays` earlier ones, flipped at random.

    They come in cycles. In each the rate rises and falls, and the last share `large` has lattices as large as the
    product's. So a longer run begins as a shorter one does, and can go on from its weights.
    """

    cycles: Sequence[int]
    replays: int
    rate: float
    seed: int
    large: float

    @property
    def rounds(self) -> int:
        return sum(self.cycles)

    def rate_at(self, done: int) -> float:
        done, length = self._in_cycle(done)
        return (
            self.rate
            * min(length / _LONG_CYCLE, 1)
            * min((done + 1) / _WARM_UP_ROUNDS, 1, (1 - done / length) / _DECAY)
        )

    def is_large_at(self, done: int) -> bool:
        done, length = self._in_cycle(done)
        return done >= (1 - self.large) * length

    def _in_cycle(self, done: int) -> tuple[int, int]:
        """The rounds that are done of the present cycle, and its length."""
        for length in self.cycles:
            if done < length:
                break
            done -= length
        return done, length


def fit(
    learner: Learner,
    plan: Plan,
    small: Sequence[Stream],
    large: Sequence[Stream],
    validation: Sequence[Stream],
    done: int,
) -> Iterator[int]:
    """Goes on after `done` rounds, and yields that count after each."""
    rng, started = np.random.default_rng((plan.seed, done)), time.monotonic()
    held_out = itertools.cycle(validation)
    kept, scores = deque[Batch](maxlen=_KEPT_BATCHES), {"fresh": _Scores(), "validation": _Scores()}
    turns = itertools.cycle(small), itertools.cycle(large)
    for number in range(done, plan.rounds):
        stream = next(turns[plan.is_large_at(number)])
        kept.append(batch := _receive(stream))
        scores["fresh"].add(batch, *_reply(stream, *learner.learn(batch, plan.rate_at(number))))
        for _ in range(min(plan.replays, len(kept) // 3)):
            learner.learn(_flipped(kept[rng.integers(len(kept))], rng), plan.rate_at(number))
        if validation and (number + 1) % _ROUNDS_TO_VALIDATION == 0:
            batch = _receive(stream := next(held_out))
            with torch.no_grad():
                scores["validation"].add(batch, *_reply(stream, *learner.judge(batch)))
        if (number + 1) % _ROUNDS_TO_REPORT == 0 or number + 1 == plan.rounds:
            for name, one in scores.items():
                print(f"Round {number + 1}, {time.monotonic() - started:.0f} s, {name}: {one.take()}", flush=True)
        yield number + 1


def save_checkpoint(path: Path, learner: Learner, done: int) -> None:
    optimisers = [one.state_dict()["state"] for one in learner.optimisers]
    torch.save({"weights": learner.network.weights, "optimisers": optimisers, "done": done}, path.with_suffix(".part"))
    path.with_suffix(".part").replace(path)


def restore(learner: Learner, checkpoint: dict) -> None:
    for name, weight in learner.network.weights.items():
        weight.data.copy_(checkpoint["weights"][name])
    for optimiser, state in zip(learner.optimisers, checkpoint["optimisers"], strict=True):
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})


class _Scores:
    """Means of the loss, and of Dice by gesture."""

    def __init__(self) -> None:
        self._rows: list[np.ndarray] = []

    def add(self, batch: Batch, losses: torch.Tensor, dice: torch.Tensor) -> None:
        self._rows.append(torch.stack([batch["gesture"], losses, dice]).numpy())

    def take(self) -> str:
        if not self._rows:
            return "none"
        (gestures, losses, dice), self._rows = np.hstack(self._rows), []
        means = [f"{name} {dice[gestures == at].mean():.3f}" for at, name in enumerate(GESTURES) if at in gestures]
        return ", ".join([f"loss {losses.mean():.4f}", *means])


def _receive(stream: Stream) -> Batch:
    stream.wait()
    return {name: torch.tensor(values) for name, values in stream.examples.items()}


def _reply(
    stream: Stream, outputs: Outputs, losses: torch.Tensor, dice: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    for name, values in outputs._asdict().items():
        torch.from_numpy(stream.outputs[name]).copy_(values.half().contiguous())
    stream.answer()
    return losses, dice


def _flipped(batch: Batch, rng: np.random.Generator) -> Batch:
    axes, shape = [axis for axis in range(3) if rng.random() < 0.5], batch["probes"].shape[1:]
    on_lattice = ("plain_codes", "blurred_codes", "probes", "cells")
    flipped = {name: batch[name].flip([1 + axis for axis in axes]) for name in on_lattice}
    return batch | flipped | {f"places {axis}": shape[axis] - 1 - batch[f"places {axis}"] for axis in axes}
