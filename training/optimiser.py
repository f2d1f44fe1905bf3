"""SOAP (Vyas et al. 2024), which is Adam in the eigenbasis of each matrix's gradients. PyTorch does not have it."""

from collections.abc import Iterable

import torch

_MOMENTUM, _MEMORY = 0.93, 0.99
_STEPS_TO_REBASE = 25
_WEIGHT_DECAY = 0.02


class Soap(torch.optim.Optimizer):
    def __init__(self, matrices: Iterable[torch.Tensor]) -> None:
        super().__init__(matrices, {"lr": 0.0})
        for matrix in self.param_groups[0]["params"]:
            self.state[matrix] = {
                "steps": 0,
                "mean": torch.zeros_like(matrix),
                "squares": torch.zeros_like(matrix),
                "covariances": [torch.zeros(length, length) for length in matrix.shape],
                "bases": [torch.eye(length) for length in matrix.shape],
            }

    @torch.no_grad()
    def step(self) -> None:
        rate = self.param_groups[0]["lr"]
        for matrix, state in self.state.items():
            gradient, (left, right), steps = matrix.grad, state["bases"], state["steps"] + 1
            mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM)
            squares = state["squares"].lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
            direction = (left.T @ mean @ right).div_(squares.sqrt().add_(1e-8))
            unbiased = rate * (1 - _MEMORY**steps) ** 0.5 / (1 - _MOMENTUM**steps)
            matrix.addmm_(left @ direction, right.T, beta=1 - rate * _WEIGHT_DECAY, alpha=-unbiased)
            for covariance, rows in zip(state["covariances"], (gradient, gradient.T), strict=True):
                covariance.addmm_(rows, rows.T, beta=_MEMORY, alpha=1 - _MEMORY)
            if steps % _STEPS_TO_REBASE == 3:
                state["bases"] = [torch.linalg.eigh(one.double())[1].float() for one in state["covariances"]]
                state["squares"] = (state["bases"][0].T @ left) ** 2 @ squares @ (right.T @ state["bases"][1]) ** 2
            state["steps"] = steps
