"""The cases that need no folder: the bundled samples, and generated scenes that the weights were not fitted on."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from cases import Case, Listed
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.io.samples import sample


def cases() -> Iterator[Listed]:
    yield Listed("abdomen", "abdomen", "generated", False, partial(abdomen, 0))
    yield Listed("brain", "brain", "generated from the ICBM152 template", False, brain)
    yield Listed("cells", "cells", "generated", False, partial(cells, 0))
    yield Listed("ellipses", "ellipses", "bundled sample", False, ellipses)


def studies() -> Iterator[Listed]:
    for scene in (abdomen, cells):
        for number in range(1, 9):
            yield Listed(f"{scene.__name__}-{number}", scene.__name__, "generated", False, partial(scene, number))


def ellipses() -> Case:
    image = lscut.read_image(sample("ellipses_image"))
    truth, seeds = (lscut.read_labels(sample(f"ellipses_{part}")).data for part in ("truth", "seeds"))
    return Case(image.data, truth, image.spacing, seeds=seeds)


def brain() -> Case:
    """The sample has no truth, so its grey values are cut into three tissues, which are then scanned anew."""
    scan, rng = lscut.read_image(sample("brain_t1")), np.random.default_rng(0)
    mask, seeds = (lscut.read_labels(sample(f"brain_{part}")).data for part in ("mask", "seeds"))
    levels = np.array([scan.data[seeds == label].mean() for label in (1, 2, 3)])
    truth = ((1 + np.digitize(scan.data, (levels[1:] + levels[:-1]) / 2)) * (mask > 0)).astype(np.uint8)
    image = ndimage.gaussian_filter(np.float32([0, *levels])[truth], 0.6)
    image *= np.linspace(0.9, 1.1, len(image), dtype=np.float32)[:, None, None]
    image += 0.04 * levels[2] * rng.standard_normal(image.shape, np.float32)
    return Case(image, truth, scan.spacing, mask=mask > 0)


def abdomen(seed: int) -> Case:
    """As CT: a kidney whose twin is no structure, and a liver with a lesion, beside muscle that looks much like it."""
    rng, shape, spacing = np.random.default_rng(seed), (112, 88, 44), (3.0, 3.0, 4.0)
    points = (np.moveaxis(np.indices(shape), 0, -1) - np.divide(shape, 2)) * spacing + rng.uniform(-10, 10, 3)
    points += 4 * np.stack([_field(rng, shape, 7) for _ in range(3)], axis=-1)

    def ellipsoid(centre: tuple[float, ...], radii: tuple[float, ...]) -> np.ndarray:
        return np.linalg.norm((points - centre) / np.multiply(radii, rng.uniform(0.92, 1.08, 3)), axis=-1) < 1

    image, truth = np.full(shape, -1000.0), np.full(shape, 4, np.uint8)
    bowel = ellipsoid((-40, 30, 0), (70, 50, 999)) & (_field(rng, shape, 2.5) > 0.3)
    for region, value, label in (
        (ellipsoid((0, 0, 0), (150, 112, 999)), -100, 4),
        (ellipsoid((0, 0, 0), (135, 98, 999)), 50, 4),
        (ellipsoid((0, 0, 0), (120, 84, 999)), -90, 4),
        (bowel, 70, 4),
        (ellipsoid((0, -62, 0), (20, 20, 999)), 400, 4),
        (ellipsoid((-60, -42, -20), (22, 26, 48)), 160, 4),
        (ellipsoid((62, 16, 30), (58, 52, 52)), 95, 2),
        (ellipsoid((60, -42, -25), (22, 26, 48)), 160, 1),
        (ellipsoid(tuple(rng.uniform(-18, 18, 3) + np.array([62, 16, 35])), (16, 16, 16)), 45, 3),
    ):
        image[region], truth[region] = value, label
    image = ndimage.gaussian_filter(image, 0.6) + 8 * _field(rng, shape, 2) + rng.normal(0, 14, shape)
    return Case(image.astype(np.int16), truth, spacing, background=4)


def cells(seed: int) -> Case:
    """A picture of nuclei that lie anywhere, in uneven light."""
    rng, shape = np.random.default_rng(seed), (256, 256, 1)
    points, nuclei = np.moveaxis(np.indices(shape[:2]), 0, -1), np.zeros(shape[:2])
    for centre in rng.uniform(0, 256, (30, 2)):
        nuclei[np.linalg.norm((points - centre) / rng.uniform(6, 12, 2), axis=-1) < 1] = rng.uniform(0.5, 1)
    image = ndimage.gaussian_filter(nuclei, 1.2)[..., None] + 0.1 * _field(rng, shape, 30) + rng.normal(0, 0.12, shape)
    return Case(image, np.where(nuclei > 0, 1, 2).astype(np.uint8)[..., None], background=2)


def _field(rng: np.random.Generator, shape: tuple[int, ...], sigma: float) -> np.ndarray:
    smooth = ndimage.gaussian_filter(rng.standard_normal(shape), sigma, mode="wrap")
    return (smooth - smooth.mean()) / smooth.std()
