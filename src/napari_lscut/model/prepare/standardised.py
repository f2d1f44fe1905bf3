"""Intensities in a form that does not depend on the scanner's units."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut.model.prepare.grid import Grid

_MOST_COMPONENTS = 3
_LEAST_PLATEAU = 0.02
_LEAST_NOISE = 0.002
_VALUES_AT_ONCE = 2**21


class Standardised(NamedTuple):
    """`values` is (voxels, up to 3), and its first column spans about 1. `edges` is one column that shows them.

    `noise` is the deviation between neighbours within a tissue, and `step` their root mean square difference.
    `plateau` is the value of any padding or masked-out surround, in the image's own units.
    """

    values: np.ndarray
    edges: np.ndarray
    noise: float
    step: float
    plateau: np.ndarray | None


def standardise(pixels: np.ndarray, grid: Grid, examples: Iterable[np.ndarray] = ()) -> Standardised:
    """Padding and a masked-out surround are left out of every statistic.

    Each label's painted voxels, its `examples`, count only where there are too many channels to keep them all.
    """
    one, other = _neighbours(grid)
    plateau = _plateau(pixels, one, other)
    sample = pixels[grid.sample].astype(float)
    if plateau is not None and np.ptp(rest := sample[(sample != plateau).any(axis=1)], axis=0).any():
        varied = (pixels[one] != plateau).any(axis=1) & (pixels[other] != plateau).any(axis=1)
        sample, one, other = rest, one[varied], other[varied]
    low, high = np.quantile(sample, [0.005, 0.995], axis=0)
    for channel in np.flatnonzero(high <= low):  # all that there is to see is rare
        used = pixels[grid.inside.ravel(), channel]
        low[channel], high[channel] = used.min(), used.max()
    span = np.where(high > low, high - low, 1)
    # However far below the air a scanner puts its padding, it lands just beneath the rest.
    padding = np.full(len(low), np.nan) if plateau is None else plateau
    moved = np.maximum(padding, sample.min(axis=0) - 0.01 * span)

    def ranged(rows: np.ndarray) -> np.ndarray:
        found = np.empty(rows.shape, np.float32)
        in_chunks(_to_range, len(rows), rows, low, span, padding, moved, found, size=_VALUES_AT_ONCE // len(low))
        return found

    if len(low) == 1:
        values = edges = ranged(pixels)
    else:
        means = np.reshape([ranged(pixels[voxels]).mean(axis=0) for voxels in examples], (-1, len(low)))
        mixing = _mixing(ranged(sample), ranged(pixels[one]) - ranged(pixels[other]), means)
        block = max(1, _VALUES_AT_ONCE // len(low))
        both = np.concatenate([ranged(pixels[at : at + block]) @ mixing for at in range(0, len(pixels), block)])
        values, edges = np.ascontiguousarray(both[:, :-1]), np.ascontiguousarray(both[:, -1:])
    steps = np.linalg.norm(values[one] - values[other], axis=1) if len(one) else np.zeros(1)
    noise = np.sqrt(np.mean(steps[steps <= np.quantile(steps, 0.7)] ** 2)) * 1.25
    step = np.sqrt(np.mean(steps**2))
    return Standardised(values, edges, max(float(noise), _LEAST_NOISE), max(float(step), _LEAST_NOISE), plateau)


def _neighbours(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of voxels that share a face, and no thick slice's."""
    after = grid.shifted(grid.sample, grid.near[(np.abs(grid.near).sum(axis=1) == 1) & (grid.near.sum(axis=1) > 0)])
    return np.broadcast_to(grid.sample[:, None], after.shape)[after >= 0], after[after >= 0]


def _plateau(pixels: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    """The value of a wide region that is exactly constant."""
    flat = one[(pixels[one] == pixels[other]).all(axis=1)]
    if len(flat) <= _LEAST_PLATEAU * len(one):
        return None
    levels, first, counts = np.unique(pixels[flat, 0], return_index=True, return_counts=True)
    holders = np.count_nonzero(pixels[one, 0] == levels[counts.argmax()])
    if counts.max() <= max(_LEAST_PLATEAU * len(one), 0.6 * holders) or holders == len(one):
        return None
    return pixels[flat[first[counts.argmax()]]].astype(float)


def _mixing(sample: np.ndarray, steps: np.ndarray, means: np.ndarray) -> np.ndarray:
    """(channels, components + 1): the mixtures with the most signal for their noise, and the one with most edges.

    If the labels' `means` stand out more in the mixtures that this would drop, those where they do are kept instead.
    """
    count = sample.shape[1]
    steps = np.vstack([steps, np.zeros(count)]).astype(float)
    sizes = np.linalg.norm(steps, axis=1)
    quiet = steps[sizes <= np.quantile(sizes, 0.7)]
    noise = quiet.T @ quiet / len(quiet)
    powers, axes = np.linalg.eigh(noise + (0.003 * np.trace(noise) / count + _LEAST_NOISE**2) * np.eye(count))
    whiten = axes / np.sqrt(powers)
    signals, axes = np.linalg.eigh(np.cov((sample @ whiten).T, bias=True))
    signals, components = signals[::-1], whiten @ axes[:, ::-1]
    # In deviations of the image, but at least of its noise.
    apart = (((means - sample.mean(axis=0)) @ components) ** 2).sum(axis=0) / np.maximum(signals, 1)
    is_lost = apart[_MOST_COMPONENTS:].sum() > apart[:_MOST_COMPONENTS].sum()
    kept = (np.argsort(-apart) if is_lost else np.arange(count))[:_MOST_COMPONENTS]
    components = components[:, kept] / (4 * np.sqrt(np.maximum(signals[kept], signals[kept[0]])).clip(1e-6))
    edges = np.linalg.eigh(steps.T @ steps)[1][:, -1]
    return np.column_stack([components, edges / np.abs(edges).sum()]).astype(np.float32)


@kernel
def _to_range(
    start: int,
    stop: int,
    pixels: np.ndarray,
    low: np.ndarray,
    span: np.ndarray,
    padding: np.ndarray,
    moved: np.ndarray,
    found: np.ndarray,
) -> None:
    """Beyond the usual range values are squeezed, so that rare ones stay apart and no outlier counts for much."""
    for i in range(start, stop):
        for channel in range(pixels.shape[1]):
            level = moved[channel] if pixels[i, channel] == padding[channel] else pixels[i, channel]
            value = (level - low[channel]) / span[channel] - 0.5
            if not abs(value) <= 0.75:
                value = (
                    np.sign(value) * min(0.75 + 0.4 * np.log1p((abs(value) - 0.75) / 0.4), 3) if value == value else 0
                )
            found[i, channel] = value
