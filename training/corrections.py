"""A simulated user corrects a result, stroke by stroke, and each becomes an example for the correction network."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_lscut.engine.solve.connectivity import reached
from napari_lscut.model.learned.correction import Correction, correction_inputs
from napari_lscut.model.learned.network import Weights, predict_feature_weights
from napari_lscut.model.learned.voxel_features import weigh
from napari_lscut.model.packed_costs import Costs
from training import pens, users
from training.examples import Example, PreparedScene, Tally, packed
from training.scenes.canvas import Scene
from training.scenes.random import RandomGenerator

_SAMPLES = 3600
_IN_PLANE = ndimage.generate_binary_structure(2, 1)[..., None]


def correction_examples(rng: RandomGenerator, scene: Scene, first: Weights) -> Iterator[Example]:
    prepared = PreparedScene(rng, scene)
    seeds, truth = prepared.crop(users.paint(rng, scene, hasty=True)), prepared.truth
    if len(np.unique(seeds[seeds > 0])) < truth.max():
        return
    from_elsewhere = rng.odds(0.2)
    if from_elsewhere:
        labels = _spoilt(rng, prepared)
        seeds = np.zeros_like(seeds)
        users.sprinkle(rng, labels, seeds)
    else:
        if truth.max() > 2 and rng.odds(0.1):  # one label is painted only later
            seeds[seeds == rng.pick(np.flatnonzero(prepared.scored)) + 1] = 0
        labels = _solved(prepared, seeds, first)[0]
    for _ in range(3 if from_elsewhere else rng.whole(4, 8)):
        label, stroke = _next_stroke(rng, prepared, labels, seeds)
        if not (stroke & (labels != label)).any():
            return
        if from_elsewhere:  # the engine drops the examples that a stroke speaks against
            seeds[(truth == label) & (seeds != label) & (rng.numpy.random(seeds.shape) < 0.85)] = 0
        seeds[stroke] = label
        if len(present := np.unique(seeds[seeds > 0])) < 2 or len(np.setdiff1d(labels[labels > 0], present)):
            return
        fresh, margins, costs = _solved(prepared, seeds, first)
        position = np.full(256, -1, np.int16)
        position[present] = range(len(present))
        correction = Correction(int(position[label]), np.flatnonzero(stroke), position[labels.ravel()])
        if (example := _example(prepared, correction, label, labels, fresh, margins, costs)) is not None:
            yield example
        # About what a good correction does: what connects to the stroke, and some of what is right elsewhere.
        turns = ((fresh == label) & (labels != label)) | stroke
        taken = reached(turns.ravel().astype(np.int16) - 1, truth.shape, np.flatnonzero(stroke)).reshape(truth.shape)
        if rng.odds(0.5) and (truth[turns] == label).mean() > 0.6:
            taken = turns
        elif (truth[taken] == label).mean() < 0.5:
            taken &= ndimage.maximum_filter(stroke, 7)
        labels = np.where(taken, np.uint8(label), labels)


def _solved(prepared: PreparedScene, seeds: np.ndarray, first: Weights) -> tuple[np.ndarray, np.ndarray, Costs]:
    """Each voxel's cheapest label stands in for the cut, which changes little."""
    evidence = prepared.evidence(prepared.paste(seeds))
    costs = weigh(
        evidence.features, predict_feature_weights(first, evidence.inputs), evidence.lattice, prepared.grid.inside
    )
    found = np.array(list(prepared.painted), np.uint8)[costs.cheapest_labels()].reshape(seeds.shape)
    return np.where(seeds > 0, seeds, found * prepared.grid.inside), evidence.features.margins, costs


def _spoilt(rng: RandomGenerator, prepared: PreparedScene) -> np.ndarray:
    """Another tool's result: a structure is missed or misnamed, in whole or in part, or it leaks."""
    truth, labels = prepared.truth, prepared.truth.copy()
    for _ in range(rng.whole(1, 3)):
        own = truth == rng.pick(np.flatnonzero(prepared.scored)) + 1
        size = max(own.sum() * prepared.grid.spacing.prod(), 8) ** (1 / sum(n > 1 for n in truth.shape))
        patch = rng.field(truth.shape, prepared.grid.spacing, size * rng.between(0.4, 1.5)) > rng.between(0, 1)
        rim = (
            ndimage.maximum_filter(own, np.ceil(size / 2 / prepared.grid.spacing).astype(int) * 2 + 1)
            & ~own
            & (truth > 0)
        )
        if rng.odds(0.4):  # whole pieces
            pieces, count = ndimage.label(own)
            patch = np.r_[False, rng.numpy.random(count) < 0.4][pieces] | (pieces == rng.pick(pieces[own]))
            labels[patch] = (
                np.bincount(truth[rim]).argmax() if rim.any() and rng.odds(0.8) else rng.pick(truth[truth > 0])
            )
        elif rng.odds(0.4):
            labels[rim & patch] = truth[own][0]
        elif rim.any() and (own & ~patch).any():
            labels[own & patch] = np.bincount(truth[rim]).argmax()
    return labels


def _next_stroke(
    rng: RandomGenerator, prepared: PreparedScene, labels: np.ndarray, seeds: np.ndarray
) -> tuple[int, np.ndarray]:
    """Mostly in a thick error that costs much Dice. Sometimes in any, or a whole slice."""
    truth, stroke = prepared.truth, np.zeros(labels.shape, bool)
    wrong = (labels != truth) & (truth > 0)
    thick = ndimage.binary_erosion(wrong, _IN_PLANE) if rng.odds(0.9) else wrong
    errors = thick if thick.any() else wrong
    worth = np.r_[0, prepared.scored / np.maximum(np.bincount(truth.ravel())[1:], 1)]
    parts, count = ndimage.label(errors)
    if not count:
        return 1, stroke
    kinds, inverse = np.unique(parts[errors] * 256 + truth[errors], return_inverse=True)
    harm = np.bincount(inverse, worth[truth[errors]] + worth[labels[errors]] + 1e-12)
    part, label = divmod(int(rng.pick(kinds, (harm / harm.max()) ** rng.pick((1, 4, 4)))), 256)
    region = (parts == part) & (truth == label)
    areas = region.sum(axis=(0, 1))
    index = areas.argmax() if rng.odds(0.7) else rng.pick(range(len(areas)), areas**2.0)
    plane, own, width = region[..., index], truth[..., index] == label, rng.pick((0, 1, 2), (2, 7, 1))
    kind = rng.pick(("within", "beyond", "click", "slices"), (68, 17, 7, 8 * (len(areas) > 1)))
    if kind == "slices":
        every = max(2, round(len(areas) / rng.scale(1, 8)))
        stroke[..., index % every :: every] = (truth == label)[..., index % every :: every]
    elif kind == "click":
        stroke[..., index] = pens.clicks(rng, plane, 1, width)
    else:
        room = plane if kind == "within" else pens.widened(plane, rng.whole(1, 5)) & own
        stroke[..., index] = pens.down_the_middle(rng, room, width)
    return label, stroke & (seeds != label)


def _example(
    prepared: PreparedScene,
    correction: Correction,
    label: int,
    labels: np.ndarray,
    fresh: np.ndarray,
    margins: np.ndarray,
    costs: Costs,
) -> Example | None:
    rng, truth, flat = prepared.rng, prepared.truth.ravel(), labels.ravel()
    nodes = rng.scale(3000, 7000) if min(labels.shape) == 1 else rng.scale(4000, 9500)
    assert prepared.image_features
    inputs, voxel_features, lattice = correction_inputs(
        prepared.image_features, list(prepared.painted.values()), margins, costs, correction, nodes
    )
    at = prepared.grid.positions(correction.voxels)
    near = np.zeros(labels.shape, np.int16)
    for reach in (5, 16):
        margin = np.ceil(reach * prepared.grid.finest / prepared.grid.spacing).astype(int)
        near[tuple(map(slice, np.maximum(at.min(axis=0) - margin, 0), at.max(axis=0) + margin + 1))] += 4
    zones = (
        (1 + near.ravel() + (truth == label) + np.int16(2) * (fresh.ravel() == label)) * (flat != label) * (truth > 0)
    )
    zones[correction.voxels] = 0
    if np.count_nonzero(zones) < len(flat) // 200 + 20:
        return None
    voxels, weight = prepared.sample(zones.astype(np.int16), _SAMPLES)
    count = len(prepared.scored) + 1
    both, sizes = (
        np.bincount(truth[flat == truth], minlength=count),
        np.bincount(flat, minlength=count) + np.bincount(truth),
    )
    tally = Tally(label - 1, flat[voxels] - 1, both[1:].astype(np.float32), sizes[1:].astype(np.float32))
    inputs = inputs._replace(by_both=packed(inputs.by_both))
    features, spread = packed(voxel_features.at(voxels))[:, None], lattice.spread_to(voxels)
    return Example(inputs, features, spread, truth[voxels] - 1, weight, prepared.scored, tally)
