"""Random numbers and random fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage


class RandomGenerator:
    def __init__(self, *seed: int) -> None:
        self.numpy = np.random.default_rng(seed)

    def odds(self, probability: float) -> bool:
        return bool(self.numpy.random() < probability)

    def between(self, low: float, high: float) -> float:
        return float(self.numpy.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """Even in the logarithm."""
        return float(np.exp(self.numpy.uniform(np.log(low), np.log(high))))

    def whole(self, low: int, high: int) -> int:
        """Both ends included."""
        return int(self.numpy.integers(low, high + 1))

    def sign(self) -> int:
        return 1 if self.odds(0.5) else -1

    def pick(self, options: Sequence[Any], weights: Sequence[float] | None = None) -> Any:
        return options[self.numpy.choice(len(options), p=None if weights is None else np.divide(weights, sum(weights)))]

    def field(self, shape: Sequence[int], spacing: np.ndarray, grain: float) -> np.ndarray:
        """Smooth noise of about unit variance, whose bumps are `grain` millimetres wide."""
        knots = [
            length if length == 1 or grain < 1.3 * size else int(length * size / grain) + 5
            for length, size in zip(shape, spacing, strict=True)
        ]
        values = self.numpy.standard_normal(knots, np.float32)
        for length, size in zip(shape, spacing, strict=True):
            rows = values.reshape(len(values), -1).T
            if length > 1 and grain >= 1.3 * size:
                at = np.arange(length)[:, None] * size / grain + 1.5 + self.numpy.random()
                bells = np.exp(-np.minimum((at - np.arange(len(values))) ** 2 / 0.9, 18))
                rows = rows @ (bells / np.linalg.norm(bells, axis=1, keepdims=True)).T.astype(np.float32)
            values = rows.reshape(*values.shape[1:], length)
        return np.ascontiguousarray(values)

    def rough(self, shape: Sequence[int], spacing: np.ndarray, grain: float, fine_share: float = 0.4) -> np.ndarray:
        return self.field(shape, spacing, grain) + fine_share * self.field(shape, spacing, grain / 2.7)

    def grain(self, shape: Sequence[int], spacing: np.ndarray, width: float) -> np.ndarray:
        """Noise of unit variance, correlated over `width` voxels within a slice."""
        values = self.numpy.standard_normal(shape, np.float32)
        if width > 0.35:
            values = ndimage.gaussian_filter(values, width * (spacing < 2) * (np.array(shape) > 1), truncate=2.5)
            values /= values.std()
        return values
