"""The training run. Each round takes one new batch, and learns from it and from a few recent ones."""

import itertools
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from training.batches import Batch
from training.loss import loss_and_dice
from training.optimiser import Soap
from training.torch_network import TorchNetwork

_WARM_UP_ROUNDS = 60
# The share of the run, at its end, in which the rate falls.
_DECAY = 0.6
_MOST_KEPT = 60
_LONGEST_GRADIENT = 1.5  # in usual lengths
_ROUNDS_TO_REPORT, _VALIDATION_BATCHES = 250, 4


@dataclass(frozen=True)
class Plan:
    """Each example is used about `uses` times."""

    rounds: int
    uses: int
    rate: float

    def rate_at(self, done: int) -> float:
        return self.rate * min((done + 1) / _WARM_UP_ROUNDS, 1, (1 - done / self.rounds) / _DECAY)


class Learner:
    """SOAP moves the matrices, and Adam the biases. No step reads a value back, which would make a GPU wait."""

    def __init__(self, network: TorchNetwork) -> None:
        self.network, self._weights = network, list(network.weights.values())
        self._usual_length = torch.ones((), device=network.device)
        matrices, biases = ([one for one in self._weights if one.ndim == ndim] for ndim in (2, 1))
        self._optimisers = Soap(matrices), torch.optim.Adam(biases, betas=(0.93, 0.99), fused=True)

    def learn(self, batch: Batch, rate: float) -> tuple[torch.Tensor, torch.Tensor]:
        """Gives each example's loss and Dice before the step."""
        loss, dice = loss_and_dice(self.network, batch)
        gradients = torch.cat([one.ravel() for one in torch.autograd.grad(loss.mean(), self._weights)])
        length = gradients.nan_to_num_(0, 0, 0).norm() + 1e-12
        allowed = length.minimum(_LONGEST_GRADIENT * self._usual_length)
        self._usual_length.lerp_(allowed, 0.02)
        parts = gradients.mul_(allowed / length).split([one.numel() for one in self._weights])
        for weight, part in zip(self._weights, parts, strict=True):
            weight.grad = part.view(weight.shape)
        for optimiser in self._optimisers:
            for group in optimiser.param_groups:
                group["lr"] = rate
            optimiser.step()
        return loss.detach(), dice

    def save(self, path: Path, done: int) -> None:
        optimisers = [one.state_dict() for one in self._optimisers]
        kept = {"weights": self.network.weights, "length": self._usual_length, "optimisers": optimisers, "done": done}
        torch.save(kept, path.with_suffix(".part"))
        path.with_suffix(".part").replace(path)

    def restore(self, path: Path) -> int:
        """Gives the rounds that are done."""
        checkpoint = torch.load(path, self.network.device)
        self.network.load(checkpoint["weights"])
        self._usual_length = checkpoint["length"]
        for optimiser, state in zip(self._optimisers, checkpoint["optimisers"], strict=True):
            optimiser.load_state_dict(state)
        return checkpoint["done"]


def fit(
    learner: Learner, plan: Plan, batches: Iterator[Batch], validation: Iterator[Batch], done: int
) -> Iterator[int]:
    """Yields the number of rounds that are done."""
    rng, started = np.random.default_rng(done), time.monotonic()
    kept, fresh = deque[Batch](maxlen=_MOST_KEPT), _Scores()
    for number, batch in zip(range(done, plan.rounds), batches, strict=False):
        fresh.add(batch, *learner.learn(batch, plan.rate_at(number)))
        kept.append(batch)
        for at in rng.permutation(len(kept))[: plan.uses - 1]:
            learner.learn(kept[at], plan.rate_at(number))
        if (number + 1) % _ROUNDS_TO_REPORT == 0 or number + 1 == plan.rounds:
            held_out = _Scores()
            with torch.no_grad():
                for one in itertools.islice(validation, _VALIDATION_BATCHES):
                    held_out.add(one, *loss_and_dice(learner.network, one))
            for name, scores in (("fresh", fresh), ("validation", held_out)):
                print(f"Round {number + 1}, {time.monotonic() - started:.0f} s, {name}: {scores}", flush=True)
            fresh = _Scores()
        yield number + 1


class _Scores:
    """The mean loss, and Dice after each kind of gesture, on examples that the network has not learned from."""

    def __init__(self) -> None:
        self._batches = list[tuple[list[str], torch.Tensor, torch.Tensor]]()

    def add(self, batch: Batch, loss: torch.Tensor, dice: torch.Tensor) -> None:
        self._batches.append((batch.gestures, loss, dice))

    def __str__(self) -> str:
        by_name = defaultdict(list)
        for gestures, loss, dice in self._batches:
            by_name["loss"] += loss.tolist()
            for gesture, value in zip(gestures, dice.tolist(), strict=True):
                by_name[gesture].append(value)
        return ", ".join(f"{name} {np.nanmean(values):.3f}" for name, values in sorted(by_name.items())) or "none"
