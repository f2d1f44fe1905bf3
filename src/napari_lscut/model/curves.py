"""Each label's fitted intensity curve, for drawing over the histogram."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from napari_lscut.model.fit import Fitted

_BINS = 80


class Curves(NamedTuple):
    """Densities over the first channel, in the image's own units. Each label's is weighted by its share."""

    edges: np.ndarray
    histogram: np.ndarray
    levels: np.ndarray
    by_label: dict[int, np.ndarray]


def intensity_curves(fitted: "Fitted", found: np.ndarray) -> Curves:
    """`found` is the result at the grid's sample."""
    centre, unit = fitted.scale.centre[0], fitted.scale.unit[0]
    values = fitted.sampled[:, 0].astype(float)
    distinct = len(np.unique(values))
    # Bins that hold unequal numbers of grey levels would draw a comb.
    per_bin = (
        max(1, round(np.ptp(values) * unit / _BINS)) / unit if distinct < 1000 and np.ptp(values) * unit > 20 else None
    )
    bins = np.arange(values.min() - 0.5 / unit, values.max() + per_bin, per_bin) if per_bin else _BINS
    histogram, edges = np.histogram(values, bins, density=True)
    levels = np.linspace(edges[0], edges[-1], 400)
    by_label = {}
    for position, (label, mixture) in enumerate(zip(fitted.labels, fitted.mixtures, strict=True)):
        first = mixture._replace(means=mixture.means[:, :1].copy(), covariances=mixture.covariances[:, :1, :1].copy())
        by_label[label] = np.exp(-first.costs(levels[:, None])) * np.mean(found == position) / unit
    return Curves(edges * unit + centre, histogram / unit, levels * unit + centre, by_label)
