"""One example to learn from: the network's inputs, and the truth at voxels between its probes.

Its arrays' shapes depend on the lattice's shape alone, so examples can be stacked.
"""

import numpy as np

from napari_lscut.model.network.features import FEATURES, LIMIT, PRIOR_UNIT, STEPS, Inputs
from napari_lscut.model.network.lattice import Lattice
from napari_lscut.model.network.layers import VOXEL_FEATURES
from napari_lscut.model.network.prompts import Prompts
from napari_lscut.model.network.views import MOST_BINS
from training.scenes.random import RandomGenerator

Example = dict[str, np.ndarray]
Layout = dict[str, tuple[tuple[int, ...], type]]
# What the user has just done. Scores are reported for each.
GESTURES = ("click", "outline", "strokes", "prior", "second pass", "correcting click", "correcting stroke")


def example_layout(shape: tuple[int, ...]) -> Layout:
    scored = _scored_shape(shape)
    return {
        "plain": ((MOST_BINS, len(FEATURES["plain"])), np.float16),
        "blurred": ((MOST_BINS, len(FEATURES["blurred"])), np.float16),
        "plain_codes": (shape, np.int16),
        "blurred_codes": (shape, np.int16),
        "probes": ((*shape, len(FEATURES["probes"])), np.int8),
        "cells": ((*_cell_shape(shape), len(FEATURES["cells"])), np.int8),
        "gesture": ((), np.int64),
        **{f"{name} {axis}": ((scored[axis],), np.float32) for name in ("places", "widths") for axis in range(3)},
        **{f"scored {name}": (scored, np.int16) for name in ("plain", "blurred")},
        **dict.fromkeys(("last", "prior", "truth"), (scored, np.int8)),
    }


def output_layout(shape: tuple[int, ...]) -> Layout:
    return {"offsets": (shape, np.float16), "feature_weights": ((*_cell_shape(shape), VOXEL_FEATURES), np.float16)}


def make_example(
    rng: RandomGenerator, prompts: Prompts, label: int, lattice: Lattice, inputs: Inputs, truth: np.ndarray
) -> Example:
    """Its `truth` is 1 in the label, −1 elsewhere, and 0 outside the mask. Tables have only the rows that are used."""
    example, voxels, views = dict(inputs._asdict()), [], prompts.views
    for axis, count in enumerate(_scored_shape(lattice.shape)):
        at, example[f"widths {axis}"] = _strata(rng, lattice.voxels[axis], len(lattice.places[axis]), count)
        example[f"places {axis}"] = lattice.places[axis][at]
        voxels.append(at)
    scored, prior = lattice.flat_indices(voxels), prompts.priors.get(label)
    found, nothing = truth.take(scored), np.zeros((), np.int8)
    return example | {
        "scored plain": views.plain.code.take(scored),
        "scored blurred": views.blurred.code.take(scored),
        "last": nothing if prompts.last is None else _signs(prompts.last.take(scored) == label),
        "prior": nothing if prior is None else np.rint((prior.take(scored) / PRIOR_UNIT).clip(-LIMIT, LIMIT) * STEPS),
        "truth": _signs(found == label) * (found > 0),
    }


def _signs(mask: np.ndarray) -> np.ndarray:
    return mask.view(np.int8) * np.int8(2) - np.int8(1)


def _cell_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple((length + 1) // 2 for length in shape)


def _scored_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length if length <= 16 or shape[0] == 1 else length * 3 // 4 for length in shape)


def _strata(rng: RandomGenerator, probes: np.ndarray, length: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """`count` voxels along an axis, as dense as the probes are, and how many voxels each stands for."""
    used, probes = min(count, len(probes)), np.sort(probes)
    borders = np.r_[-0.5, (probes[1:] + probes[:-1]) / 2, length - 0.5]
    edges = np.interp(np.linspace(0, len(probes), used + 1), np.arange(len(borders)), borders)
    voxels = np.rint(edges[:-1] + rng.numpy.random(used) * np.diff(edges)).astype(int).clip(0, length - 1)
    return np.pad(voxels, (0, count - used)), np.pad(np.diff(edges), (0, count - used))
