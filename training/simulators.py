"""Processes that play episodes, and hand over their examples in batches, through shared memory."""

import mmap
import multiprocessing
import os
import traceback
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection

import numpy as np
from threadpoolctl import threadpool_limits

from napari_lscut.model.network.layers import Outputs
from training.episodes import Steps, episodes
from training.examples import Example, Layout, example_layout, output_layout
from training.scenes.canvas import Form
from training.scenes.mix import draw_scene
from training.scenes.random import RandomGenerator
from training.scenes.sources import Sources

# The lattices of one simulator, which works on the others while one of its batches waits for the network.
SMALL_LATTICES = ((1, 96, 112), (32, 32, 32), (16, 48, 48), (1, 128, 128), (32, 48, 48), (16, 48, 64))
LARGE_LATTICES = ((1, 144, 160), (48, 48, 64), (16, 80, 96), (1, 192, 208), (32, 64, 64), (32, 48, 48))


class Stream:
    """A batch of episodes on lattices of one `shape`, which go on step by step together."""

    def __init__(self, shape: tuple[int, ...], size: int) -> None:
        self.shape, self.size = shape, size
        self.examples, self.outputs = _shared(example_layout(shape), size), _shared(output_layout(shape), size)
        self.learner, self.simulator = multiprocessing.Pipe()

    def wait(self) -> None:
        """Until the `examples` are ready."""
        self.learner.recv()

    def answer(self) -> None:
        """Once the `outputs` are filled in."""
        self.learner.send(None)


def start_simulator(
    sources: Sources, seed: Sequence[int], shapes: Sequence[tuple[int, ...]], size: int, *, generated: bool = True
) -> list[Stream]:
    """The process ends with this one."""
    streams = [Stream(shape, size) for shape in shapes]
    arguments = (streams, sources, seed, generated)
    multiprocessing.get_context("fork").Process(target=_simulate, args=arguments, daemon=True).start()
    for stream in streams:  # so that waiting for a simulator that has died is an error
        stream.simulator.close()
    return streams


def endless_episodes(rng: RandomGenerator, sources: Sources, shape: tuple[int, ...], generated: bool = True) -> Steps:
    while True:
        is_thick = rng.odds(0.9 if shape[1] > 2 * shape[0] else 0.25 if shape[1] > 1.4 * shape[0] else 0.05)
        form: Form = "flat" if shape[0] == 1 else "thick" if is_thick else "even"
        try:
            yield from episodes(rng, draw_scene(rng, sources, form, generated=generated), shape)
        except (ValueError, IndexError):  # one degenerate scene in thousands must not end a long run
            traceback.print_exc()


def _simulate(streams: list[Stream], sources: Sources, seed: Sequence[int], generated: bool) -> None:
    os.environ["LSCUT_THREADS"] = "1"
    threadpool_limits(1)
    for stream in streams:  # so that waiting for a learner that was killed ends this process
        stream.learner.close()
    rng = RandomGenerator(*seed)
    players = [[endless_episodes(rng, sources, one.shape, generated) for _ in range(one.size)] for one in streams]
    started = False
    with suppress(EOFError, ConnectionError):  # the learner has ended
        while True:
            for stream, own in zip(streams, players, strict=True):
                link: Connection = stream.simulator
                if started:
                    link.recv()
                for number, player in enumerate(own):
                    outputs = Outputs(*(stream.outputs[name][number] for name in Outputs._fields))
                    _store(player.send(outputs) if started else next(player), stream.examples, number)
                link.send(None)
            started = True


def _store(example: Example, batch: Example, number: int) -> None:
    for name, values in example.items():
        batch[name][(number, slice(len(values))) if values.ndim else number] = values


def _shared(layout: Layout, size: int) -> Example:
    return {
        name: np.ndarray((size, *shape), kind, mmap.mmap(-1, size * int(np.prod(shape)) * np.dtype(kind).itemsize))
        for name, (shape, kind) in layout.items()
    }
