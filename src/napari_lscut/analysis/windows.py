"""Which values of a scan to show as black and as white."""

import numpy as np

Window = tuple[float, float]
# In Hounsfield units.
AIR, SOFT_TISSUE = -900, (-160.0, 240.0)
# Typical tissue is at least this bright. In PET, a bladder would otherwise leave all the rest black.
_DIMMEST_TISSUE = 0.25
_FEWEST_GREY = 0.02


def fitted_window(values: np.ndarray) -> Window:
    """To all but the darkest and brightest few of some finite values."""
    low, high = np.percentile(values, (0.5, 99.8)).tolist()
    if low == high:
        return float(values.min()), float(values.max()) if np.ptp(values) else low + 1
    return low, min(high, low + float(np.median(_tissue(values, low, high)) - low) / _DIMMEST_TISSUE)


def first_window(values: np.ndarray) -> Window:
    return SOFT_TISSUE if has_air_and_soft_tissue(values) else fitted_window(values)


def has_air_and_soft_tissue(values: np.ndarray) -> bool:
    """As CT has, in Hounsfield units."""
    dense = values[values > AIR / 2]
    return bool(np.percentile(values, 0.5) < AIR and dense.size and abs(np.median(dense)) < SOFT_TISSUE[1])


def shows_tissue(values: np.ndarray, window: Window) -> bool:
    """False if nearly all of it would be black or white, as under the window of another kind of scan."""
    grey = (_tissue(values, *np.percentile(values, (0.5, 99.8))) - window[0]) / (window[1] - window[0])
    return bool(np.mean((grey > 0.1) & (grey < 1)) >= _FEWEST_GREY)


def _tissue(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return values[values >= min(np.clip(values, low, high).mean(), high)]
