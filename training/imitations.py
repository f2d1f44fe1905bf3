"""Imitations of what users bring along: another tool's result, and a prior from other patients."""

import numpy as np
from scipy import ndimage

from napari_lscut.analysis.volumes import count_labels
from napari_lscut.model.prepare.grid import Grid
from training import gestures
from training.scenes.canvas import Scene
from training.scenes.random import RandomGenerator

_MANY_PIECES, _SMALLEST_PIECE = 7, 12


def prior(rng: RandomGenerator, region: np.ndarray, grid: Grid) -> np.ndarray:
    """Log-odds of the `region`, flat: shifted, blurred, and wrong in places."""
    long, error, spacing = np.array(region.shape) > 1, rng.scale(0.03, 0.5), grid.spacing
    radius = (np.count_nonzero(region) * spacing.prod() / 4) ** (1 / long.sum())
    shift = np.rint(rng.numpy.normal(0, error * min(radius, 16) / 2, 3) * long / spacing).astype(int)
    reach = np.rint(rng.scale(1, 1.5 + error * min(radius, 16)) * long / spacing).astype(int)
    shares = ndimage.uniform_filter(np.roll(region, shift, (0, 1, 2)).astype(np.float32), 1 + 2 * reach)
    noise = rng.rough(region.shape, spacing, max(radius * rng.scale(0.4, 1.5), 3))
    odds = 2 * shares - 1 + np.float32(error) * noise * (rng.between(0.2, 0.8) + 3 * shares * (1.2 - shares))
    return (odds * np.float32(rng.scale(2, 8))).ravel()


def start(rng: RandomGenerator, scene: Scene, truth: np.ndarray, grid: Grid) -> np.ndarray:
    """One label is rough all over, or is right to the voxel but for a few pieces that it lacks or has wrongly taken."""
    label = rng.whole(1, int(truth.max()) - bool(scene.background))
    own = truth == label
    found = prior(rng, own, grid).reshape(own.shape) > 0 if rng.odds(0.25) else _flawed(rng, scene, truth, label, grid)
    heir = scene.background or np.bincount(truth[~own & grid.inside]).argmax()
    return np.where(found & grid.inside, label, np.where(own, heir, truth)).astype(np.uint8)


def one_look(rng: RandomGenerator, scene: Scene, truth: np.ndarray) -> np.ndarray:
    """Where the first label lies in many pieces of two clearly different looks, those of one look."""
    pieces, count = ndimage.label(own := truth == 1)
    sizes = np.bincount(pieces[own], minlength=1)
    if count < _MANY_PIECES or np.median(sizes[1:]) < _SMALLEST_PIECE:
        return np.zeros_like(own)
    tones = np.bincount(pieces[own], np.moveaxis(scene.image[..., 0], 2, 0)[own])[1:] / sizes[1:] * rng.sign()
    gaps = np.diff(ranked := np.sort(tones))
    return np.append(False, (tones > ranked[gaps.argmax()]) & (gaps.max() > 0.4 * gaps.sum()))[pieces]


def leak(rng: RandomGenerator, scene: Scene, truth: np.ndarray, rest: int | None) -> tuple[int, np.ndarray] | None:
    """A structure, and a part of the background that touches it and looks like it, if there is one of its own scale."""
    if not (labels := sorted(count_labels(truth).keys() - {rest})):
        return None
    own = truth == (label := rng.pick(labels))
    image = ndimage.uniform_filter(np.moveaxis(scene.image[..., 0], 2, 0), (1, 3, 3))
    low, middle, high = np.quantile(image[own], (0.2, 0.5, 0.9))
    alike = (np.abs(image - middle) < max(high - low, 0.25 * abs(middle - np.median(image)))) & (truth == rest)
    pieces = ndimage.label(ndimage.minimum_filter(alike, (1, 3, 3)))[0]
    shares = np.bincount(pieces.ravel()) / own.sum()
    near = np.unique(pieces[ndimage.maximum_filter(own, (1, 5, 5))])
    if not len(near := near[(near > 0) & (shares[near] > 0.04) & (shares[near] < 3)]):
        return None
    return label, ndimage.maximum_filter(pieces == rng.pick(near.tolist()), (1, 5, 5)) & alike


def _flawed(rng: RandomGenerator, scene: Scene, truth: np.ndarray, label: int, grid: Grid) -> np.ndarray:
    found = truth == label
    for _ in range(rng.whole(1, 3)):
        other = label if rng.odds(0.6) else rng.whole(1, int(truth.max()))
        region = truth == other
        if other == scene.background or rng.odds(0.3):
            grain = max(region.shape) * rng.scale(0.05, 0.3)
            region &= rng.field(region.shape, grid.spacing, grain) > rng.between(0.5, 1.5)
        if piece := gestures.one_piece(rng, [region], 0):
            found[piece[1]] = other != label
    return found
