"""SOAP (Vyas et al. 2024), which is Adam in the eigenbasis of each matrix's gradients. PyTorch does not have it."""

from collections import defaultdict
from collections.abc import Iterable

import torch

_MOMENTUM, _MEMORY = 0.93, 0.99
# The bases are found anew after this many steps, and more often at first.
_STEPS_TO_REBASE = 100
_WEIGHT_DECAY = 0.02


class Soap(torch.optim.Optimizer):
    """Matrices of one shape are a group, and move together, since a GPU takes as long for many as for one."""

    def __init__(self, matrices: Iterable[torch.Tensor]) -> None:
        by_shape = defaultdict(list)
        for matrix in matrices:
            by_shape[matrix.shape].append(matrix)
        super().__init__([{"params": group} for group in by_shape.values()], {"lr": 0.0})
        for shape, group in by_shape.items():
            units = [torch.eye(length, device=group[0].device).repeat(len(group), 1, 1) for length in shape]
            self.state[group[0]] = {
                "steps": 0,
                "mean": group[0].new_zeros(len(group), *shape),
                "squares": group[0].new_zeros(len(group), *shape),
                "covariances": [1e-12 * one for one in units],
                "bases": units,
            }

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            matrices, rate, state = group["params"], group["lr"], self.state[group["params"][0]]
            gradient, (left, right) = torch.stack([one.grad for one in matrices]), state["bases"]
            state["steps"] = steps = state["steps"] + 1
            mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM)
            squares = state["squares"].lerp_((left.mT @ gradient @ right).square_(), 1 - _MEMORY)
            direction = (left.mT @ mean @ right).div_(squares.sqrt().add_(1e-8))
            unbiased = rate * (1 - _MEMORY**steps) ** 0.5 / (1 - _MOMENTUM**steps)
            moved = torch.stack(matrices).baddbmm_(
                left @ direction, right.mT, beta=1 - rate * _WEIGHT_DECAY, alpha=-unbiased
            )
            torch._foreach_copy_(matrices, moved.unbind())
            for covariance, rows in zip(state["covariances"], (gradient, gradient.mT), strict=True):
                covariance.baddbmm_(rows, rows.mT, beta=_MEMORY, alpha=1 - _MEMORY)
            if steps % min(_STEPS_TO_REBASE, 2 ** steps.bit_length() // 2) == 0:
                state["bases"] = [torch.linalg.eigh(one.double())[1].float() for one in state["covariances"]]
                state["squares"] = (state["bases"][0].mT @ left) ** 2 @ squares @ (right.mT @ state["bases"][1]) ** 2
