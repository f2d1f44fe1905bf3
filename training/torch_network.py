"""The product's network, in PyTorch, on a batch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from napari_lscut.model.network.layers import Network
from training.batches import Matrix

# By the first word of a layer's name, the size of its first weights. What adds to the state starts small.
_GAINS = {"labels": 1, "nodes": 0.6, "facts": 0.4, "halve": 0.8, "last": 1, "out": 0.05}
_USUAL_GAIN = 0.25


class TorchNetwork(Network):
    """Its `weights` are made at random when they are first used."""

    def __init__(self, seed: int, device: torch.device) -> None:
        self.weights: dict[str, Tensor] = {}
        self._rng, self.device = np.random.default_rng(seed), device

    def weight(self, name: str, *shape: int) -> Tensor:
        if name not in self.weights:
            size = _GAINS.get(name.split()[0], _USUAL_GAIN) / shape[0] ** 0.5 if len(shape) == 2 else 0
            values = self._rng.normal(0, size, shape).astype(np.float32)
            self.weights[name] = torch.tensor(values, device=self.device, requires_grad=True)
        return self.weights[name]

    def exported(self) -> dict[str, np.ndarray]:
        """As `NumpyNetwork` reads them."""
        return {name: values.numpy(force=True) for name, values in self.weights.items()}

    def load(self, weights: Mapping[str, Tensor]) -> None:
        for name, weight in self.weights.items():
            weight.data.copy_(weights[name])

    def affine(self, rows: Tensor, matrix: Tensor, bias: Tensor) -> Tensor:
        return torch.addmm(bias, rows, matrix)

    def rectified(self, state: Tensor) -> Tensor:
        return state.relu()

    def multiply(self, matrix: Any, state: Tensor, transposed: bool = False) -> Tensor:
        return _SparseProduct.apply(matrix, state, transposed)

    def best_rivals(self, level: Any, state: Tensor) -> Tensor:
        rows, offsets = level.rows.rivals
        return torch.nn.functional.embedding_bag(rows, state, offsets, mode="max")

    def at_nodes(self, level: Any, by_label: Tensor) -> Tensor:
        return level.rows.membership @ by_label

    def means(self, level: Any, regions: Tensor, state: Tensor) -> Tensor:
        summing, products = level.rows.membership.T, regions[:, :, None] * state[:, None]
        sums = (summing @ products.flatten(1)).unflatten(1, products.shape[1:])
        return sums / ((summing @ regions)[..., None] + 1e-6)

    def joined(self, parts: Sequence[Tensor]) -> Tensor:
        return torch.cat(list(parts), -1)


class _SparseProduct(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, matrix: Matrix, state: Tensor, transposed: bool) -> Tensor:
        context.matrix, context.transposed = matrix, transposed
        return matrix.times(state.detach().contiguous(), transposed)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[None, Tensor, None]:
        return None, context.matrix.times(gradient.contiguous(), not context.transposed), None
