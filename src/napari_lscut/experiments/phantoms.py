"""Made-up images with a known truth, and strokes drawn from a truth."""

import numpy as np
from scipy import ndimage

from napari_lscut.analysis.volumes import count_labels

_LEAST_AREA = 0.004


def ellipses(labels: int, noise: float, rng: np.random.Generator, size: int = 128) -> tuple[np.ndarray, np.ndarray]:
    """An image and its truth, from 1: ellipses on a background, with evenly spaced grey levels in shuffled order.

    An ellipse is drawn again if it would leave any region almost hidden.
    """
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, size)] * 2, indexing="ij"), axis=-1)
    truth = np.ones((size, size), np.uint16)
    shrink = min(1.0, np.sqrt(16 / labels))
    for label in range(2, labels + 1):
        while True:
            angle, radii = rng.uniform(0, np.pi), rng.uniform(0.08, 0.25, 2) * shrink
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            covered = (((points - rng.uniform(0.15 * shrink, 1 - 0.15 * shrink, 2)) @ turn / radii) ** 2).sum(
                axis=-1
            ) <= 1
            tried = np.where(covered, np.uint16(label), truth)
            if np.bincount(tried.ravel(), minlength=label + 1)[1:].min() >= _LEAST_AREA * (shrink * size) ** 2:
                truth = tried
                break
    levels = rng.permutation(np.linspace(0, 1, labels))
    return levels[truth - 1] + rng.normal(0, noise, truth.shape), truth


def draw_strokes(
    truth: np.ndarray, rng: np.random.Generator, *, slices: int = 5, strokes: int = 3, length: int = 30, axis: int = -1
) -> np.ndarray:
    """For each label, a few strokes on a few slices that are spread over its volume."""
    seeds = np.zeros_like(truth)
    volume, painted = (np.moveaxis(array, axis, 0) if truth.ndim == 3 else array[None] for array in (truth, seeds))
    for label in count_labels(truth):
        region = volume == label
        filled = np.cumsum(region.sum(axis=(1, 2)))
        for index in np.unique(np.searchsorted(filled, filled[-1] * (np.arange(slices) + 0.5) / slices)):
            for _ in range(strokes):
                painted[index][stroke_in(region[index], rng, length)] = label
    return seeds


def stroke_in(
    region: np.ndarray, rng: np.random.Generator, length: int, start: tuple[int, ...] | None = None
) -> np.ndarray:
    """A stroke three pixels wide that grows from a spot in a 2D region, clear of its border where there is room."""
    core = ndimage.binary_erosion(region)
    room = core if (core[start] if start else core.sum() >= 5) else region
    spots = np.argwhere(room)
    origin = tip = np.array(start) if start else spots[rng.integers(len(spots))]
    stroke, heading = np.zeros_like(region), rng.normal(size=2)
    for _ in range(length):
        stroke[tuple(tip)] = True
        steps = [
            step for step in np.argwhere(np.ones((3, 3))) - 1 if ((tip + step >= 0) & (tip + step < room.shape)).all()
        ]
        steps = [step for step in steps if room[tuple(tip + step)] and not stroke[tuple(tip + step)]]
        if not steps:
            break
        tip = tip + max(steps, key=lambda step: step @ heading / np.linalg.norm(step))
        heading = (tip - origin) / np.linalg.norm(tip - origin) + rng.normal(0, 0.3, 2)
    return ndimage.binary_dilation(stroke) & room
