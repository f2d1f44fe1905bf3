"""What each label costs at each intensity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut.model.features.mixture import Mixture, fit_gaussian, fit_mixture
from napari_lscut.model.prepare.grid import Grid

# No intensity counts for more than this against a label, so that one outlier cannot dominate.
MOST_COST = 10.0
# Strokes avoid borders, where tissues mix, so a label's real spread is wider than that of its strokes.
_EXTRA_VARIANCE = 0.25
_FEW_VOXELS = 5
_NOVEL = (3.0, 7.0)
_SMALL_COMPONENT = (0.1, 0.2)
_PUBLISHED_LEAST_VARIANCE = 1e-4


@dataclass(frozen=True)
class Palette:
    """The intensities at which costs are worked out. Voxel `i` has about `levels[row[i]]`."""

    levels: np.ndarray
    row: np.ndarray


def make_palette(values: np.ndarray, grid: Grid, most_levels: int | None) -> Palette:
    """One channel is rounded to `most_levels`, if given. Otherwise each voxel inside has a row of its own."""
    if most_levels and values.shape[1] == 1:
        low, high = float(values.min()), float(values.max())
        row = np.empty(len(values), np.int32)
        in_chunks(_round, len(values), values, low, (most_levels - 1) / ((high - low) or 1), row, size=2**20)
        return Palette(np.linspace(low, high, most_levels)[:, None], row)
    inside = grid.inside.ravel()
    return Palette(values if inside.all() else values[inside], np.maximum(np.cumsum(inside, dtype=np.int32) - 1, 0))


def learn_published(painted: np.ndarray) -> Mixture:
    return fit_gaussian(painted, _PUBLISHED_LEAST_VARIANCE if len(painted) > _FEW_VOXELS else 1.0)


def learn(painted: np.ndarray, components: int) -> Mixture:
    # A slip of the brush must not stretch the label over another tissue.
    low, high = np.quantile(painted, [0.02, 0.98], axis=0, method="nearest")
    usual = np.clip(painted, 2 * low - high - 1, 2 * high - low + 1)
    return fit_mixture(usual, components).widened(_EXTRA_VARIANCE + _FEW_VOXELS / (len(usual) + _FEW_VOXELS))


def without_exceptions(mixtures: Sequence[Mixture], strength: float) -> list[Mixture]:
    """Fades each small component that lies in another label's range.

    That is what a corrective stroke leaves: an exception at one place, which must not move the border everywhere.
    """
    means = np.concatenate([mixture.means for mixture in mixtures])
    owners = np.split(cost_table(means, mixtures).argmin(axis=1), np.cumsum([len(m.weights) for m in mixtures])[:-1])
    faded = []
    for label, (mixture, owner) in enumerate(zip(mixtures, owners, strict=True)):
        small = np.interp(mixture.weights, _SMALL_COMPONENT, (1, 0))
        weights = mixture.weights * np.exp(-MOST_COST * strength * small * (owner != label))
        faded.append(mixture._replace(weights=weights / weights.sum()))
    return faded


def cost_table(levels: np.ndarray, mixtures: Sequence[Mixture], *, published: bool = False) -> np.ndarray:
    """(levels, labels): capped negative log-likelihood ratios, or the published `1 − p(x) / p(μ)`."""
    table = np.empty((len(levels), len(mixtures)), np.float32)

    def fill(start: int, stop: int) -> None:
        costs = np.stack([mixture.costs(levels[start:stop]) for mixture in mixtures])
        if published:
            costs = -np.expm1(np.array([mixture.costs(mixture.means) for mixture in mixtures]) - costs)
        else:
            costs = np.minimum(costs - costs.min(axis=0), MOST_COST)
        table[start:stop] = costs.T

    in_chunks(fill, len(levels), size=2**18 // len(mixtures))
    return table


def novelty(levels: np.ndarray, mixtures: Sequence[Mixture]) -> np.ndarray:
    """From 0 to 1: how unlike every label each level is, as it would be in a structure that has no stroke yet."""
    excess = np.full(len(levels), np.inf)
    for mixture in mixtures:
        np.minimum(excess, mixture.costs(levels) - mixture.costs(mixture.means).min(), out=excess)
    deviations = np.sqrt(2 * np.maximum(excess, 0)) - np.sqrt(levels.shape[1])
    return np.interp(deviations, _NOVEL, (0, 1)).astype(np.float32)


@kernel
def _round(start: int, stop: int, values: np.ndarray, low: float, per_unit: float, row: np.ndarray) -> None:
    for i in range(start, stop):
        row[i] = int((values[i, 0] - low) * per_unit + 0.5)
