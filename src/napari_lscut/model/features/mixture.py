"""A small mixture of Gaussians with full covariance."""

from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import kernel

_STEPS = 25
_LEAST_VARIANCE = 0.02
# Neighbouring voxels of a stroke are not independent evidence.
_VOXELS_PER_SAMPLE = 4


class Mixture(NamedTuple):
    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def widened(self, variance: float) -> "Mixture":
        return self._replace(covariances=self.covariances + variance * np.eye(self.means.shape[1]))

    def costs(self, values: np.ndarray) -> np.ndarray:
        """The negative log-likelihood of each row."""
        return -_posterior(np.ascontiguousarray(values, float), *self)[1]


def fit_gaussian(values: np.ndarray, least_variance: float = _LEAST_VARIANCE) -> Mixture:
    values = np.ascontiguousarray(values, float)
    return Mixture(*_moments(values, np.ones((len(values), 1)), least_variance))


def fit_mixture(values: np.ndarray, most_components: int) -> Mixture:
    """As many components as the Bayesian information criterion finds worth having."""
    values = np.ascontiguousarray(values, float)
    count, channels = values.shape
    best = fit_gaussian(values)
    rank = np.argsort(np.argsort(values @ _main_axis(best.covariances[0]), kind="stable"))
    samples, unknowns = count / _VOXELS_PER_SAMPLE, (channels + 1) * (channels + 2) / 2

    def criterion(mixture: Mixture) -> float:
        return 2 * samples * mixture.costs(values).mean() + len(mixture.weights) * unknowns * np.log(samples)

    for components in range(2, min(most_components, int(samples / unknowns)) + 1):
        shares = np.eye(components)[rank * components // count]
        best = min(best, Mixture(*_expectation_maximisation(values, shares)), key=criterion)
    return best


def _main_axis(covariance: np.ndarray) -> np.ndarray:
    axis = np.linalg.eigh(covariance)[1][:, -1]
    return axis if axis.sum() >= 0 else -axis


@kernel
def _expectation_maximisation(values: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    before = -np.inf
    for _ in range(_STEPS):
        weights, means, covariances = _moments(values, shares, _LEAST_VARIANCE)
        shares, likelihoods = _posterior(values, weights, means, covariances)
        now = likelihoods.sum() / len(values)
        if now - before < 1e-4:
            break
        before = now
    return _moments(values, shares, _LEAST_VARIANCE)


@kernel
def _moments(values: np.ndarray, shares: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (count, channels), parts = values.shape, shares.shape[1]
    weights, means, covariances = np.empty(parts), np.empty((parts, channels)), np.empty((parts, channels, channels))
    for part in range(parts):
        mass = 1e-12
        for n in range(count):
            mass += shares[n, part]
        weights[part] = mass / count
        for a in range(channels):
            total = 0.0
            for n in range(count):
                total += shares[n, part] * values[n, a]
            means[part, a] = total / mass
            for b in range(a + 1):
                total = 0.0
                for n in range(count):
                    total += shares[n, part] * (values[n, a] - means[part, a]) * (values[n, b] - means[part, b])
                covariances[part, a, b] = covariances[part, b, a] = total / mass + least * (a == b)
    return weights, means, covariances


@kernel
def _posterior(
    values: np.ndarray, weights: np.ndarray, means: np.ndarray, covariances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each component's share of each row, and the row's log-likelihood."""
    (count, channels), parts = values.shape, len(weights)
    shares, likelihoods = np.empty((count, parts)), np.empty(count)
    root, whitened = np.zeros((channels, channels)), np.empty(channels)
    for part in range(parts):
        height = np.log(weights[part]) - channels * 0.5 * np.log(2 * np.pi)
        for a in range(channels):  # Cholesky, here since numba's needs LAPACK and compiles slowly
            for b in range(a + 1):
                rest = covariances[part, a, b]
                for c in range(b):
                    rest -= root[a, c] * root[b, c]
                root[a, b] = np.sqrt(max(rest, 1e-12)) if a == b else rest / root[b, b]
            height -= np.log(root[a, a])
        for n in range(count):
            squared = 0.0
            for a in range(channels):
                rest = values[n, a] - means[part, a]
                for b in range(a):
                    rest -= root[a, b] * whitened[b]
                whitened[a] = rest / root[a, a]
                squared += whitened[a] ** 2
            shares[n, part] = height - squared / 2
    for n in range(count):
        top, total = -np.inf, 0.0
        for part in range(parts):
            top = max(top, shares[n, part])
        for part in range(parts):
            shares[n, part] = np.exp(shares[n, part] - top)
            total += shares[n, part]
        for part in range(parts):
            shares[n, part] /= total
        likelihoods[n] = top + np.log(total)
    return shares, likelihoods
