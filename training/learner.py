"""Steps of gradient descent on the network."""

from concurrent.futures import ThreadPoolExecutor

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
    """Muon moves the matrices, and AdamW the biases.

    Each of the `threads` takes a part of the batch. PyTorch's own threads would wait for each other after every
    operation, whenever a simulator has one of their cores.
    """

    def __init__(self, network: TorchNetwork, threads: int = 1) -> None:
        self._threads, self._pool = threads, ThreadPoolExecutor(threads)
        self.network, self._weights = network, list(network.weights.values())
        matrices, biases = ([one for one in self._weights if one.ndim == ndim] for ndim in (2, 1))
        self.optimisers = (
            _Muon(matrices, network.kind, self._pool),
            torch.optim.AdamW(biases, weight_decay=0, betas=(0.9, 0.99)),
        )

    def judge(self, batch: Batch) -> tuple[Outputs, torch.Tensor, torch.Tensor]:
        """The outputs, and each example's loss and Dice."""
        outputs = self.network(Inputs(*(batch[name] for name in Inputs._fields)))
        return outputs, *loss_and_dice(voxel_scores(self.network, batch, outputs), batch)

    def learn(self, batch: Batch, rate: float) -> tuple[Outputs, torch.Tensor, torch.Tensor]:
        """What `judge` gave before the step."""
        count = len(batch["truth"])
        columns = [values.tensor_split(min(self._threads, count)) for values in batch.values()]
        parts = [dict(zip(batch, values, strict=True)) for values in zip(*columns, strict=True)]
        gradients, judged = zip(*self._pool.map(self._gradients, parts), strict=True)
        for one, shares in zip(self._weights, zip(*gradients, strict=True), strict=True):
            one.grad = torch.nan_to_num(sum(shares) / count, 0, 0, 0)
        torch.nn.utils.clip_grad_norm_(self._weights, _MOST_GRADIENT)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        *outputs, losses, dice = (torch.cat(one).detach() for one in zip(*judged, strict=True))
        return Outputs(*outputs), losses, dice

    def _gradients(self, part: Batch) -> tuple[tuple[torch.Tensor, ...], tuple[torch.Tensor, ...]]:
        outputs, losses, dice = self.judge(part)
        loss = losses.sum() + _SPARSITY * len(losses) * outputs.feature_weights.abs().mean()
        return torch.autograd.grad(loss, self._weights), (*outputs, losses, dice)


class _Muon(torch.optim.Optimizer):
    """PyTorch's own always computes in 16 bits, which takes most of a step on a CPU that lacks them."""

    def __init__(self, matrices: list[torch.Tensor], kind: torch.dtype, pool: ThreadPoolExecutor) -> None:
        super().__init__(matrices, {"lr": 0.0})
        self._kind, self._pool = kind, pool
        self.state.update({matrix: {"momentum_buffer": torch.zeros_like(matrix)} for matrix in matrices})

    def step(self) -> None:
        list(self._pool.map(self._move, self.param_groups[0]["params"]))

    @torch.no_grad()
    def _move(self, matrix: torch.Tensor) -> None:
        rate, momentum = self.param_groups[0]["lr"], self.state[matrix]["momentum_buffer"]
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
