"""One example to learn from: the network's inputs, and the truth at a sample of voxels."""

from typing import NamedTuple

import numpy as np

from napari_lscut.model.network.features import LIMIT, PRIOR_UNIT, Inputs, VoxelFeatures
from napari_lscut.model.network.operators import Sparse, interpolation
from napari_lscut.model.network.prompts import Prompts
from napari_lscut.model.prepare.strokes import voxels_of
from training.scenes.random import RandomGenerator

# Features are kept in one byte, as this many steps to the unit.
STEPS = 32
_CANDIDATES, _SAMPLES = 36_000, 3600
_FACES = np.concatenate([np.eye(3, dtype=np.int64), -np.eye(3, dtype=np.int64)])


class Example(NamedTuple):
    """After a `gesture` of the user's. `to_voxels` brings the nodes to the sample, which has these `features`.

    Each sampled voxel stands for `volumes` voxels, and its `truth` is a position among the labels. Dice counts for the
    labels that are `scored`.
    """

    gesture: str
    inputs: Inputs
    to_voxels: Sparse
    features: np.ndarray
    truth: np.ndarray
    volumes: np.ndarray
    scored: np.ndarray


def make_example(
    rng: RandomGenerator, gesture: str, prompts: Prompts, inputs: Inputs, features: VoxelFeatures, truth: np.ndarray
) -> Example:
    """The `truth` is flat. Where it has none of the prompts' labels, nothing is scored."""
    voxels, volumes = _sample(rng, prompts, features, truth)
    lattice, labels = features.lattice, np.array(prompts.labels)
    found = [table.take(code[voxels], axis=1) for table, code in zip(features.tables, features.codes, strict=True)]
    given = np.zeros((len(labels), len(voxels), 3), np.float32)
    given[..., 0] = 1
    if prompts.last is not None:
        given[..., 1] = 2 * (prompts.last[voxels] == labels[:, None]) - 1
    for label, odds in prompts.priors.items():
        given[prompts.labels.index(label), :, 2] = (odds[voxels] / PRIOR_UNIT).clip(-LIMIT, LIMIT)
    return Example(
        gesture,
        inputs._replace(nodes=_in_bytes(inputs.nodes)),
        interpolation(lattice.places_of(voxels), lattice.shape),
        _in_bytes(np.concatenate([*found, given], axis=2)),
        np.searchsorted(labels, truth[voxels]),
        volumes.astype(np.float32),
        ~np.isin(labels, [prompts.background or 0, *prompts.bystanders()]),
    )


def _in_bytes(features: np.ndarray) -> np.ndarray:
    return np.rint(features * np.float32(STEPS)).astype(np.int8)


def _sample(
    rng: RandomGenerator, prompts: Prompts, features: VoxelFeatures, truth: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As dense as the nodes are, and about equally many of each label's border, its inside, and its last errors."""
    grid, positions, volumes = prompts.grid, [], np.ones(_CANDIDATES)
    for axis, edges in enumerate(features.lattice.edges):
        counts = rng.numpy.multinomial(_CANDIDATES, np.diff(edges) / edges[-1])
        at = np.repeat(np.arange(len(counts)), counts)
        positions.append(rng.numpy.permutation(at) if axis else at)
        volumes *= edges[-1] / np.diff(edges)[positions[-1]]
    voxels, is_open = np.ravel_multi_index(positions, grid.shape), np.isin(np.arange(256), prompts.labels)[truth]
    is_open[voxels_of(prompts.painted)] = False
    voxels, volumes = voxels[is_open[voxels]], volumes[is_open[voxels]] / _CANDIDATES
    around, own = grid.shifted(voxels, _FACES), truth[voxels]
    zones = 3 * own.astype(int) + ((truth[around] != own[:, None]) & (around >= 0)).any(axis=1)
    if prompts.last is not None:
        zones = np.where(prompts.last[voxels] != own, 3 * own.astype(int) + 2, zones)
    sizes = np.bincount(zones, minlength=1)
    chances = np.minimum(_SAMPLES * sizes[zones] ** -0.75 / (sizes**0.25).sum(), 1)
    taken = rng.numpy.random(len(voxels)) < chances
    return voxels[taken], volumes[taken] / chances[taken]
