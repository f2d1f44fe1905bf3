"""Tells CT from other scans, also where a window has cut off its air and its bone."""

import numpy as np

from napari_lscut.analysis.masks import shapes

# In Hounsfield units.
AIR, FAT, BRAIN, BONE = -1000, -100, 33, 1000
# So many voxels have exactly the lowest or the highest value only if those were clipped.
_CLIPPED = 0.04
_NO_AIR, _SOFT = -800, -50
# The corners around the circle that a scanner reconstructs.
_MOST_PADDING = 0.25


def is_ct(values: np.ndarray) -> bool:
    """Whether there is air, and more water near 0 than anything denser. Foam and lungs may lie between."""
    air, _, water, denser = np.histogram(spots := shapes.sample(values), (-np.inf, _NO_AIR, -200, 200, np.inf))[0]
    has_air = air > 0.01 * spots.size or (clipped_air(values) or 0) <= -200
    return bool(has_air and water > max(denser, 0.01 * spots.size))


def clipped_air(values: np.ndarray) -> float | None:
    """The value that a window has raised the air to, if that is still below soft tissue. Padding does not count."""
    spots = shapes.sample(values)
    low = float(spots.min(where=spots > _NO_AIR, initial=np.inf))
    return low if low < _SOFT and np.mean(spots == low) > _CLIPPED and not _has_darker_air(spots) else None


def _has_darker_air(spots: np.ndarray) -> bool:
    return len(np.unique(spots[spots <= _NO_AIR])) > 1 or bool(np.mean(spots <= _NO_AIR) > _MOST_PADDING)


def unwindowed_head(values: np.ndarray) -> np.ndarray | None:
    """Rough Hounsfield units again, for a CT whose air and skull are both clipped, also if it was then rescaled."""
    spots = shapes.sample(values)
    low, high = float(spots.min()), float(spots.max())
    tissue = spots[(spots > low) & (spots < high)]
    if not tissue.size or np.mean(spots == low) < _CLIPPED or np.mean(spots[spots > low] == high) < _CLIPPED:
        return None
    lower, middle, upper = np.percentile(tissue, (25, 50, 75))
    if low <= 25 < middle < 55 < high:
        inner = values
    elif upper - lower < 0.4 * (middle - low):  # in MR, tissues differ by far more
        inner = np.interp(values, (low, middle, high), (-10, BRAIN, 100))
    else:
        return None
    return np.where(
        values >= high, BONE, np.where(values <= low, min(low, FAT) if inner is values else FAT, inner)
    ).astype("f4")
