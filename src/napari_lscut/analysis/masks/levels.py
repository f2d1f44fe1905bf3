"""Grey values made alike for all scans of a head: white matter is 1, and fluid, bone and air are dark."""

import numpy as np

from napari_lscut.analysis.masks.head import Head, no_brain

_POWERS = np.array([powers for powers in np.ndindex(3, 3, 3) if sum(powers) <= 2])
_SAMPLE, _ROUNDS = 20_000, 25


def ct_levels(hounsfield: np.ndarray) -> np.ndarray:
    return np.interp(hounsfield, (-30, 0, 20, 45, 110), (0, 0.6, 1, 1, 0))


def mr_levels(head: Head, brain: np.ndarray, bright_fluid: bool) -> np.ndarray:
    """Shading is measured within `brain`, which may be rough."""
    air = head.grey[head.depth == 0]
    grey = head.grey - (np.median(air) if air.size else head.grey.min())
    if brain.any():
        brain = brain & (grey > max(0.3 * np.percentile(grey[brain], 75), 0))
    if not brain.any():
        raise no_brain()
    if not bright_fluid:
        return grey / _smooth_quantile(grey, brain, 0.8)
    return np.interp(grey / _smooth_quantile(grey, brain, 0.5), (0, 1.2, 1.7), (0, 1.2, 0.3))


def has_bright_fluid(levels: np.ndarray) -> bool:
    """From the levels of the head's middle, where in T1 nothing is much brighter than most."""
    return bool(levels.size and np.percentile(levels, 97) > 1.6 * np.median(levels))


def _smooth_quantile(grey: np.ndarray, within: np.ndarray, share: float) -> np.ndarray:
    """A field whose logarithm is quadratic, and below which this share of the voxels `within` lie."""
    places = np.argwhere(within)
    places = places[:: 1 + len(places) // _SAMPLE]
    middle, spread = places.mean(axis=0), places.std(axis=0) + 1
    terms = (((places - middle) / spread)[:, None] ** _POWERS).prod(axis=2)
    logs, weights = np.log(grey[tuple(places.T)]), np.ones(len(places))
    for _ in range(_ROUNDS):
        weighted = terms.T * weights
        fit = np.linalg.lstsq(weighted @ terms, weighted @ logs)[0]
        errors = logs - terms @ fit
        weights = np.where(errors > 0, share, 1 - share) / np.maximum(np.abs(errors), 0.01)
    table = np.zeros((3, 3, 3))
    table[tuple(_POWERS.T)] = fit
    x, y, z = ((np.arange(n) - m) / s for n, m, s in zip(grey.shape, middle, spread, strict=True))
    # Beyond the brain a quadratic runs wild.
    return np.exp(np.clip(np.polynomial.polynomial.polygrid3d(x, y, z, table), *np.percentile(terms @ fit, (1, 99))))
