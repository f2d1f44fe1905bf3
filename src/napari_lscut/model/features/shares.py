"""A prior from each label's share of the volume.

A label that fills the scan is painted more thinly than a small organ, so without this the organ would spill.
"""

from collections.abc import Sequence

import numpy as np

from napari_lscut.model.prepare.strokes import Strokes

_ROUNDS = 2
_LEAST_SHARE = 1e-4
_EXTENT_WEIGHT = 0.9
# Labels of like size are painted alike, so costs below about this fade away.
_SMALL_COST = 7.0
# The prior may use up only this much of a label's margin beside its own strokes.
_MOST_OF_MARGIN = 0.65
_MARGIN_QUANTILE = 0.6


def share_costs(
    sample: np.ndarray, beside: Sequence[np.ndarray], labels: Sequence[Strokes], weight: float
) -> np.ndarray:
    """One cost for each label, from the costs at a `sample` of voxels and at those `beside` each label's strokes."""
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
