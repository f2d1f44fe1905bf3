"""The product's network, in PyTorch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numba
import numpy as np
import torch

from napari_lscut.model.network import operators
from napari_lscut.model.network.layers import Network
from napari_lscut.model.network.operators import Sparse

# By the first word of a layer's name, the size of its first weights. What adds to the state starts small.
_GAINS = {"labels": 1, "nodes": 0.6, "facts": 0.4, "halve": 0.8, "last": 1, "out": 0.05}
_USUAL_GAIN = 0.3


class TorchNetwork(Network):
    """Its `weights` are made at random when they are first used."""

    def __init__(self, seed: int) -> None:
        self.weights: dict[str, torch.Tensor] = {}
        self._rng = np.random.default_rng(seed)

    def weight(self, name: str, *shape: int) -> torch.Tensor:
        if name not in self.weights:
            size = _GAINS.get(name.split()[0], _USUAL_GAIN) / shape[0] ** 0.5 if len(shape) == 2 else 0
            self.weights[name] = torch.tensor(self._rng.normal(0, size, shape), dtype=torch.float32, requires_grad=True)
        return self.weights[name]

    def exported(self) -> dict[str, np.ndarray]:
        """As `NumpyNetwork` reads them. They follow the training, since they share its memory."""
        return {name: values.detach().numpy() for name, values in self.weights.items()}

    def load(self, exported: Mapping[str, Any]) -> None:
        for name, weight in self.weights.items():
            weight.data.copy_(torch.as_tensor(exported[name]))

    def affine(self, rows: torch.Tensor, matrix: torch.Tensor, bias: torch.Tensor) -> torch.Tensor:
        return torch.addmm(bias, rows, matrix)

    def rectified(self, state: torch.Tensor) -> torch.Tensor:
        return state.relu_()

    def multiply(self, matrix: Sparse, state: torch.Tensor, transposed: bool = False) -> torch.Tensor:
        return _SparseProduct.apply(matrix, state, transposed)

    def best_rivals(self, state: torch.Tensor) -> torch.Tensor:
        if len(state) == 2:
            return state.flip(0)
        rivals = np.empty((len(state), state[0].numel()), np.int64)
        _find_best_rivals(state.detach().numpy().reshape(rivals.shape), rivals)
        return state.flatten(1).gather(0, torch.from_numpy(rivals)).view(state.shape)

    def joined(self, parts: Sequence[torch.Tensor]) -> torch.Tensor:
        return torch.cat(list(parts), -1)


class _SparseProduct(torch.autograd.Function):
    """PyTorch's own sparse product sorts the matrix again for each gradient."""

    @staticmethod
    def forward(context: Any, matrix: Sparse, state: torch.Tensor, transposed: bool) -> torch.Tensor:
        context.matrix, context.transposed = matrix, transposed
        return torch.from_numpy(operators.multiply(matrix, state.detach().numpy(), transposed))

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[None, torch.Tensor, None]:
        return None, _SparseProduct.apply(context.matrix, gradient, not context.transposed), None


@numba.njit(cache=True)
def _find_best_rivals(state: np.ndarray, rivals: np.ndarray) -> None:
    """PyTorch's `topk` is slow along so short an axis."""
    best, second = np.empty(1024, np.float32), np.empty(1024, np.float32)
    leader, runner_up = np.zeros(1024, np.int32), np.zeros(1024, np.int32)
    for start in range(0, state.shape[1], len(best)):
        best[:] = second[:] = -np.inf
        for label in range(len(state)):
            own, position = state[label, start : start + len(best)], np.int32(label)
            for n in range(len(own)):
                value, top, below, first, after = own[n], best[n], second[n], leader[n], runner_up[n]
                runner_up[n] = first if value > top else position if value > below else after
                second[n] = top if value > top else value if value > below else below
                leader[n], best[n] = position if value > top else first, value if value > top else top
        for label in range(len(state)):
            found = rivals[label, start : start + len(best)]
            for n in range(len(found)):
                first, after = leader[n], runner_up[n]
                found[n] = after if first == label else first
