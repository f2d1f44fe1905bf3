"""Steps of gradient descent on the network."""

import torch

from napari_lscut.model.network.features import Inputs
from napari_lscut.model.network.layers import Outputs
from training.loss import Batch, loss_and_dice, voxel_scores
from training.torch_network import TorchNetwork

_WEIGHT_DECAY = 0.01
_MOST_GRADIENT = 0.1
# Weights of the voxels' features that nothing needs stay small, so that no stray voxel is taken for its looks.
_SPARSITY = 0.002
_MOMENTUM = 0.95
# Keller Jordan's quintic, of which five steps bring all singular values near 1.
_QUINTIC = (3.4445, -4.775, 2.0315)


class Learner:
    """Muon moves the matrices, and AdamW the biases."""

    def __init__(self, network: TorchNetwork) -> None:
        self.network, self._weights = network, list(network.weights.values())
        matrices, biases = ([one for one in self._weights if one.ndim == ndim] for ndim in (2, 1))
        self.optimisers = (
            _Muon(matrices, network.kind),
            torch.optim.AdamW(biases, weight_decay=0, betas=(0.9, 0.99)),
        )

    def judge(self, batch: Batch) -> tuple[Outputs, torch.Tensor, torch.Tensor]:
        """The outputs, and each example's loss and Dice."""
        outputs = self.network(Inputs(*(batch[name] for name in Inputs._fields)))
        return outputs, *loss_and_dice(voxel_scores(self.network, batch, outputs), batch)

    def learn(self, batch: Batch, rate: float) -> tuple[Outputs, torch.Tensor, torch.Tensor]:
        """What `judge` gave before the step."""
        outputs, losses, dice = self.judge(batch)
        loss = losses.mean() + _SPARSITY * outputs.feature_weights.abs().mean()
        for one, gradient in zip(self._weights, torch.autograd.grad(loss, self._weights), strict=True):
            one.grad = torch.nan_to_num(gradient, 0, 0, 0)
        torch.nn.utils.clip_grad_norm_(self._weights, _MOST_GRADIENT)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        return Outputs(*(output.detach() for output in outputs)), losses.detach(), dice


class _Muon(torch.optim.Optimizer):
    """PyTorch's own always computes in 16 bits, which takes most of a step on a CPU that lacks them."""

    def __init__(self, matrices: list[torch.Tensor], kind: torch.dtype) -> None:
        super().__init__(matrices, {"lr": 0.0})
        self._kind = kind

    @torch.no_grad()
    def step(self) -> None:
        rate = self.param_groups[0]["lr"]
        for matrix in self.param_groups[0]["params"]:
            momentum = self.state[matrix].setdefault("momentum_buffer", torch.zeros_like(matrix))
            direction = matrix.grad.lerp(momentum.lerp_(matrix.grad, 1 - _MOMENTUM), _MOMENTUM)
            # The step has the size of AdamW's.
            size = 0.2 * rate * max(matrix.shape) ** 0.5
            matrix.mul_(1 - rate * _WEIGHT_DECAY).sub_(_orthogonalised(direction.to(self._kind)), alpha=size)


def _orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix, (linear, cubic, quintic) = matrix / (matrix.norm() + 1e-7), _QUINTIC
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = linear * matrix + (cubic * gram + quintic * gram @ gram) @ matrix
    return matrix
