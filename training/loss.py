"""How well the network segments an example."""

import torch

from training.examples import STEPS, Example
from training.torch_network import TorchNetwork

# Small labels count for more in the cross-entropy, by their size to this power.
_BALANCE = 0.3
_LEAST_LOSS = 0.02


def voxel_scores(network: TorchNetwork, example: Example) -> torch.Tensor:
    """(labels, sample). The product's `Scores` gives the same."""
    nodes, labels, regions = (torch.from_numpy(one).float() for one in example.inputs[:3])
    outputs = network(example.inputs._replace(nodes=nodes.div_(STEPS), labels=labels, regions=regions))
    return (network.multiply(example.to_voxels, outputs) * torch.from_numpy(example.features).float()).sum(2) / STEPS


def loss_and_dice(network: TorchNetwork, example: Example) -> tuple[torch.Tensor, float]:
    """Cross-entropy keeps the scores on the scale of log-odds, and soft Dice is what users see."""
    logs, volumes = voxel_scores(network, example).log_softmax(0), torch.from_numpy(example.volumes)
    positions = torch.arange(len(logs))[:, None]
    right = (torch.from_numpy(example.truth) == positions) * volumes
    sizes = right.sum(1) + 1
    stress = right * sizes[:, None] ** -_BALANCE

    def dice(chances: torch.Tensor) -> torch.Tensor:
        return ((2 * (chances * right).sum(1) + 1) / (chances @ volumes + sizes))[example.scored].mean()

    # The root lets a scene that is nearly right still count beside one that nobody could get right.
    loss = (_LEAST_LOSS - (logs * stress).sum() / stress.sum() + 1 - dice(logs.exp())).sqrt()
    return loss, float(dice((logs == logs.amax(0)).float()))
