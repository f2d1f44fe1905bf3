"""Small made-up scans with a known answer."""

import nibabel as nib
import numpy as np

from napari_lscut.experiments.phantoms import draw_strokes

OBLIQUE = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.5, 0.3, -0.6) @ np.diag([1.0, -1.5, 2.0]), [10, -20, 30])
PLAIN = nib.affines.from_matvec(np.diag([1.0, 1.5, 2.0]), [10, -20, 30])


def blocks(shape=(20, 24, 16), noise=4.0, seed=0):
    """Image, seeds and truth of two boxes that no flip or turn maps onto themselves."""
    truth = np.ones(shape, np.uint8)
    truth[tuple(slice(n // 10, n // 2 + 1) for n in shape)] = 2
    truth[tuple(slice(n * 6 // 10, n - n // 12) for n in shape)] = 3
    rng = np.random.default_rng(seed)
    image = (np.array([0, 100, 160, 220])[truth] + rng.normal(0, noise, shape)).astype(np.float32)
    return image, draw_strokes(truth, rng, slices=3, strokes=2, length=8), truth


def tissue(shape=(48, 48, 40), noise=12.0, seed=0):
    """Three interleaved tissues, as in a brain."""
    z, y, x = np.indices(shape)
    truth = (1 + np.digitize(np.sin(z / 4.1) + np.sin(y / 3.7 + 1) + np.sin(x / 4.3), (-0.7, 0.7))).astype(np.uint8)
    rng = np.random.default_rng(seed)
    return 50.0 * (truth + 1) + rng.normal(0, noise, shape), draw_strokes(truth, rng), truth


def organs(seed=0):
    """Two balls that look alike, and a brighter one, in a background."""
    points = np.moveaxis(np.indices((40, 56, 32)), 0, -1)
    truth = np.ones(points.shape[:3], np.uint8)
    for label, centre in ((2, (12, 12, 15)), (3, (14, 42, 16)), (4, (30, 28, 14))):
        truth[np.linalg.norm(points - centre, axis=-1) < 8] = label
    rng = np.random.default_rng(seed)
    return np.array([0, 0, 50, 50, 100])[truth] + rng.normal(0, 8, truth.shape), draw_strokes(truth, rng), truth


def three_balls():
    """Three balls that look alike. The first two are painted as 2 and 3, and the truth calls the third 4."""
    points = np.moveaxis(np.indices((72, 48, 40)), 0, -1)
    truth = np.ones(points.shape[:3], np.uint8)
    for label in (2, 3, 4):
        truth[np.linalg.norm(points - (23 * label - 33, 24, 20), axis=-1) < 9] = label
    rng = np.random.default_rng(0)
    return np.where(truth > 1, 200, 100) + rng.normal(0, 10, truth.shape), draw_strokes(truth * (truth < 4), rng), truth


def twins(seed, shape=(48, 36, 20)):
    """A body with two organs that look the same, of which only that on the patient's right has label 1.

    Label 2 is its dark core. The body lies elsewhere for each seed.
    """
    rng = np.random.default_rng(seed)
    points = np.moveaxis(np.indices(shape), 0, -1) - np.divide(shape, 2) + rng.uniform(-3, 3, len(shape))
    points *= (1, 1.5, 2)[: len(shape)]
    right, left = (np.linalg.norm(points - side * np.eye(len(shape))[0], axis=-1) for side in (10, -10))
    size, nearer = rng.uniform(6, 8), np.minimum(right, left)
    image = 60 * (np.linalg.norm(points / (21, 20, 14)[: len(shape)], axis=-1) < 1) + 100 * (nearer < size)
    image = image - 130 * (nearer < size / 2) + rng.normal(0, 5, shape)
    return image.astype(np.float32), (right < size).astype(np.uint8) + (right < size / 2)


def dice(one, other):
    return 2 * (one & other).sum() / (one.sum() + other.sum())


def save(path, data, affine=PLAIN):
    nib.save(nib.Nifti1Image(data, affine), path)
    return path


def load(path):
    return np.asanyarray(nib.load(path).dataobj)
