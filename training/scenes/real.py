"""Scenes cut from the labelled cases that are marked `fit`. No other case is opened."""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy import ndimage

import napari_lscut as lscut
from training.scenes.canvas import REST, Canvas, Scene
from training.scenes.imaging import blurred
from training.scenes.random import RandomGenerator

Families = list[list[Scene]]
_MOST_VOXELS = 330_000
_MOST_LABELS = 8


def load_families(folder: Path) -> Families:
    families = defaultdict(list)
    with (folder / "cases.csv").open() as table:
        for row in csv.DictReader(table):
            if row["fit"] == "yes":
                image = lscut.read_image(folder / row["case"] / "image.nii.gz")
                truth = lscut.read_labels(folder / row["case"] / "truth.nii.gz", image).data
                data = image.data.reshape(*truth.shape, -1).astype(np.float32)
                low, high = np.quantile(data[truth > 0], (0.01, 0.99), axis=0).astype(np.float32)
                spacing = np.array(image.spacing) / min(image.spacing)
                families[row["family"]].append(
                    Scene((data - low) / (high - low), truth, spacing, int(row["background"]))
                )
    return list(families.values())


def cut_from(rng: RandomGenerator, families: Families) -> Canvas:
    """A turned and resized piece of a case, or one slice of it, with some of its labels."""
    case = rng.pick(rng.pick(families))
    image, truth, spacing = case.image, case.truth, case.spacing
    if truth.shape[2] > 1 and spacing.max() < 2.1:
        order = rng.numpy.permutation(3)
        image, truth, spacing = image.transpose(*order, 3), truth.transpose(order), spacing[order]
    present = np.setdiff1d(truth, (0, case.background))
    few = len(present) > _MOST_LABELS or (len(present) > 1 and rng.odds(0.45))
    kept = rng.numpy.permutation(present)[: min(rng.pick((1, 1, 2, 3, 5, 8)), len(present))] if few else present
    table = np.full(256, REST, np.uint8)
    table[0], table[kept] = REST if rng.odds(0.15) else 0, np.arange(1, len(kept) + 1)
    if len(kept) > 2 and rng.odds(0.2):
        table[kept[-1]] = 1
    truth = table[truth]
    centre = rng.pick(np.argwhere((truth > 0) & (truth < REST)))

    flat = truth.shape[2] == 1 or rng.odds(0.3)
    if flat:
        image, truth, centre = image[:, :, centre[2], None], truth[:, :, centre[2], None], centre * (1, 1, 0)
    step = spacing[:2].max() * (
        rng.scale(0.7, 2.2) if case.truth.shape[2] == 1 else rng.scale(0.4, 1) if flat else rng.scale(0.85, 1.6)
    )
    steps = np.array([step, step, spacing[2] * np.ceil(max(step * rng.pick((1, 1, 1, 3)) / spacing[2] - 0.3, 1))])
    shape = np.maximum(truth.shape * spacing / steps * rng.numpy.uniform(0.75, 1.1, 3), 1)
    shape[:2] = np.minimum(shape[:2], min(300, np.sqrt(_MOST_VOXELS / shape[2]) * 1.1))
    shape = np.rint(shape).astype(int) if not flat else np.array([*np.rint(shape[:2]).astype(int), 1])
    angle = rng.between(-0.5, 0.5)
    turn = np.array([[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]])
    matrix = turn * steps / spacing[:, None]
    half = np.minimum(shape * steps / spacing, truth.shape) / 2
    offset = (
        np.clip(centre + half * rng.numpy.uniform(-0.6, 0.6, 3), half - 0.5, truth.shape - half - 0.5)
        - matrix @ (shape - 1) / 2
    )
    offset[2] = np.rint(offset[2])

    def moved(array: np.ndarray, order: int) -> np.ndarray:
        return ndimage.affine_transform(array, matrix, offset, tuple(shape), order=order, mode="nearest")

    channels = rng.numpy.permutation(image.shape[3])[: image.shape[3] if rng.odds(0.7) else 1]
    canvas = Canvas(rng, tuple(shape), np.maximum(steps / step, 1), len(channels))
    canvas.level = np.stack([moved(image[..., channel], 1) for channel in channels], axis=3)
    canvas.truth, canvas.labels = moved(truth, 0), len(kept)
    return canvas


def repaint(canvas: Canvas) -> None:
    """Keeps the shapes and some of the detail, under other tones."""
    rng = canvas.rng
    knots = np.linspace(-0.2, 1.2, 6)
    for channel in range(canvas.level.shape[3]):
        curve = np.cumsum(rng.numpy.uniform(-0.15, 0.45, 6))
        canvas.level[..., channel] = np.interp(canvas.level[..., channel], knots, curve)
    tones = rng.numpy.normal(0, rng.scale(0.05, 0.3), (256, canvas.level.shape[3])).astype(np.float32)
    canvas.level += blurred(canvas, tones[canvas.truth], 0.7)
