"""Rebuilds the weights of the learned data term."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import distributed

from napari_lscut.model.network.features import feature_names
from napari_lscut.model.network.inference import NumpyNetwork
from training import fitting
from training.episodes import endless_examples
from training.loss import voxel_scores
from training.scenes.random import RandomGenerator
from training.scenes.sources import Sources, load_sources
from training.torch_network import TorchNetwork

_ROOT = Path(__file__).parents[1]
_SHIPPED = _ROOT / "src" / "napari_lscut" / "model" / "network" / "weights.npz"
# The options that decide the weights, with the values that the shipped ones had.
_RECIPE = {
    "seed": (0, "of the scenes, the gestures and the first weights"),
    "rounds": ([3500, 1000], "how many rounds of steps to take, in each cycle"),
    "workers": (2, "processes, each of which needs a core and 5 GB"),
    "uses": (4.0, "how often each example is learned from"),
    "rate": (0.0025, "the highest learning rate"),
}
_ROUNDS_TO_CHECKPOINT = 50


def main() -> None:
    options = _options()
    os.environ["LSCUT_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        given = (options, *load_sources(options.corpus, options.cases), Path(folder, "meeting"))
        torch.multiprocessing.start_processes(_work, given, options.workers, start_method="fork")


def _work(worker: int, options: argparse.Namespace, sources: Sources, held_out: Sources, meeting: Path) -> None:
    stop = time.monotonic() + 60 * options.minutes
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    threadpool_limits(1)
    distributed.init_process_group("gloo", meeting.as_uri(), rank=worker, world_size=options.workers)
    network, weights = TorchNetwork(options.seed), dict[str, np.ndarray]()
    player = NumpyNetwork(weights)
    voxel_scores(network, next(endless_examples(RandomGenerator(0), sources, player)))  # which makes its weights
    weights.update(network.exported())
    learner, done = fitting.Learner(network), 0
    if options.checkpoint and options.checkpoint.exists():
        learner.restore(checkpoint := torch.load(options.checkpoint))
        done = checkpoint["done"]
    elif options.after:
        network.load(earlier := np.load(options.after))
        done = _rounds_of(earlier, options)
    examples = endless_examples(RandomGenerator(options.seed, done, worker), sources, player)
    validation = endless_examples(RandomGenerator(worker), held_out, player, generated=False)
    plan = fitting.Plan(options.rounds, options.uses, options.rate)
    for done in fitting.fit(learner, plan, examples, validation if held_out.scans else iter(()), done):  # noqa: B020
        distributed.broadcast(is_late := torch.tensor(time.monotonic() > stop and done < plan.rounds), 0)
        if options.checkpoint and not worker and (is_late or done % _ROUNDS_TO_CHECKPOINT == 0):
            learner.save(options.checkpoint, done)
        if is_late:
            break
    if worker == 0 and done < plan.rounds:
        print(f"Stopped after round {done} of {plan.rounds}. The same command goes on from the checkpoint.")
    elif worker == 0:
        _write_weights(options, network)
    distributed.destroy_process_group()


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
