"""The training run. Each worker makes its own examples and learns from them, and after each round all share weights."""

import itertools
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import distributed

from training.examples import Example
from training.loss import loss_and_dice
from training.optimiser import Soap
from training.torch_network import TorchNetwork

_STEPS_IN_ROUND, _BATCH = 8, 2
_WARM_UP_ROUNDS = 25
# The share of a cycle, at its end, in which the rate falls.
_DECAY = 0.65
# Examples are made in bursts, so that workers seldom wait for each other, and somewhat ahead of their use.
_ROUNDS_TO_BURST, _AHEAD = 25, 1.05
_MOST_KEPT = 1800
_LONGEST_GRADIENT = 1.5  # in usual lengths
_ROUNDS_TO_REPORT, _VALIDATION_EXAMPLES = 250, 30


@dataclass(frozen=True)
class Plan:
    """Each example is used about `uses` times. In each of the `cycles` of rounds, the rate rises and falls.

    Each cycle's is half the last one's. A longer run begins as a shorter one does, and so can go on from its weights.
    """

    cycles: Sequence[int]
    uses: float
    rate: float

    @property
    def rounds(self) -> int:
        return sum(self.cycles)

    def rate_at(self, done: int) -> float:
        cycle, done, length = self._in_cycle(done)
        return self.rate / 2**cycle * min((done + 1) / _WARM_UP_ROUNDS, 1, (1 - done / length) / _DECAY)

    def examples_at(self, done: int) -> int:
        """How many to make for the next burst of rounds."""
        _, done, length = self._in_cycle(done)
        rounds = np.clip(length - _AHEAD * done, 0, _AHEAD * _ROUNDS_TO_BURST)
        return round(rounds * _STEPS_IN_ROUND * _BATCH / self.uses)

    def _in_cycle(self, done: int) -> tuple[int, int, int]:
        """The present cycle, the rounds that are done of it, and its length."""
        cycle = int(np.searchsorted(np.cumsum(self.cycles), done, "right"))
        return cycle, done - sum(self.cycles[:cycle]), self.cycles[cycle]


class Learner:
    """SOAP moves the matrices, and Adam the biases."""

    def __init__(self, network: TorchNetwork) -> None:
        self.network, self._weights, self._usual_length = network, list(network.weights.values()), 1.0
        self._begun: list[torch.Tensor] = []
        matrices, biases = ([one for one in self._weights if one.ndim == ndim] for ndim in (2, 1))
        self._optimisers = Soap(matrices), torch.optim.Adam(biases, betas=(0.93, 0.99), fused=True)

    def learn(self, batch: Iterable[Example], rate: float) -> None:
        for example in batch:
            loss_and_dice(self.network, example)[0].backward()
        most = _LONGEST_GRADIENT * self._usual_length
        length = float(torch.nn.utils.clip_grad_norm_(self._weights, most, foreach=True))
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = rate
            if np.isfinite(length):
                optimiser.step()
                self._usual_length += 0.01 * (min(length, most) - self._usual_length)
            optimiser.zero_grad()

    def share(self) -> None:
        """Every worker gets the mean of all their weights."""
        flat = torch.cat([one.data.ravel() for one in self._weights]) / distributed.get_world_size()
        distributed.all_reduce(flat)
        for one, values in zip(self._weights, flat.split([one.numel() for one in self._weights]), strict=True):
            one.data.copy_(values.view(one.shape))

    def begin_cycle(self) -> None:
        self._begun = [one.detach().clone() for one in self._weights]

    def end_cycle(self) -> None:
        """Halfway back to where it began. Either end has learned some scenes by heart, and their mean less so."""
        for one, earlier in zip(self._weights, self._begun, strict=False):
            one.data.lerp_(earlier, 0.5)

    def save(self, path: Path, done: int) -> None:
        optimisers = [one.state_dict() for one in self._optimisers]
        kept = {"weights": self.network.weights, "begun": self._begun, "optimisers": optimisers, "done": done}
        torch.save(kept, path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)

    def restore(self, checkpoint: dict) -> None:
        self.network.load(checkpoint["weights"])
        self._begun = checkpoint["begun"]
        for optimiser, state in zip(self._optimisers, checkpoint["optimisers"], strict=True):
            optimiser.load_state_dict(state)


def fit(
    learner: Learner, plan: Plan, examples: Iterator[Example], validation: Iterator[Example], done: int
) -> Iterator[int]:
    """Goes on after `done` rounds, and yields that count after each."""
    rng, started = np.random.default_rng((distributed.get_rank(), done)), time.monotonic()
    kept, fresh = deque[Example](maxlen=_MOST_KEPT), _Scores(learner.network)
    ends = set(itertools.accumulate(plan.cycles))
    for number in range(done, plan.rounds):
        if number in ends:
            learner.begin_cycle()
        if number == done or number % _ROUNDS_TO_BURST == 0:
            count = plan.examples_at(number) if kept else 3 * plan.examples_at(0) + 1
            kept.extend(made := list(itertools.islice(examples, count)))
            fresh.add(made[::4])
        for _ in range(_STEPS_IN_ROUND):
            learner.learn([kept[at] for at in rng.integers(len(kept), size=_BATCH)], plan.rate_at(number))
        learner.share()
        if number + 1 in ends:
            learner.end_cycle()
        if (number + 1) % _ROUNDS_TO_REPORT == 0 or number + 1 == plan.rounds:
            (held_out := _Scores(learner.network)).add(itertools.islice(validation, _VALIDATION_EXAMPLES))
            for name, scores in (("fresh", fresh.take()), ("validation", held_out.take())):
                if not distributed.get_rank():
                    print(f"Round {number + 1}, {time.monotonic() - started:.0f} s, {name}: {scores}", flush=True)
        yield number + 1


class _Scores:
    """The mean loss, and Dice after each kind of gesture, on examples that the network has not learned from."""

    def __init__(self, network: TorchNetwork) -> None:
        self._network, self._rows = network, list[tuple[str, float]]()

    @torch.no_grad()
    def add(self, examples: Iterable[Example]) -> None:
        for example in examples:
            loss, dice = loss_and_dice(self._network, example)
            self._rows += [("loss", float(loss)), (example.gesture, dice)]

    def take(self) -> str:
        """Those of all the workers."""
        everyone: list = [None] * distributed.get_world_size()
        distributed.all_gather_object(everyone, self._rows)
        self._rows, by_name = [], defaultdict(list)
        for name, value in itertools.chain(*everyone):
            by_name[name].append(value)
        return ", ".join(f"{name} {np.nanmean(values):.3f}" for name, values in sorted(by_name.items())) or "none"
