"""What each network is fitted on, and where it starts."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_lscut._support import notices
from napari_lscut.model.learned.network import read_weights
from training.corrections import correction_examples
from training.examples import Example, first_examples
from training.optimiser import Arrays, fresh_weights
from training.scenes import real
from training.scenes.canvas import Scene
from training.scenes.mix import draw_scene
from training.scenes.random import RandomGenerator


def first_results(cases: Path | None, seed: int, worker: int, *, wider: bool = False) -> Iterator[Example]:
    for rng, scene in _scenes(cases, wider, seed, 2 * wider, worker):
        yield from first_examples(rng, scene, wider=wider)


def corrections(cases: Path | None, seed: int, first: Path, worker: int) -> Iterator[Example]:
    weights = read_weights(first)
    for rng, scene in _scenes(cases, False, seed, 1, worker):
        yield from correction_examples(rng, scene, weights)


def correction_weights(seed: int, example: Example) -> Arrays:
    weights = first_weights(seed, example)
    weights["out bias"][0] = -4.5  # most voxels stay as they are
    return weights


def first_weights(seed: int, example: Example) -> Arrays:
    return fresh_weights(example, np.random.default_rng(seed))


def _scenes(cases: Path | None, wider: bool, *seed: int) -> Iterator[tuple[RandomGenerator, Scene]]:
    with notices.sent_to(lambda message: None):
        families = real.load_families(cases) if cases else []
        for number in itertools.count():
            rng = RandomGenerator(*seed, number)
            yield rng, draw_scene(rng, families, wider=wider)
