"""What each network is fitted on, and where it starts."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_lscut._support import notices
from training.corrections import mending_examples
from training.examples import Example, first_examples
from training.optimiser import Arrays, fresh_weights
from training.scenes import real
from training.scenes.canvas import Scene
from training.scenes.chance import Chance
from training.scenes.mix import draw_scene


def first_results(cases: Path | None, seed: int, worker: int) -> Iterator[Example]:
    for chance, scene in _scenes(cases, seed, 0, worker):
        yield from first_examples(chance, scene)


def corrections(cases: Path | None, seed: int, first: Path, worker: int) -> Iterator[Example]:
    with np.load(first) as stored:
        weights = {name: stored[name].astype(np.float32) for name in stored.files}
    for chance, scene in _scenes(cases, seed, 1, worker):
        yield from mending_examples(chance, scene, weights)


def mending_weights(seed: int, example: Example) -> Arrays:
    weights = first_weights(seed, example)
    weights["out bias"][0] = -4.5  # most voxels stay as they are
    return weights


def first_weights(seed: int, example: Example) -> Arrays:
    return fresh_weights(example, np.random.default_rng(seed))


def _scenes(cases: Path | None, *seed: int) -> Iterator[tuple[Chance, Scene]]:
    with notices.sent_to(lambda message: None):
        families = real.load_families(cases) if cases else []
        for number in itertools.count():
            chance = Chance(*seed, number)
            yield chance, draw_scene(chance, families)
