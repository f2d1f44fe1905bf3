"""Rebuilds the weights of the learned data term."""

import argparse
import os
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from napari_lscut.model.network.features import feature_names
from napari_lscut.model.network.inference import NumpyNetwork
from training import fitting
from training.batches import Batch, collate
from training.episodes import endless_examples
from training.loss import voxel_scores
from training.scenes.random import RandomGenerator
from training.scenes.sources import load_sources
from training.torch_network import TorchNetwork
from training.workers import Batches, Player

_ROOT = Path(__file__).parents[1]
_SHIPPED = _ROOT / "src" / "napari_lscut" / "model" / "network" / "weights.npz"
# The options that decide the weights, with the values that the shipped ones had.
_RECIPE = {
    "seed": (0, "of the scenes, the gestures and the first weights"),
    "rounds": (5400, "how many batches to make"),
    "batch": (32, "how many examples are in a batch"),
    "uses": (6, "how often each batch is learned from"),
    "rate": (0.002, "the highest learning rate"),
    "workers": (15, "processes that make batches, each of which wants a core and 3 GB"),
}
_ROUNDS_TO_FOLLOW, _ROUNDS_TO_CHECKPOINT = 10, 100


def main() -> None:
    options, started = _options(), time.monotonic()
    os.environ["LSCUT_THREADS"] = "1"
    threadpool_limits(1, "blas")
    torch.backends.cuda.matmul.allow_tf32 = True
    sources, held_out = load_sources(options.corpus, options.cases)
    device = torch.device("cuda" if torch.cuda.is_available() else "cpu")
    network = TorchNetwork(options.seed, device)
    first = next(endless_examples(RandomGenerator(0), sources, NumpyNetwork({})))
    voxel_scores(network, collate([first]).to(device))  # which makes its weights
    learner = fitting.Learner(network)
    done = learner.restore(options.checkpoint) if options.checkpoint and options.checkpoint.exists() else 0
    player, plan = Player(network), fitting.Plan(options.rounds, options.uses, options.rate)
    batches = Batches((options.seed, done), options.batch, sources, player).made_by(options.workers, device)
    validation: Iterator[Batch] = iter(())
    if held_out.scans:
        validation = Batches((done,), options.batch, held_out, player, generated=False).made_by(1, device)
    for number in fitting.fit(learner, plan, batches, validation, done):
        is_late = time.monotonic() > started + 60 * options.minutes and number < plan.rounds
        if number % _ROUNDS_TO_FOLLOW == 0:
            player.follow(network)
        if options.checkpoint and (is_late or number % _ROUNDS_TO_CHECKPOINT == 0):
            learner.save(options.checkpoint, number)
        if is_late:
            print(f"Stopped after round {number} of {plan.rounds}. The same command goes on from the checkpoint.")
            return
    _write_weights(options, network)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--corpus", type=Path, help="a folder with corpus.csv")
    parser.add_argument("--cases", type=Path, help="a folder with cases.csv; without either, all scenes are generated")
    parser.add_argument("-o", "--output", type=Path, default=_SHIPPED, help="the file for the weights")
    for name, (default, meaning) in _RECIPE.items():
        parser.add_argument(f"--{name}", type=type(default), default=default, help=f"{meaning} (%(default)s)")
    parser.add_argument("--checkpoint", type=Path, help="a file that keeps the run, and from which it goes on")
    parser.add_argument("--minutes", type=float, default=np.inf, help="stop at a checkpoint after this long")
    parser.add_argument("--commit", help="the commit to name in the weights, if this is no git checkout")
    options = parser.parse_args()
    if options.minutes < np.inf and not options.checkpoint:
        parser.error("--minutes needs a --checkpoint, or the work would be lost")
    describe = ["git", "describe", "--always", "--dirty"]
    options.commit = options.commit or subprocess.check_output(describe, cwd=_ROOT, text=True).strip()
    return options


def _write_weights(options: argparse.Namespace, network: TorchNetwork) -> None:
    folders = [f"--{name} {name.upper()}" for name in ("corpus", "cases") if getattr(options, name)]
    command = " ".join(["python -m training", *folders, *(f"--{name} {getattr(options, name)}" for name in _RECIPE)])
    weights = {name: values.astype(np.float16) for name, values in network.exported().items()}
    with options.output.open("wb") as file:
        np.savez(file, command=command, commit=options.commit, features=feature_names(), **weights)


if __name__ == "__main__":
    main()
