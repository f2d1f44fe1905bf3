"""The likelihood of each bin of a view under each label's strokes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.compiled import kernel
from napari_lscut.model.learned.image_features.views import BinnedView

# A stroke of few voxels borrows a spread of a sixteenth of the bins, which counts as this many voxels.
_BORROWED = 3
# Shares of a narrow kernel, a wide one, and a tail that reaches every bin.
_KERNELS = ((1.0, 0.88), (3.5, 0.1))
_TAIL = 0.02
_RARE = 0.01
_EM_STEPS = 6


class Likelihood(NamedTuple):
    """`features` is (bins, labels, 3). The first is a label's log-likelihood less its best rival's, the second whether
    its centre is nearer than theirs, and the third its log-likelihood less that of the whole image.

    `novelty` is (bins, labels), in a label's own deviations. `facts` is (labels, 3): the first and third feature on
    a label's own strokes, and its spread against the others'. `unit` is a typical label's spread, in the view's values.
    """

    features: np.ndarray
    novelty: np.ndarray
    facts: np.ndarray
    unit: float


def measure_likelihood(view: BinnedView, examples: Sequence[np.ndarray], *, pure: bool = False) -> Likelihood:
    """`examples` are each label's voxels.

    For `pure` tissues, a label's centre is its peak, and the third feature is that of classes fitted to the image.
    """
    counts = np.array([np.bincount(view.code[voxels], minlength=len(view.share)) for voxels in examples], float)
    sizes = counts.sum(axis=1, keepdims=True)
    shares = counts / sizes
    centres = shares @ view.place
    variances = np.maximum(shares @ view.place**2.0 - centres**2, 0)
    spreads = np.sqrt((sizes * variances + _BORROWED * (view.bins / 16) ** 2) / (sizes + _BORROWED) + 0.5)
    typical = _typical(spreads)
    widths = np.maximum(0.35 * np.minimum(spreads, typical) * (sizes / 300) ** -0.12, 0.6)

    squares = sum(((at[:, None] - centres[:, n]) / spreads[:, n]) ** 2 for n, at in enumerate(view.place.T))
    tails = (1 + squares / 3) ** -3 / (2.5 * spreads).prod(axis=1)
    density = np.stack([_smoothed(view, *one) for one in zip(shares, widths, strict=True)], axis=1) + _TAIL * tails
    logs = np.log(density).astype(np.float32)

    if pure:  # strokes also hold voxels of mixed tissue, which lie off the peak
        peaked = shares * (density / density.max(axis=0)).T ** 2 + 1e-30
        middles = (peaked @ view.value / peaked.sum(axis=1, keepdims=True)).astype(np.float32)
    else:
        middles = np.array([[_median(column, own) for column in view.value.T] for own in shares], np.float32)
    deviations = np.stack([own @ np.abs(view.value - median) for own, median in zip(shares, middles, strict=True)])
    unit = _typical(deviations + 0.01 * view.value.std(axis=0) + 1e-5).astype(np.float32)
    away = np.sqrt(sum(((at[:, None] - middles[:, n]) / unit[n]) ** 2 for n, at in enumerate(view.value.T)))
    nearest = -rivals(-away)

    features = np.empty((*logs.shape, 3), np.float32)
    features[..., 0] = np.arcsinh((logs - rivals(logs)) / 1.5).clip(-3, 3)
    features[..., 1] = 2 * (nearest - away) / (nearest + away + 0.5)
    if pure:
        classes = _classes(view.value / unit, view.share, middles / unit)
        features[..., 2] = np.arcsinh((classes - rivals(classes)) / 1.5).clip(-3, 3)
    else:
        overall = _smoothed(view, view.share, np.maximum(0.35 * typical, 0.6)) + _RARE / view.bins ** len(typical)
        features[..., 2] = np.arcsinh((logs - np.log(overall)[:, None]) / 1.5).clip(-3, 3)
    facts = np.column_stack(
        [np.einsum("lb,blc->lc", shares, features[..., ::2]), np.log(spreads / typical).mean(axis=1)]
    )
    return Likelihood(features, np.log1p(squares).astype(np.float32) / 2, facts, float(np.linalg.norm(unit)))


@kernel
def rivals(scores: np.ndarray) -> np.ndarray:
    """(rows, labels): the highest score in the row among the other labels."""
    found = np.empty_like(scores)
    for row in range(len(scores)):
        best = second = -np.inf
        for score in scores[row]:
            best, second = max(best, score), max(second, min(best, score))
        for label in range(scores.shape[1]):
            found[row, label] = second if scores[row, label] == best else best
    return found


def _typical(spreads: np.ndarray) -> np.ndarray:
    """Over the labels. One that is painted on padding has no spread at all, and must not shrink the others'."""
    return np.exp(np.log(np.maximum(spreads, 0.5 * np.median(spreads, axis=0))).mean(axis=0))


def _classes(values: np.ndarray, shares: np.ndarray, start: np.ndarray) -> np.ndarray:
    """(bins, labels): log-likelihoods after a few steps of EM over the whole image, for Gaussians of one width."""
    points, weights = np.ascontiguousarray(values.T), shares.astype(np.float32)
    centres, variance = start, np.float32(2)
    for _ in range(_EM_STEPS):
        squares: Any = sum((column - centres[:, n, None]) ** 2 for n, column in enumerate(points))
        belief = np.exp(np.maximum(squares.min(axis=0) - squares, -40 * variance) / (2 * variance))
        # Far from every centre lies something that nobody painted, and it must not pull.
        belief *= weights / belief.sum(axis=0) / (1 + squares / (6 * variance))
        mass = belief.sum(axis=1, keepdims=True)
        centres = (belief @ values + 1e-4 * start) / (mass + 1e-4)
        variance = np.float32(max(1.3 * (belief * squares).sum() / (mass.sum() * len(points)), 1))
    return np.ascontiguousarray(-squares.T / (2 * variance), np.float32)


def _smoothed(view: BinnedView, shares: np.ndarray, widths: np.ndarray) -> np.ndarray:
    cube = np.zeros((view.bins,) * len(widths), np.float32)
    cube[tuple(view.place.T)] = shares
    total, apart = np.zeros_like(cube), np.arange(1 - view.bins, view.bins, dtype=np.float32)
    pairs = np.add.outer(np.arange(view.bins), np.arange(view.bins)[::-1]) if len(widths) > 1 else None
    for factor, weight in _KERNELS:
        smooth: np.ndarray = cube
        for width in factor * widths:
            bell = np.exp(-np.minimum((apart / np.float32(width)) ** 2 / 2, 18)) / np.float32(2.507 * width)
            if len(widths) == 1:
                smooth = np.convolve(bell, smooth, "valid")
            else:
                smooth = smooth.reshape(view.bins, -1).T @ bell[pairs]
        total += weight * smooth.reshape(cube.shape)
    return total[tuple(view.place.T)]


def _median(values: np.ndarray, shares: np.ndarray) -> float:
    """The mean of the middle half, which moves smoothly where a plain median would jump a grey level."""
    held = np.flatnonzero(shares)
    held = held[np.argsort(values[held], kind="stable")]
    return float(2 * np.diff(np.r_[0, np.cumsum(shares[held])].clip(0.25, 0.75)) @ values[held])
