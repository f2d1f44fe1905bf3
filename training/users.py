"""Simulated users: each paints a whole scene in one style."""

import numpy as np
from scipy import ndimage

from training import pens
from training.scenes.canvas import Scene
from training.scenes.random import RandomGenerator


def paint(rng: RandomGenerator, scene: Scene) -> np.ndarray:
    """Seeds with every label of the truth."""
    truth, flat = scene.truth, scene.truth.shape[2] == 1
    seeds = np.zeros_like(truth)
    width = rng.pick((0, 1, 2), (2, 6, 2.5 if flat and truth.size > 25_000 else 0.4))
    styles = (_spread, _one_slice, _three_planes, _thorough, _clicks, _sprinkled)
    style = rng.pick(styles, (29, 29, 0, 42, 5, 2) if flat else (28 if scene.background else 45, 32, 23, 11, 4, 2))
    style = _freehand if scene.background and rng.odds(0.18 if flat else 0.03) else style
    style(rng, scene, seeds, width)
    if scene.background and rng.odds(0.35 if style in (_thorough, _freehand) else 0.06):
        _rule_out_look_alikes(rng, scene, seeds, width)
    if rng.odds(0.08):  # a hand that strays over borders
        seeds = np.roll(seeds, rng.numpy.integers(-1, 2, 2), (0, 1)) * (truth > 0)
    for label in np.setdiff1d(np.arange(1, truth.max() + 1), seeds[seeds > 0]):
        index = (truth == label).sum(axis=(0, 1)).argmax()
        seeds[..., index][pens.down_the_middle(rng, truth[..., index] == label, width)] = label
    return seeds


def sprinkle(rng: RandomGenerator, truth: np.ndarray, seeds: np.ndarray) -> None:
    core = ndimage.minimum_filter(truth, 3) == ndimage.maximum_filter(truth, 3)
    for label in range(1, truth.max() + 1):
        inner = np.flatnonzero((truth == label) & core)
        seeds.flat[rng.numpy.permutation(inner if len(inner) >= 40 else np.flatnonzero(truth == label))[:400]] = label


def _spread(rng: RandomGenerator, scene: Scene, seeds: np.ndarray, width: int, slices: int = 0) -> None:
    """Short strokes anywhere in each label, on a few slices."""
    slices, count = slices or rng.pick((2, 3, 4, 5, 6), (1, 2, 2, 4, 1)), rng.pick((1, 2, 3, 4), (2, 2, 4, 1))
    length = rng.scale(8, 45 if seeds.shape[2] == 1 else 34)
    for label in range(1, scene.truth.max() + 1):
        region = scene.truth == label
        filled = np.cumsum(region.sum(axis=(0, 1)))
        for index in np.unique(
            np.searchsorted(filled, filled[-1] * (np.arange(slices) + rng.between(0.3, 0.7)) / slices)
        ):
            seeds[..., index][pens.anywhere(rng, region[..., index], count, length, width)] = label


def _one_slice(
    rng: RandomGenerator, scene: Scene, seeds: np.ndarray, width: int, axis: int = 2, careful: bool = False
) -> None:
    """The slice that shows the most, and further ones for the structures that it misses."""
    truth, drawn = np.moveaxis(scene.truth, axis, 0), np.moveaxis(seeds, axis, 0)
    labels = np.setdiff1d(np.arange(1, truth.max() + 1), scene.background)
    shares = np.array([np.bincount(plane.ravel(), minlength=256)[labels] for plane in truth], float)
    shares /= shares.max(axis=0)
    missing, enough = np.ones(len(labels), bool), rng.between(0.2, 0.4)
    while missing.any():
        merit = np.where(shares > enough, 1 + 0.2 * shares, 0)[:, missing].sum(axis=1)
        index = (merit * rng.numpy.uniform(0.99, 1, len(merit))).argmax()
        _mark(rng, truth[index], drawn[index], labels[shares[index] > enough], scene.background, width, careful)
        missing &= shares[index] <= enough


def _three_planes(rng: RandomGenerator, scene: Scene, seeds: np.ndarray, width: int) -> None:
    careful = rng.odds(0.12)
    for axis in (2, 1, 0)[: rng.pick((2, 3), (1, 8))]:
        _one_slice(rng, scene, seeds, width, axis, careful)


def _thorough(rng: RandomGenerator, scene: Scene, seeds: np.ndarray, width: int) -> None:
    """Long strokes, or whole slices filled in, on one slice or on every few."""
    depth = seeds.shape[2]
    if depth == 1 or rng.odds(0.25):
        _one_slice(rng, scene, seeds, width, careful=True)
        return
    every, fills = max(1, round(depth / rng.scale(2.5, 14))), rng.odds(0.15)
    for index in range(rng.whole(0, every - 1), depth, every):
        plane = scene.truth[..., index]
        labels = np.setdiff1d(plane, (0, scene.background))
        if fills and every > 1:
            seeds[..., index] = plane
        else:
            _mark(rng, plane, seeds[..., index], labels, scene.background, width, careful=True)


def _freehand(rng: RandomGenerator, scene: Scene, seeds: np.ndarray, width: int) -> None:
    """Each structure from end to end and a loose loop around them all, on most slices."""
    every = max(1, round(seeds.shape[2] / rng.scale(4, 14)))
    for index in range(rng.whole(0, every - 1), seeds.shape[2], every):
        truth, drawn = scene.truth[..., index], seeds[..., index]
        rest = truth == scene.background
        for label in (labels := np.setdiff1d(truth, (0, scene.background))):
            drawn[pens.from_end_to_end(rng, truth == label, width)] = label
        if len(labels) and rest.any():
            drawn[pens.loosely_around(rng, np.isin(truth, labels), rest, width)] = scene.background


def _clicks(rng: RandomGenerator, scene: Scene, seeds: np.ndarray, width: int) -> None:
    for label in range(1, scene.truth.max() + 1):
        region = scene.truth == label
        areas = region.sum(axis=(0, 1)) ** 2.0
        for _ in range(rng.pick((1, 1, 2, 4)) * (rng.whole(1, 3) if label == scene.background else 1)):
            index = rng.pick(range(len(areas)), areas)
            seeds[..., index][pens.clicks(rng, region[..., index], 1, width * rng.whole(0, 1))] = label


def _sprinkled(rng: RandomGenerator, scene: Scene, seeds: np.ndarray, width: int) -> None:
    """Single voxels all over, such as the engine takes from an existing segmentation, of which a few are wrong."""
    truth = np.roll(scene.truth, rng.numpy.integers(-2, 3, 2), (0, 1)) * (scene.truth > 0)
    sprinkle(rng, truth, seeds)
    if rng.odds(0.7):
        _spread(rng, scene, seeds, width, slices=1)


def _rule_out_look_alikes(rng: RandomGenerator, scene: Scene, seeds: np.ndarray, width: int) -> None:
    own = (seeds > 0) & (seeds != scene.background)
    index = own.sum(axis=(0, 1)).argmax()
    if own.any():
        smooth, rest = (
            ndimage.gaussian_filter(scene.image[..., index, 0], 1.5),
            scene.truth[..., index] == scene.background,
        )
        low, high = np.quantile(smooth[own[..., index]], (0.1, 0.9))
        alike = ndimage.binary_dilation(np.abs(2 * smooth - low - high) < 2 * (high - low), iterations=3)
        room = alike & ndimage.binary_erosion(rest, iterations=2, border_value=1)
        length = max(rest.shape) * rng.between(0.1, 0.6)
        seeds[..., index][pens.anywhere(rng, room, rng.whole(1, 4), length, width)] = scene.background


def _mark(
    rng: RandomGenerator,
    truth: np.ndarray,
    seeds: np.ndarray,
    labels: np.ndarray,
    background: int,
    width: int,
    careful: bool,
) -> None:
    for label in labels:
        seeds[(pens.thoroughly if careful else pens.down_the_middle)(rng, truth == label, width)] = label
    rest = truth == background
    if not (background and rest.any()):
        return
    near = rng.odds(0.9)
    if near:
        seeds[
            pens.around(
                rng, (truth > 0) & ~rest, rest, width, 0.6 if careful else 0.35, rng.odds(0.6 if careful else 0.1)
            )
        ] = background
    if not near or rng.odds(0.3 if careful else 0.05):
        seeds[pens.anywhere(rng, rest, rng.whole(1, 3), max(truth.shape) * rng.between(0.2, 1.2), width)] = background
