"""Rebuilds the weights of the learned data term."""

import argparse
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from napari_lscut._support.compiled import thread_count
from napari_lscut.model.network.features import feature_names
from training import fitting
from training.learner import Learner
from training.scenes.sources import load_sources
from training.simulators import LARGE_LATTICES, SMALL_LATTICES, start_simulator
from training.torch_network import TorchNetwork, quickest_kind

_ROOT = Path(__file__).parents[1]
_SHIPPED = _ROOT / "src" / "napari_lscut" / "model" / "network" / "weights.npz"
# The options that decide the weights, with the values that the shipped ones had.
_RECIPE = {
    "seed": (0, "of the scenes, the gestures and the first weights"),
    "rounds": ([2900, 3900, 1500], "how many fresh batches to learn from, in each cycle"),
    "replays": (1, "how many earlier batches follow each fresh one"),
    "batch": (12, "examples in a batch"),
    "simulators": (1, "processes that make examples"),
    "rate": (0.02, "the highest learning rate"),
    "large": (0.12, "the share of the rounds, at the end, that has large lattices"),
}
_ROUNDS_TO_CHECKPOINT = 100


def main() -> None:
    options = _options()
    stop = time.monotonic() + 60 * options.minutes
    resumes = options.checkpoint and options.checkpoint.exists()
    checkpoint = torch.load(options.checkpoint) if resumes else None
    earlier = np.load(options.after) if options.after and not checkpoint else None
    done = checkpoint["done"] if checkpoint else _rounds_of(earlier, options) if earlier else 0
    sources, held_out = load_sources(options.corpus, options.cases)
    seed, size = (options.seed, done), options.batch
    small, large = (
        [start_simulator(sources, (*seed, stage, number), shapes, size) for number in range(options.simulators)]
        for stage, shapes in enumerate((SMALL_LATTICES, LARGE_LATTICES))
    )
    shapes = SMALL_LATTICES[3:5]
    validation = start_simulator(held_out, (*seed, 2, 0), shapes, size, generated=False) if held_out.scans else []
    torch.set_num_threads(1)
    learner = Learner(TorchNetwork(options.seed, quickest_kind()), thread_count())
    if checkpoint:
        fitting.restore(learner, checkpoint)
    elif earlier:
        learner.network.load(earlier)
    plan = fitting.Plan(options.rounds, options.replays, options.rate, options.seed, options.large)
    streams = [[stream for turn in zip(*stage, strict=True) for stream in turn] for stage in (small, large)]
    for done in fitting.fit(learner, plan, streams[0], streams[1], validation, done):  # noqa: B020
        is_late = time.monotonic() > stop and done < plan.rounds
        if options.checkpoint and (is_late or done % _ROUNDS_TO_CHECKPOINT == 0):
            fitting.save_checkpoint(options.checkpoint, learner, done)
        if is_late:
            print(f"Stopped after round {done} of {plan.rounds}. The same command goes on from the checkpoint.")
            return
    _write_weights(options, learner.network)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--corpus", type=Path, help="a folder with corpus.csv")
    parser.add_argument("--cases", type=Path, help="a folder with cases.csv; without either, all scenes are generated")
    parser.add_argument("-o", "--output", type=Path, default=_SHIPPED, help="the file for the weights")
    for name, (default, meaning) in _RECIPE.items():
        kind: dict[str, Any] = {"type": int, "nargs": "+"} if name == "rounds" else {"type": type(default)}
        parser.add_argument(f"--{name}", default=default, help=f"{meaning} (%(default)s)", **kind)
    parser.add_argument("--after", type=Path, help="the weights that this command's first cycles gave, to go on from")
    parser.add_argument("--checkpoint", type=Path, help="a file that keeps the run, and from which it goes on")
    parser.add_argument("--minutes", type=float, default=np.inf, help="stop at a checkpoint after this long")
    parser.add_argument("--commit", help="the commit to name in the weights, if this is no git checkout")
    options = parser.parse_args()
    if options.minutes < np.inf and not options.checkpoint:
        parser.error("--minutes needs a --checkpoint, or the work would be lost")
    describe = ["git", "describe", "--always", "--dirty"]
    options.commit = options.commit or subprocess.check_output(describe, cwd=_ROOT, text=True).strip()
    return options


def _command(options: argparse.Namespace, cycles: list[int]) -> str:
    values = {name: getattr(options, name) for name in _RECIPE} | {"rounds": " ".join(map(str, cycles))}
    folders = [f"--{name} {name.upper()}" for name in ("corpus", "cases") if getattr(options, name)]
    return " ".join(["python -m training", *folders, *(f"--{name} {value}" for name, value in values.items())])


def _rounds_of(earlier: Any, options: argparse.Namespace) -> int:
    for count in range(1, len(options.rounds)):
        if earlier["command"] == _command(options, options.rounds[:count]):
            return sum(options.rounds[:count])
    raise SystemExit(
        f"{options.after} came from “{earlier['command']}”. Give the same, with a further cycle in --rounds."
    )


def _write_weights(options: argparse.Namespace, network: TorchNetwork) -> None:
    command = _command(options, options.rounds)
    commit = f"{np.load(options.after)['commit']}, {options.commit}" if options.after else options.commit
    weights = {name: values.astype(np.float16) for name, values in network.exported().items()}
    with options.output.open("wb") as file:
        np.savez(file, command=command, commit=commit, features=feature_names(), **weights)


if __name__ == "__main__":
    main()
