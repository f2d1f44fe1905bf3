"""The mixture's weights of smoothness, locality and shares, chosen from the strokes, and the prior of the shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_lscut.model.features.appearance import cost_table
from napari_lscut.model.features.mixture import Mixture
from napari_lscut.model.prepare.strokes import Strokes, confinements, noise_in

# Each pair runs from tissue, which its intensity gives away wherever it lies, to organs, which need their place.
_CONFUSION = (0.06, 0.16)
_CONFINEMENT = (0.28, 0.48)
_LOCALITY = (1.0, 4.0)
_SHARES = (0.5, 1.0)
_ROUNDS = 2
_LEAST_SHARE = 1e-4
_EXTENT_WEIGHT = 0.9
# Labels of like size are painted alike, so costs below about this fade away.
_SMALL_COST = 7.0
# The prior may use up only this much of a label's margin beside its own strokes.
_MOST_OF_MARGIN = 0.65
_MARGIN_QUANTILE = 0.6


class StrokeStatistics(NamedTuple):
    """`confusion`: how often appearance alone mistakes the worst label's strokes, noise aside.

    `confinement`: 0 if every label's strokes range as widely as any do, towards 1 if one keeps to a spot.
    `noise`: the share of a typical label's variance that lies between neighbouring voxels.
    """

    confusion: float
    confinement: float
    noise: float


class Weights(NamedTuple):
    smoothness: float
    locality: float
    shares: float


def stroke_statistics(values: np.ndarray, labels: Sequence[Strokes], mixtures: Sequence[Mixture]) -> StrokeStatistics:
    # Averaging along a stroke takes out the noise that smoothing will take out of the result.
    means = [strokes.along(values)[0][:: 1 + len(strokes.examples) * len(labels) // 4000] for strokes in labels]
    label_of = np.repeat(np.arange(len(labels)), [len(own) for own in means])
    odds = np.exp(-2 * cost_table(np.concatenate(means), mixtures))
    right = np.bincount(label_of, odds[np.arange(len(odds)), label_of] / odds.sum(axis=1)) / np.bincount(label_of)
    return StrokeStatistics(float(1 - right.min()), float(confinements(labels).max()), noise_in(values, labels)[0])


def choose_weights(evidence: StrokeStatistics) -> Weights:
    """The weights change smoothly with the evidence, so one more stroke cannot make the result jump."""
    organ = max(
        np.interp(evidence.confusion, _CONFUSION, (0, 1)), np.interp(evidence.confinement, _CONFINEMENT, (0, 1))
    )
    # Smoothing must make up for what one voxel cannot tell.
    smoothness = 0.1 + 1.4 * evidence.noise + 2.6 * min(evidence.confusion, 0.5)
    chosen = (smoothness, np.interp(organ, (0, 1), _LOCALITY), np.interp(organ, (0, 1), _SHARES))
    return Weights(*(round(float(weight), 2) for weight in chosen))


def organ_degree(locality: float) -> float:
    """0 for tissue and 1 for organs. It is read from the weight, so that pinning the weight pins it too."""
    return float(np.interp(locality, _LOCALITY, (0, 1)))


def share_costs(
    sample: np.ndarray, beside: Sequence[np.ndarray], labels: Sequence[Strokes], weight: float
) -> np.ndarray:
    """A prior from each label's share of the volume.

    A label that fills the scan is painted more thinly than a small organ, so without this the organ would spill.

    One cost for each label, from the costs at a `sample` of voxels and at those `beside` each label's strokes.
    """
    odds = np.exp(np.ascontiguousarray(sample.min(axis=1) - sample.T), dtype=np.float32)
    shares = np.ones(len(labels), np.float32)
    for _ in range(_ROUNDS):
        shares = shares * (odds / (shares @ odds)).mean(axis=1) + np.float32(_LEAST_SHARE)
    # How far a label's strokes range is a second witness of its size, and one that no mistake can feed.
    extents = np.array([np.linalg.slogdet(strokes.spread)[1] / 2 for strokes in labels])
    costs = -weight * (np.log(shares) + _EXTENT_WEIGHT * extents)
    costs -= costs.min()
    costs *= costs**2 / (costs**2 + _SMALL_COST**2)
    for label in np.argsort(costs):
        if len(beside[label]):
            kept = (1 - _MOST_OF_MARGIN) * _margin(beside[label], label)
            costs[label] -= np.clip(kept - _margin(beside[label] + costs, label), 0, costs[label])
    return costs.astype(np.float32)


def _margin(costs: np.ndarray, label: int) -> float:
    rivals = np.delete(costs.T, label, axis=0).min(axis=0)
    return float(np.quantile(rivals - costs[:, label], _MARGIN_QUANTILE))
