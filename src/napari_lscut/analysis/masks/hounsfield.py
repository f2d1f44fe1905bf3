"""Tells CT from other scans, also where a window has cut off its air and its bone."""

import numpy as np

from napari_lscut.analysis.masks import shapes

# In Hounsfield units.
AIR, FAT, BRAIN, BONE = -1000, -100, 33, 1000
# So many voxels have exactly the lowest or the highest value only if those were clipped.
_CLIPPED = 0.04


def is_ct(values: np.ndarray) -> bool:
    """Whether there is air near −1000, and more water near 0 than anything denser. Foam and lungs may lie between."""
    air, _, water, denser = np.histogram(spots := shapes.sample(values), (-np.inf, -800, -200, 200, np.inf))[0]
    return bool(min(air, water) > 0.01 * spots.size and water > denser)


def clipped_air(values: np.ndarray) -> float | None:
    """The lowest value, if a window has raised the air to it but left it darker than fat."""
    low = float((spots := shapes.sample(values)).min())
    return low if -500 < low < FAT and np.mean(spots == low) > _CLIPPED else None


def unwindowed_head(values: np.ndarray) -> np.ndarray | None:
    """Rough Hounsfield units again, for a CT whose air and skull are both clipped, also if it was then rescaled."""
    spots = shapes.sample(values)
    low, high = float(spots.min()), float(spots.max())
    tissue = spots[(spots > low) & (spots < high)]
    if not tissue.size or np.mean(spots == low) < _CLIPPED or np.mean(spots[spots > low] == high) < _CLIPPED:
        return None
    lower, middle, upper = np.percentile(tissue, (25, 50, 75))
    if low <= 15 < middle < 55 < high:
        inner = values
    elif upper - lower < 0.4 * (middle - low):  # in MR, tissues differ by far more
        inner = np.interp(values, (low, middle, high), (-10, BRAIN, 100))
    else:
        return None
    return np.where(
        values >= high, BONE, np.where(values <= low, min(low, FAT) if inner is values else FAT, inner)
    ).astype("f4")
