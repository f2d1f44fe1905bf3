"""A simulated user corrects a result, stroke by stroke, and each stroke becomes an example for the mending network."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from napari_lscut.engine.solve.regions import reached
from napari_lscut.model.learned.costs import Costs
from napari_lscut.model.learned.mending import Correction, gather_mending
from napari_lscut.model.learned.network import Weights, gates_for
from napari_lscut.model.learned.voxel_cues import weigh
from training import pens, users
from training.examples import Example, Sitting, Tally, packed
from training.scenes.canvas import Scene
from training.scenes.chance import Chance

_SAMPLES = 3600
_IN_PLANE = ndimage.generate_binary_structure(2, 1)[..., None]


def mending_examples(chance: Chance, scene: Scene, first: Weights) -> Iterator[Example]:
    sitting = Sitting(chance, scene)
    seeds, truth = sitting.crop(users.paint(chance, scene, hasty=True)), sitting.truth
    if len(np.unique(seeds[seeds > 0])) < truth.max():
        return
    from_elsewhere = chance.odds(0.2)
    if from_elsewhere:
        labels = _spoilt(chance, sitting)
        seeds = np.zeros_like(seeds)
        users.sprinkle(chance, labels, seeds)
    else:
        if truth.max() > 2 and chance.odds(0.1):  # one label is painted only later
            seeds[seeds == chance.pick(np.flatnonzero(sitting.scored)) + 1] = 0
        labels = _solved(sitting, seeds, first)[0]
    for _ in range(3 if from_elsewhere else chance.whole(4, 8)):
        label, stroke = _next_stroke(chance, sitting, labels, seeds)
        if not (stroke & (labels != label)).any():
            return
        if from_elsewhere:  # the engine drops the examples that a stroke speaks against
            seeds[(truth == label) & (seeds != label) & (chance.rng.random(seeds.shape) < 0.85)] = 0
        seeds[stroke] = label
        if len(present := np.unique(seeds[seeds > 0])) < 2 or len(np.setdiff1d(labels[labels > 0], present)):
            return
        fresh, leads, costs = _solved(sitting, seeds, first)
        position = np.full(256, -1, np.int16)
        position[present] = range(len(present))
        correction = Correction(int(position[label]), np.flatnonzero(stroke), position[labels.ravel()])
        if (example := _example(sitting, correction, label, labels, fresh, leads, costs)) is not None:
            yield example
        # About what a good mender does: what connects to the stroke, and some of what is right elsewhere.
        turns = ((fresh == label) & (labels != label)) | stroke
        taken = reached(turns.ravel().astype(np.int16) - 1, truth.shape, np.flatnonzero(stroke)).reshape(truth.shape)
        if chance.odds(0.5) and (truth[turns] == label).mean() > 0.6:
            taken = turns
        elif (truth[taken] == label).mean() < 0.5:
            taken &= ndimage.maximum_filter(stroke, 7)
        labels = np.where(taken, np.uint8(label), labels)


def _solved(sitting: Sitting, seeds: np.ndarray, first: Weights) -> tuple[np.ndarray, np.ndarray, Costs]:
    """Each voxel's cheapest label stands in for the cut, which changes little."""
    evidence = sitting.evidence(sitting.paste(seeds))
    costs = weigh(evidence.cues, gates_for(first, evidence.shown), evidence.lattice, sitting.grid.inside)
    found = np.array(list(sitting.painted), np.uint8)[costs.cheapest_labels()].reshape(seeds.shape)
    return np.where(seeds > 0, seeds, found * sitting.grid.inside), evidence.cues.leads, costs


def _spoilt(chance: Chance, sitting: Sitting) -> np.ndarray:
    """Another tool's result: a structure is missed or misnamed, in whole or in part, or it leaks."""
    truth, labels = sitting.truth, sitting.truth.copy()
    for _ in range(chance.whole(1, 3)):
        own = truth == chance.pick(np.flatnonzero(sitting.scored)) + 1
        size = max(own.sum() * sitting.grid.spacing.prod(), 8) ** (1 / sum(n > 1 for n in truth.shape))
        patch = chance.field(truth.shape, sitting.grid.spacing, size * chance.between(0.4, 1.5)) > chance.between(0, 1)
        rim = (
            ndimage.maximum_filter(own, np.ceil(size / 2 / sitting.grid.spacing).astype(int) * 2 + 1)
            & ~own
            & (truth > 0)
        )
        if chance.odds(0.4):  # whole pieces
            pieces, count = ndimage.label(own)
            patch = np.r_[False, chance.rng.random(count) < 0.4][pieces] | (pieces == chance.pick(pieces[own]))
            labels[patch] = (
                np.bincount(truth[rim]).argmax() if rim.any() and chance.odds(0.8) else chance.pick(truth[truth > 0])
            )
        elif chance.odds(0.4):
            labels[rim & patch] = truth[own][0]
        elif rim.any() and (own & ~patch).any():
            labels[own & patch] = np.bincount(truth[rim]).argmax()
    return labels


def _next_stroke(chance: Chance, sitting: Sitting, labels: np.ndarray, seeds: np.ndarray) -> tuple[int, np.ndarray]:
    """Mostly in a thick error that costs much Dice. Sometimes in any, or a whole slice."""
    truth, stroke = sitting.truth, np.zeros(labels.shape, bool)
    wrong = (labels != truth) & (truth > 0)
    thick = ndimage.binary_erosion(wrong, _IN_PLANE) if chance.odds(0.9) else wrong
    errors = thick if thick.any() else wrong
    worth = np.r_[0, sitting.scored / np.maximum(np.bincount(truth.ravel())[1:], 1)]
    parts, count = ndimage.label(errors)
    if not count:
        return 1, stroke
    kinds, inverse = np.unique(parts[errors] * 256 + truth[errors], return_inverse=True)
    harm = np.bincount(inverse, worth[truth[errors]] + worth[labels[errors]] + 1e-12)
    part, label = divmod(int(chance.pick(kinds, (harm / harm.max()) ** chance.pick((1, 4, 4)))), 256)
    region = (parts == part) & (truth == label)
    areas = region.sum(axis=(0, 1))
    index = areas.argmax() if chance.odds(0.7) else chance.pick(range(len(areas)), areas**2.0)
    plane, own, width = region[..., index], truth[..., index] == label, chance.pick((0, 1, 2), (2, 7, 1))
    kind = chance.pick(("within", "beyond", "click", "slices"), (68, 17, 7, 8 * (len(areas) > 1)))
    if kind == "slices":
        every = max(2, round(len(areas) / chance.scale(1, 8)))
        stroke[..., index % every :: every] = (truth == label)[..., index % every :: every]
    elif kind == "click":
        stroke[..., index] = pens.clicks(chance, plane, 1, width)
    else:
        room = plane if kind == "within" else pens.widened(plane, chance.whole(1, 5)) & own
        stroke[..., index] = pens.down_the_middle(chance, room, width)
    return label, stroke & (seeds != label)


def _example(
    sitting: Sitting,
    correction: Correction,
    label: int,
    labels: np.ndarray,
    fresh: np.ndarray,
    leads: np.ndarray,
    costs: Costs,
) -> Example | None:
    chance, truth, flat = sitting.chance, sitting.truth.ravel(), labels.ravel()
    nodes = chance.scale(3000, 7000) if min(labels.shape) == 1 else chance.scale(4000, 9500)
    assert sitting.sight
    mending = gather_mending(sitting.sight, list(sitting.painted.values()), leads, costs, correction, nodes)
    at = sitting.grid.positions(correction.voxels)
    near = np.zeros(labels.shape, np.int16)
    for reach in (5, 16):
        margin = np.ceil(reach * sitting.grid.finest / sitting.grid.spacing).astype(int)
        near[tuple(map(slice, np.maximum(at.min(axis=0) - margin, 0), at.max(axis=0) + margin + 1))] += 4
    zones = (
        (1 + near.ravel() + (truth == label) + np.int16(2) * (fresh.ravel() == label)) * (flat != label) * (truth > 0)
    )
    zones[correction.voxels] = 0
    if np.count_nonzero(zones) < len(flat) // 200 + 20:
        return None
    voxels, weight = sitting.sample(zones.astype(np.int16), _SAMPLES)
    count = len(sitting.scored) + 1
    both, sizes = (
        np.bincount(truth[flat == truth], minlength=count),
        np.bincount(flat, minlength=count) + np.bincount(truth),
    )
    tally = Tally(label - 1, flat[voxels] - 1, both[1:].astype(np.float32), sizes[1:].astype(np.float32))
    shown = mending.shown._replace(by_both=packed(mending.shown.by_both))
    cues, spread = packed(mending.cues.at(voxels))[:, None], mending.lattice.spread_to(voxels)
    return Example(shown, cues, spread, truth[voxels] - 1, weight, sitting.scored, tally)
