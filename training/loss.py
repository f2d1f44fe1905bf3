"""How well the network segments each example of a batch."""

import torch
from torch import Tensor

from napari_lscut.model.network.scores import NEVER
from training.batches import Batch, Rows, network_inputs
from training.examples import STEPS
from training.torch_network import TorchNetwork

# Small labels count for more in the cross-entropy, by their size to this power.
_BALANCE = 0.3
_LEAST_LOSS = 0.02


def voxel_scores(network: TorchNetwork, batch: Batch) -> Tensor:
    """(examples, labels, sample), padded. The product's `Scores` gives the same."""
    inputs, rows = network_inputs(batch), Rows(batch.counts[0], batch.counts[-1], network.device)
    finest: Rows = inputs.pyramid[0].rows  # type: ignore[attr-defined]
    scores = (network.multiply(rows.matrix(batch.to_voxels, finest), network(inputs)) * batch.features).sum(1) / STEPS
    (examples, labels), samples = batch.scored.shape, batch.truth.shape[1]
    at = (rows.example * labels + rows.position)[rows.label] * samples + rows.point
    return (
        scores.new_full((examples * labels * samples,), float(NEVER)).scatter(0, at, scores).view(-1, labels, samples)
    )


def loss_and_dice(network: TorchNetwork, batch: Batch) -> tuple[Tensor, Tensor]:
    """Cross-entropy keeps the scores on the scale of log-odds, and soft Dice is what users see."""
    logs, volumes = voxel_scores(network, batch).log_softmax(1), batch.volumes[:, None]
    right = (batch.truth[:, None] == torch.arange(logs.shape[1], device=network.device)[:, None]) * volumes
    sizes = right.sum(2) + 1
    stress = right * sizes[..., None] ** -_BALANCE

    def dice(chances: Tensor) -> Tensor:
        by_label = (2 * (chances * right).sum(2) + 1) / ((chances * volumes).sum(2) + sizes)
        return (by_label * batch.scored).sum(1) / batch.scored.sum(1)

    # The root lets a scene that is nearly right still count beside one that nobody could get right.
    loss = (_LEAST_LOSS - (logs * stress).sum((1, 2)) / stress.sum((1, 2)) + 1 - dice(logs.exp())).sqrt()
    return loss, dice((logs == logs.amax(1, keepdim=True)).float())
