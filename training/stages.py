"""What each network is fitted on, and where it starts."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_lscut._support import notices
from napari_lscut.model.learned.network import read_weights
from training.corrections import mending_examples
from training.examples import Example, first_examples
from training.optimiser import Arrays, fresh_weights
from training.scenes import real
from training.scenes.canvas import Scene
from training.scenes.chance import Chance
from training.scenes.mix import draw_scene


def first_results(cases: Path | None, seed: int, worker: int, *, wider: bool = False) -> Iterator[Example]:
    for chance, scene in _scenes(cases, wider, seed, 2 * wider, worker):
        yield from first_examples(chance, scene, wider=wider)


def corrections(cases: Path | None, seed: int, first: Path, worker: int) -> Iterator[Example]:
    weights = read_weights(first)
    for chance, scene in _scenes(cases, False, seed, 1, worker):
        yield from mending_examples(chance, scene, weights)


def mending_weights(seed: int, example: Example) -> Arrays:
    weights = first_weights(seed, example)
    weights["out bias"][0] = -4.5  # most voxels stay as they are
    return weights


def first_weights(seed: int, example: Example) -> Arrays:
    return fresh_weights(example, np.random.default_rng(seed))


def _scenes(cases: Path | None, wider: bool, *seed: int) -> Iterator[tuple[Chance, Scene]]:
    with notices.sent_to(lambda message: None):
        families = real.load_families(cases) if cases else []
        for number in itertools.count():
            chance = Chance(*seed, number)
            yield chance, draw_scene(chance, families, wider=wider)
