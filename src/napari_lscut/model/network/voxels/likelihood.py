"""The likelihood of each bin of a view, under each of several sets of example voxels."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from napari_lscut.model.network.voxels.views import BinnedView

# A stroke of few voxels borrows a spread of a sixteenth of the bins, which counts as this many voxels.
_BORROWED = 3
# Shares of a narrow kernel, a wide one, and a tail that reaches every bin.
_KERNELS = ((1.0, 0.88), (3.5, 0.1))
_TAIL = 0.02
_RARE = 0.01
_EM_STEPS = 6


class Likelihood:
    """Its arrays are (sets, bins), unless they say otherwise. `codes` are the bins of each set's examples."""

    def __init__(self, view: BinnedView, codes: Sequence[np.ndarray]) -> None:
        counts = np.array([np.bincount(own, minlength=len(view.share)) for own in codes], float)
        self._view, self._sizes = view, counts.sum(axis=1, keepdims=True)
        self.shares = counts / self._sizes
        self._means = self.shares @ view.place
        variances = np.maximum(self.shares @ view.place**2.0 - self._means**2, 0)
        borrowed = _BORROWED * (np.array(view.bins) / 16) ** 2
        self._spreads = np.sqrt((self._sizes * variances + borrowed) / (self._sizes + _BORROWED) + 0.5)

    @cached_property
    def squares(self) -> np.ndarray:
        """Of the distance from the set's mean, in its own spreads."""
        return _squares(self._view.place, self._means, self._spreads)

    def relative_spreads(self) -> np.ndarray:
        """(sets), as logs."""
        return np.log(self._spreads / _typical(self._spreads)).mean(axis=1)

    @cached_property
    def logs(self) -> np.ndarray:
        view, spreads = self._view, self._spreads
        widths = np.maximum(0.35 * np.minimum(spreads, _typical(spreads)) * (self._sizes / 300) ** -0.12, 0.6)
        tails = (1 + self.squares / 3) ** -3 / (2.5 * spreads).prod(axis=1, keepdims=True)
        return np.log([_smoothed(view, *one) for one in zip(self.shares, widths, strict=True)] + _TAIL * tails)

    @cached_property
    def image_logs(self) -> np.ndarray:
        """(bins): those of the whole image."""
        view = self._view
        widths = np.maximum(0.35 * _typical(self._spreads), 0.6)
        return np.log(_smoothed(view, view.share, widths) + _RARE / np.prod(view.bins))

    @cached_property
    def peaks(self) -> np.ndarray:
        """(sets, components). Strokes also hold voxels of mixed tissue, which lie off the peak."""
        peaked = self.shares * np.exp(2 * (self.logs - self.logs.max(axis=1, keepdims=True))) + 1e-30
        return peaked @ self._view.value / peaked.sum(axis=1, keepdims=True)

    @cached_property
    def deviations(self) -> np.ndarray:
        """(sets, components), from the peaks."""
        values = self._view.value
        return np.stack([own @ np.abs(values - peak) for own, peak in zip(self.shares, self.peaks, strict=True)])

    @cached_property
    def distances(self) -> np.ndarray:
        """From the peaks, in a typical set's deviations."""
        return np.sqrt(_squares(self._view.value, self.peaks, self.unit[None]))

    @cached_property
    def class_logs(self) -> np.ndarray:
        """After a few steps of EM over the whole image, for Gaussians of one width that start at the peaks."""
        values, start = (self._view.value / self.unit).astype(np.float32), (self.peaks / self.unit).astype(np.float32)
        weights, ones = self._view.share.astype(np.float32), np.ones_like(start)
        centres, variance = start, np.float32(2)
        for _ in range(_EM_STEPS):
            squares = _squares(values, centres, ones)
            belief = np.exp(np.maximum(squares.min(axis=0) - squares, -40 * variance) / (2 * variance))
            # Far from every centre lies something that nobody painted, and it must not pull.
            belief *= weights / belief.sum(axis=0) / (1 + squares / (6 * variance))
            mass = belief.sum(axis=1, keepdims=True)
            centres = (belief @ values + 1e-4 * start) / (mass + 1e-4)
            variance = np.float32(max(1.3 * (belief * squares).sum() / (mass.sum() * values.shape[1]), 1))
        return -squares / (2 * variance)

    @cached_property
    def unit(self) -> np.ndarray:
        """(components): a typical set's deviations."""
        return _typical(self.deviations + 0.01 * self._view.value.std(axis=0) + 1e-5)


def _squares(points: np.ndarray, centres: np.ndarray, units: np.ndarray) -> Any:
    columns, centres, units = (np.ascontiguousarray(one.T, np.float32) for one in (points, centres, units))
    return sum(((at - centres[n, :, None]) / units[n, :, None]) ** 2 for n, at in enumerate(columns))


def _typical(spreads: np.ndarray) -> np.ndarray:
    """Over the sets. One that is painted on padding has no spread at all, and must not shrink the others'."""
    return np.exp(np.log(np.maximum(spreads, 0.5 * np.median(spreads, axis=0))).mean(axis=0))


def _smoothed(view: BinnedView, shares: np.ndarray, widths: np.ndarray) -> np.ndarray:
    box = np.zeros(view.bins, np.float32)
    box[tuple(view.place.T)] = shares
    total = np.zeros_like(box)
    for factor, weight in _KERNELS:
        smooth: np.ndarray = box
        for bins, width in zip(view.bins, (factor * widths).tolist(), strict=True):
            apart = np.arange(1 - bins, bins, dtype=np.float32)
            bell = np.exp(-np.minimum((apart / width) ** 2 / 2, 18)) / (2.507 * width)
            if len(widths) == 1:
                smooth = np.convolve(bell, smooth, "valid")
            else:
                smooth = smooth.reshape(bins, -1).T @ bell[np.add.outer(np.arange(bins), np.arange(bins)[::-1])]
        total += weight * smooth.reshape(box.shape)
    return total[tuple(view.place.T)]
