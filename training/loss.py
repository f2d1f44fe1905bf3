"""How well the network's outputs segment a batch of examples."""

import torch
from torch.nn import functional

from napari_lscut.model.network.features import STEPS
from napari_lscut.model.network.layers import Outputs
from training.torch_network import TorchNetwork

Batch = dict[str, torch.Tensor]
_CROSS_ENTROPY = 0.4


def voxel_scores(network: TorchNetwork, batch: Batch, outputs: Outputs) -> torch.Tensor:
    """At the examples' scored voxels. The product's `Scores` gives the same."""
    offsets, weights = outputs.offsets[..., None], outputs.feature_weights
    for axis in (2, 1, 0):
        places = batch[f"places {axis}"]
        offsets = _interpolated(offsets, places, axis)
        weights = _interpolated(weights, ((places - 0.5) / 2).clamp(0, weights.shape[1 + axis] - 1), axis)
    views = [network.look_up(batch[view], batch[f"scored {view}"]) for view in ("plain", "blurred")]
    given = [network.floats(batch["last"])[..., None], network.floats(batch["prior"])[..., None] / STEPS]
    products = weights * torch.cat(views + given, -1)
    return offsets[..., 0].float() + (products @ products.new_ones(products.shape[-1], 1))[..., 0]


def loss_and_dice(scores: torch.Tensor, batch: Batch) -> tuple[torch.Tensor, torch.Tensor]:
    """For each example. A label that fills most of its scan is judged by what it leaves over."""
    depths, heights, widths = (batch[f"widths {axis}"] for axis in range(3))
    volumes = depths[:, :, None, None] * heights[:, None, :, None] * widths[:, None, None] * batch["truth"].abs()
    volumes, truth, scores = volumes.flatten(1), batch["truth"].flatten(1), scores.flatten(1)
    sign = torch.where((volumes * truth).sum(1, keepdim=True) > 0.2 * volumes.sum(1, keepdim=True), -1, 1)
    truth, scores = (truth * sign > 0).float(), scores * sign

    def overlap(found: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        size = (volumes * (found + truth)).sum(1) / 2 + 1
        return ((volumes * found * truth).sum(1) + 1) / size, size

    dice, size = overlap(scores.sigmoid())
    entropy = (volumes * functional.binary_cross_entropy_with_logits(scores, truth, reduction="none")).sum(1)
    # The root keeps hopeless examples from drowning the last hundredths of the easy ones.
    return (1.02 - dice + _CROSS_ENTROPY * entropy / size.detach()).sqrt(), overlap((scores.detach() > 0).float())[0]


def _interpolated(values: torch.Tensor, places: torch.Tensor, axis: int) -> torch.Tensor:
    """`values` is (batch, depth, height, width, channels), and `places` are each example's along one axis."""
    if values.shape[1 + axis] == 1:
        return values
    shares = (1 - (places[..., None] - torch.arange(values.shape[1 + axis])).abs()).relu()
    lines = values.movedim(1 + axis, 1)
    return (shares.to(values.dtype) @ lines.flatten(2)).unflatten(2, lines.shape[2:]).movedim(1, 1 + axis)
