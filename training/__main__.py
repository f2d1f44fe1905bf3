"""Rebuilds the weights of the learned data term, on two cores."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_lscut._support import files
from training import stages
from training.descent import TrainingPlan, descend

_SHIPPED = Path(__file__).parents[1] / "src" / "napari_lscut" / "model" / "learned"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("cases", type=Path, nargs="?", help="a folder with cases.csv; without it, all is generated")
    parser.add_argument("-o", "--output", type=Path, default=_SHIPPED, help="the folder for the weights")
    parser.add_argument(
        "--only", choices=("first", "second", "third", "correction"), help="one network; correction needs the first"
    )
    parser.add_argument("--share", type=float, default=1.0, help="of the rounds that the shipped weights took")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    cases, seed, folder = options.cases, options.seed, files.make_folder(options.output)
    first, results = folder / "first.npz", partial(stages.first_results, cases, seed)
    corrections = partial(stages.corrections, cases, seed, first)
    plans = {
        "first": TrainingPlan(results, partial(stages.first_weights, seed), 3400, 2.5e-3, 6.5, first),
        "second": TrainingPlan(
            partial(results, wider=True),
            partial(stages.first_weights, seed + 1),
            420,
            2.5e-3,
            6.5,
            folder / "second.npz",
        ),
        "third": TrainingPlan(
            partial(stages.first_results, cases, seed + 5),
            partial(stages.first_weights, seed + 5),
            450,
            2.5e-3,
            6,
            folder / "third.npz",
        ),
        "correction": TrainingPlan(
            corrections, partial(stages.correction_weights, seed), 720, 2e-3, 7.5, folder / "correction.npz"
        ),
    }
    for name, plan in plans.items():
        if options.only in (None, name):
            descend(replace(plan, rounds=max(round(plan.rounds * options.share), 1)))


if __name__ == "__main__":
    main()
