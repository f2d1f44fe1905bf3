"""A small perceptron that tells each cell's class from the scan's looks and the atlases' votes."""

import itertools
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from napari_lscut._support.compiled import in_chunks
from napari_lscut.model.atlas.patch import Patch, resized
from napari_lscut.model.atlas.registration import Votes

# Blurs, in the atlases' finest cells.
_SCALES = (1, 2, 4, 8, 16)
_DERIVED_SCALES = 4
_BINS = 48
_QUANTILES = (0.1, 0.5, 0.9)
_HIDDEN = (64, 48)
_SAMPLES_SEEN = 250_000
_CELLS_AT_ONCE = 8192
FEATURES_OF_A_CLASS = 4


class Perceptron(NamedTuple):
    """Each of its `layers` has a row for each input, and a last one for the bias."""

    layers: list[np.ndarray]

    def log_chances(self, features: np.ndarray) -> np.ndarray:
        """(classes, cells), from (features, cells)."""
        found = np.empty((self.layers[-1].shape[1], features.shape[1]), np.float32)

        def fill(start: int, stop: int) -> None:
            state = features[:, start:stop]
            for layer in self.layers:
                state = layer[:-1].T @ state
                state += layer[-1][:, None]
                if layer is not self.layers[-1]:
                    np.maximum(state, 0, out=state)
            found[:, start:stop] = normalised(state)

        in_chunks(fill, features.shape[1], size=_CELLS_AT_ONCE)
        return found


def normalised(scores: np.ndarray) -> np.ndarray:
    """The log of the softmax over the first axis."""
    scores = np.maximum(scores - scores.max(axis=0), -30)
    return scores - np.log(np.exp(scores).sum(axis=0))


def fit_perceptron(features: np.ndarray, classes: np.ndarray, count: int, channels: int, seed: int) -> Perceptron:
    """On (features, samples). Each sample gets a gain and an offset, since no two scans are standardised alike."""
    from sklearn.exceptions import ConvergenceWarning  # slow to import, and applying a model needs none of it
    from sklearn.neural_network import MLPClassifier

    rng, levels = np.random.default_rng(seed), slice(channels * (1 + len(_SCALES)))
    features = features.copy()
    features[levels] *= np.exp(rng.normal(0, 0.1, len(classes)))
    features[levels] += rng.normal(0, 0.05, len(classes))
    middle, spread = features.mean(axis=1), features.std(axis=1) + np.float32(0.01)
    present, table = np.unique(classes), ((features.T - middle) / spread)
    layers = [np.zeros((len(features) + 1, 1), np.float32)]
    if len(present) > 1:
        fitted = MLPClassifier(_HIDDEN, alpha=0.03, learning_rate_init=0.003, random_state=seed, warm_start=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            for batch, rate, samples in ((256, 0.003, _SAMPLES_SEEN), (512, 0.0006, _SAMPLES_SEEN // 3)):
                epochs = int(np.clip(samples / len(classes), 2, 60))
                fitted.set_params(batch_size=min(batch, len(classes)), learning_rate_init=rate, max_iter=epochs)
                fitted.fit(table, classes)
        layers = [np.vstack(pair) for pair in zip(fitted.coefs_, fitted.intercepts_, strict=True)]
        layers[0][:-1] /= spread[:, None]
        layers[0][-1] -= middle @ layers[0][:-1]
    last = np.zeros((len(layers[-1]), count), np.float32)
    last[-1] = -20
    last[:, present] = np.hstack([0 * layers[-1], layers[-1]]) if len(present) == 2 else layers[-1]
    return Perceptron([one.astype(np.float32) for one in (*layers[:-1], last)])


def feature_count(channels: int, classes: int) -> int:
    return channels * (2 + len(_SCALES)) + 4 * _DERIVED_SCALES + 3 + FEATURES_OF_A_CLASS * classes


def looks_count(channels: int) -> int:
    return len(_QUANTILES) * (feature_count(channels, 0) - 2)


def features_of(patch: Patch, votes: Votes, unit: float) -> np.ndarray:
    """(features, cells). None depends on a direction. `unit` is the side of the atlases' finest cells."""
    found = np.empty((feature_count(len(patch.values), len(votes.shares)), patch.values[0].size), np.float32)
    volumes = itertools.chain.from_iterable(_features(patch, votes, unit))
    for row, volume in zip(found, volumes, strict=True):
        row[:] = volume.ravel()
    return found


def looks_of(votes: Votes, features: np.ndarray) -> np.ndarray:
    """A few numbers that scans of one kind share: how their own features, and their likeness, are spread."""
    own = features[: -2 - FEATURES_OF_A_CLASS * len(votes.shares), :: 1 + features.shape[1] // 20_000]
    return np.quantile(own, _QUANTILES, axis=1).ravel()


def likeness_in(looks: np.ndarray) -> float:
    return float(looks.reshape(len(_QUANTILES), -1)[1, -1])


def _features(patch: Patch, votes: Votes, unit: float) -> Iterator[np.ndarray]:
    """In groups. Intensities come first."""
    yield patch.values
    blurs = [patch.blurred(patch.values, 0.8 * scale * unit) for scale in _SCALES]
    yield from blurs
    yield patch.blurred(patch.values - votes.image, unit)
    finer = patch.values
    for scale, blur in zip(_SCALES[:_DERIVED_SCALES], blurs, strict=False):
        yield _shapes(patch, blur.mean(axis=0), scale * unit)
        yield np.log(patch.blurred(np.abs(finer - blur).mean(axis=0, keepdims=True), 2 * scale * unit) + 0.003) / 4
        finer = blur
    yield np.stack([votes.likeness, np.full_like(votes.likeness, votes.likeness.mean()), votes.shares.max(axis=0)])
    near = patch.blurred(votes.shares, 1.5 * unit)
    wide = patch.blurred(votes.shares, 5 * unit)
    yield from (votes.shares, np.sqrt(near), np.sqrt(np.sqrt(wide)))
    yield _by_intensity((patch.values + blurs[0]).mean(axis=0) / 2, votes.shares, wide)


def _shapes(patch: Patch, blur: np.ndarray, scale: float) -> np.ndarray:
    """The slope, the mean curvature, and how much the curvature differs by direction, as on a ridge."""
    thin = [axis for axis in np.flatnonzero(patch.long) if patch.spacing[axis] < 3 * scale] or np.flatnonzero(
        patch.long
    )
    steps = (patch.spacing / scale).astype(np.float32)
    slopes = [np.gradient(blur, steps[axis], axis=axis) for axis in thin]
    trace, squares = np.zeros_like(blur), np.zeros_like(blur)
    for one, other in itertools.combinations_with_replacement(range(len(thin)), 2):
        curvature = np.gradient(slopes[one], steps[thin[other]], axis=thin[other])
        trace += curvature * (one == other)
        squares += curvature**2 * (1 if one == other else 2)
    ridge = np.sqrt(np.maximum(squares - trace**2 / len(thin), 0))
    found = np.stack([np.sqrt(sum(slope**2 for slope in slopes)), trace, ridge]) * np.float32(30)
    return found / np.sqrt(1 + np.abs(found)) / 2


def _by_intensity(image: np.ndarray, shares: np.ndarray, wide: np.ndarray) -> np.ndarray:
    """Each class's chance, from how the cells that it was voted look in this very scan."""
    bins = ((image + 1) * (_BINS / 2)).clip(0, _BINS - 1).astype(np.intp)
    some = slice(None, None, 1 + bins.size // 100_000)
    around = np.minimum(20 * (1 - wide.max(axis=0)), 1).ravel()[some] + 0.05
    counts = [np.bincount(bins.ravel()[some], one.ravel()[some] ** 3 * around, _BINS) for one in shares]
    smooth = resized(np.array(counts, np.float32)[:, None, None], (1, 1, _BINS), (0, 0, 1))[:, 0, 0]
    chances = (smooth / (smooth.sum(axis=1, keepdims=True) + 1e-6) + np.float32(1e-4)).take(bins, axis=1)
    chances *= wide + np.float32(1e-3)
    return chances / chances.sum(axis=0)
