"""Steps of gradient descent on the network."""

from collections.abc import Callable
from typing import Any

import torch

from napari_lscut.model.network.features import Inputs
from napari_lscut.model.network.layers import Outputs
from training.loss import Batch, loss_and_dice, voxel_scores
from training.torch_network import TorchNetwork

_WEIGHT_DECAY = 0.01
_MOST_GRADIENT = 0.1
# Weights of the voxels' features that nothing needs stay small, so that no stray voxel is taken for its looks.
_SPARSITY = 0.002


class Learner:
    """Muon moves the matrices, and AdamW the biases."""

    def __init__(self, network: TorchNetwork) -> None:
        self.network, self._weights, self._rate = network, list(network.weights.values()), 0.0
        matrices, biases = ([one for one in self._weights if one.ndim == ndim] for ndim in (2, 1))
        self._on_gpu = matrices[0].is_cuda
        self.optimisers = (
            torch.optim.Muon(matrices, weight_decay=_WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
            torch.optim.AdamW(biases, weight_decay=0, betas=(0.9, 0.99), capturable=self._on_gpu),
        )
        for one in self._weights:
            one.grad = torch.zeros_like(one)
        self._pool = torch.cuda.graph_pool_handle() if self._on_gpu else None  # the shapes share their memory
        self._gradients: dict[torch.Size, Callable[[Batch], Any]] = {}
        self._descend: Callable[[Batch], Any] = self._step

    def judge(self, batch: Batch) -> tuple[Outputs, torch.Tensor, torch.Tensor]:
        """The outputs, and each example's loss and Dice."""
        outputs = self.network(Inputs(*(batch[name] for name in Inputs._fields)))
        return outputs, *loss_and_dice(voxel_scores(self.network, batch, outputs), batch)

    def learn(self, batch: Batch, rate: float) -> tuple[Outputs, torch.Tensor, torch.Tensor]:
        """What `judge` gave before the step. It is valid until the next one."""
        if (shape := batch["probes"].shape) not in self._gradients:
            self._gradients[shape] = self._quick(self._find_gradients, self._pool)
        if rate != self._rate:
            for optimiser in self.optimisers:
                optimiser.param_groups[0]["lr"] = self._rate = rate
            self._descend = self._quick(self._step)
        found = self._gradients[shape](batch)
        self._descend({})
        return found

    def _find_gradients(self, batch: Batch) -> tuple[Outputs, torch.Tensor, torch.Tensor]:
        outputs, losses, dice = self.judge(batch)
        loss = losses.mean() + _SPARSITY * outputs.feature_weights.abs().mean()
        for one, gradient in zip(self._weights, torch.autograd.grad(loss, self._weights), strict=True):
            torch.nan_to_num(gradient, 0, 0, 0, out=one.grad)
        return Outputs(*(output.detach() for output in outputs)), losses.detach(), dice

    def _step(self, _: Batch) -> None:
        torch.nn.utils.clip_grad_norm_(self._weights, _MOST_GRADIENT)
        for optimiser in self.optimisers:
            optimiser.step()

    def _quick(self, function: Callable[[Batch], Any], pool: Any = None) -> Callable[[Batch], Any]:
        return _Recorded(function, pool) if self._on_gpu else function


class _Recorded:
    """A CUDA graph of a function. The network is so small that launching its kernels takes longer than they do."""

    def __init__(self, function: Callable[[Batch], Any], pool: Any) -> None:
        self._function, self._pool, self._graph = function, pool, torch.cuda.CUDAGraph()
        self._batch: Batch | None = None
        self._outcome: Any = None

    def __call__(self, batch: Batch) -> Any:
        if self._batch is None:
            outcome, self._batch = self._function(batch), {name: values.clone() for name, values in batch.items()}
            with torch.cuda.graph(self._graph, self._pool):
                self._outcome = self._function(self._batch)
            return outcome
        for name, values in batch.items():
            self._batch[name].copy_(values)
        self._graph.replay()
        return self._outcome
