"""How well a segmentation agrees with a reference."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_lscut.analysis.volumes import count_labels


class SurfaceDistances(NamedTuple):
    """Over both directions between two surfaces, in the unit of the spacing."""

    mean: float
    percentile_95: float


def dice(labels: np.ndarray, truth: np.ndarray, scored: np.ndarray | None = None) -> dict[int, float]:
    """For each label of the truth but 0, over the `scored` voxels."""
    if scored is not None:
        labels, truth = labels[scored], truth[scored]
    found, both = count_labels(labels), count_labels(truth[labels == truth])
    return {label: 2 * both.get(label, 0) / (size + found.get(label, 0)) for label, size in count_labels(truth).items()}


def mean_dice(labels: np.ndarray, truth: np.ndarray, seeds: np.ndarray) -> float:
    """The benchmarks' score: seeds and the truth's 0 are left out."""
    return float(np.mean(list(dice(labels, truth, (truth > 0) & (seeds == 0)).values())))


def surface_distances(one: np.ndarray, other: np.ndarray, spacing: Sequence[float]) -> SurfaceDistances:
    """Between the outermost voxels of two masks. NaN if either is empty."""
    if not (one.any() and other.any()):
        return SurfaceDistances(np.nan, np.nan)
    box = ndimage.find_objects((one | other).view(np.uint8))[0]
    # A volume of one slice has no surface on its two flat sides.
    long = np.array(one.shape) > 1
    masks = [mask[box].reshape(np.array(mask[box].shape)[long]) for mask in (one, other)]
    surfaces = [mask & ~ndimage.binary_erosion(mask) for mask in masks]
    gaps = np.concatenate(
        [
            ndimage.distance_transform_edt(~to, np.array(spacing)[long])[start]
            for start, to in (surfaces, surfaces[::-1])
        ]
    )
    return SurfaceDistances(float(gaps.mean()), float(np.percentile(gaps, 95)))
