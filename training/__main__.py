"""Rebuilds the weights of the learned data term, on two cores."""

import argparse
from functools import partial
from pathlib import Path

from training import stages
from training.descent import Plan, descend

_SHIPPED = Path(__file__).parents[1] / "src" / "napari_lscut" / "model" / "learned"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("cases", type=Path, nargs="?", help="a folder with cases.csv; without it, all is generated")
    parser.add_argument("-o", "--output", type=Path, default=_SHIPPED, help="the folder for the weights")
    parser.add_argument("--rounds", type=int, default=3400, help="each is 32 examples (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    examples = partial(stages.first_results, options.cases, options.seed)
    start = partial(stages.first_weights, options.seed)
    descend(Plan(examples, start, options.rounds, 2.5e-3, 6.5, options.output / "first.npz"))


if __name__ == "__main__":
    main()
