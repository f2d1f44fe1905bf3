"""What each network is fitted on, and where it starts."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_lscut._support import notices
from training.examples import Example, first_examples
from training.optimiser import Arrays, fresh_weights
from training.scenes import real
from training.scenes.canvas import Scene
from training.scenes.chance import Chance
from training.scenes.mix import draw_scene


def first_results(cases: Path | None, seed: int, worker: int) -> Iterator[Example]:
    for chance, scene in _scenes(cases, seed, 0, worker):
        yield from first_examples(chance, scene)


def first_weights(seed: int, example: Example) -> Arrays:
    return fresh_weights(example, np.random.default_rng(seed))


def _scenes(cases: Path | None, *seed: int) -> Iterator[tuple[Chance, Scene]]:
    with notices.sent_to(lambda message: None):
        families = real.load_families(cases) if cases else []
        for number in itertools.count():
            chance = Chance(*seed, number)
            yield chance, draw_scene(chance, families)
