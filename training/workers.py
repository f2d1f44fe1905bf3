"""The processes that make batches, while the main one learns from them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch.utils.data import DataLoader, IterableDataset, get_worker_info

from napari_lscut.model.network.inference import NumpyNetwork
from training.batches import Batch, collate
from training.episodes import endless_examples
from training.scenes.random import RandomGenerator
from training.scenes.sources import Sources
from training.torch_network import TorchNetwork

# Each worker keeps this many batches ready, since some scenes take far longer than others.
_AHEAD = 4


class Player(NumpyNetwork):
    """The network whose errors the simulated users correct. All the workers share its weights."""

    def __init__(self, network: TorchNetwork) -> None:
        self._shared = {name: torch.zeros(one.shape).share_memory_() for name, one in network.weights.items()}
        super().__init__({name: one.numpy() for name, one in self._shared.items()})
        self.follow(network)

    def follow(self, network: TorchNetwork) -> None:
        for name, values in network.exported().items():
            np.copyto(self._shared[name].numpy(), values)


@dataclass
class Batches(IterableDataset):
    """The `size` examples of one are from as many scenes."""

    seeds: tuple[int, ...]
    size: int
    sources: Sources
    player: Player
    generated: bool = True

    def __iter__(self) -> Iterator[Batch]:
        seeds = [RandomGenerator(*self.seeds, get_worker_info().id, number) for number in range(self.size)]
        streams = [endless_examples(rng, self.sources, self.player, generated=self.generated) for rng in seeds]
        return (collate(list(map(next, streams))) for _ in itertools.count())

    def made_by(self, workers: int, device: torch.device) -> Iterator[Batch]:
        loader = DataLoader(
            self,
            batch_size=None,
            num_workers=workers,
            prefetch_factor=_AHEAD,
            in_order=False,
            pin_memory=device.type == "cuda",
            multiprocessing_context="fork",
        )
        return (batch.to(device) for batch in loader)
