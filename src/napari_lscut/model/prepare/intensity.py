"""Puts intensities in units of the strokes' own spread, so that a gain or an offset changes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_lscut._support.compiled import in_chunks
from napari_lscut.model.prepare.grid import Grid, moments
from napari_lscut.model.prepare.strokes import Strokes

# Beyond this many units from every stroke, all intensities are equally strange.
_REACH = 60.0
# The unit of a noiseless image, as a share of its strokes' range.
_LEAST_UNIT = 2e-3
# A stroke of few voxels borrows its spread from their surroundings, which count as this many voxels.
_BORROWED = 4
# A value this many times the usual range beyond that range would leave all others on one level.
_WILD = 30
_BLOCK = 2**16


@dataclass(frozen=True)
class Scale:
    """By channel: `(intensity − centre) / unit`, kept within `low` and `high`."""

    centre: np.ndarray
    unit: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def apply(self, image: np.ndarray) -> np.ndarray:
        """(voxels, channels) in float32. NaN becomes `low`."""
        values = np.empty(image.shape, np.float32)

        def scale(start: int, stop: int) -> None:
            block = (image[start:stop] - self.centre) / self.unit
            np.fmin(np.fmax(block, self.low, out=block), self.high, out=values[start:stop])

        in_chunks(scale, len(image), size=_BLOCK // image.shape[1])
        return values


@dataclass(frozen=True)
class Scaled:
    """An image's `pixels` under a `scale`, worked out only where they are asked for."""

    pixels: np.ndarray
    scale: Scale

    def moments(self, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, by channel, of each group of voxels. Entries of −1 are skipped."""
        if groups.size > len(self.pixels):
            return moments(self.scale.apply(self.pixels), groups)
        used = groups >= 0
        rows = np.where(used, np.cumsum(used).reshape(used.shape) - 1, -1)
        return moments(self.scale.apply(self.pixels[groups[used]]), rows)


def measure_scale(image: np.ndarray, grid: Grid, labels: Sequence[Strokes], *, clip: bool = True) -> Scale:
    """`image` is (voxels, channels). Without `clip`, the scale spans every voxel inside but wild ones."""
    painted = [image[strokes.examples].astype(float) for strokes in labels]
    ends = np.array([np.quantile(values, [0.02, 0.98], axis=0, method="nearest") for values in painted])
    low, high = ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)
    spreads = []
    for strokes, values, (least, most) in zip(labels, painted, ends, strict=True):
        around = grid.shifted(strokes.examples[:: 1 + len(values) // 50], grid.near)
        rows = np.where(around >= 0, np.arange(around.size).reshape(around.shape), -1)
        noise = np.median(moments(image[around.ravel()] - low, rows)[1], axis=0)
        own = np.clip(values, 2 * least - most, 2 * most - least).var(axis=0)
        spreads.append(np.sqrt((len(values) * own + _BORROWED * noise) / (len(values) + _BORROWED)))
    unit = np.maximum(np.median(spreads, axis=0), _LEAST_UNIT * (high - low))
    fallback = _LEAST_UNIT * np.ptp(image[grid.sample].astype(float), axis=0)
    unit = np.where(unit > 0, unit, np.where(fallback > 0, fallback, 1))
    if clip:
        return Scale(low, unit, np.full(len(unit), -_REACH), (high - low) / unit + _REACH)
    used, usual = image[grid.inside.ravel()], np.quantile(image[grid.sample].astype(float), [0.01, 0.99], axis=0)
    least, most = np.minimum(usual[0], low), np.maximum(usual[1], high)
    reach = np.where(most > least, _WILD * (most - least), np.inf)
    tame = (used >= least - reach) & (used <= most + reach)
    ends = np.array([(own[kept].min(), own[kept].max()) for own, kept in zip(used.T, tame.T, strict=True)]).T
    return Scale(low, unit, (ends[0] - low) / unit, (ends[1] - low) / unit)


def whitening(values: np.ndarray, labels: Sequence[Strokes]) -> np.ndarray | None:
    """Mixes channels so that what varies together within a label counts once. None for a single channel."""
    if values.shape[1] == 1:
        return None
    spreads = [np.cov(values[strokes.examples].T, bias=True) for strokes in labels]
    # Each label has an equal say, however varied it is. Few voxels say little, so the identity keeps a share.
    shared = np.mean([spread / (np.trace(spread) + 1e-3) for spread in spreads], axis=0) * values.shape[1]
    uncertainty = min(
        1.0, values.shape[1] / sum(len(strokes.examples) for strokes in labels) + float(np.trace(shared) < 0.5)
    )
    sizes, axes = np.linalg.eigh((1 - uncertainty) * shared + uncertainty * np.eye(len(shared)))
    return ((axes / np.sqrt(sizes)) @ axes.T).astype(np.float32)


def mean_squared_step(values: np.ndarray, grid: Grid) -> float:
    """The mean Δ² between face neighbours, which is the contrast term's yardstick."""
    after = grid.shifted(grid.sample, np.eye(3, dtype=np.int64))
    steps = ((values[after] - values[grid.sample, None]) ** 2).sum(axis=2)[after >= 0]
    return max(float(steps.mean()), 1e-6) if len(steps) else 1.0
