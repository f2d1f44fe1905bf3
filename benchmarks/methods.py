"""Each method and data term on the cases' usual strokes, and what the parts of the mixture term and of `ls` add."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import peers
import users
from cases import Case, Listed
from running import Found, chosen_cases, each, parser, run
from solvers import PARTS, in_place_of_ls

import napari_lscut as lscut
from napari_lscut.analysis.scoring import mean_dice

MIXTURE = {"appearance": "mixture"}
SETTINGS = {
    "default": {},
    "ls": {"method": "ls"},
    "no smoothing": {"smoothness": 0},
    "Gaussian term": {"appearance": "gaussian"},
    "published term": {"appearance": "published"},
    "paper, by slice": {"method": "paper", "slice_axis": 2},
    "paper": {"method": "paper"},
    "mixture": MIXTURE,
    "no locality": MIXTURE | {"locality": 0},
    "no shares": MIXTURE | {"shares": 0},
    "no bias field": MIXTURE | {"bias": "off"},
    "no borders": MIXTURE | {"smoothness": 0},
    "no contrast": MIXTURE | {"contrast": "none"},
    "default, by slice": {"slice_axis": 2},
    "published term, by slice": {"appearance": "published", "slice_axis": 2},
}


def results(case: Case, seeds: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    for name, settings in SETTINGS.items():
        try:
            yield name, case.segment(seeds, **settings).labels
        except lscut.LscutError as error:  # the published graph of a whole head does not fit
            print(f"{name}: {error}")
    for name in ("pooling alone", "cut alone"):
        with in_place_of_ls(PARTS[name]):
            yield name, case.segment(seeds, method="ls").labels
    yield "nearest Gaussian", peers.gaussian_costs(case, seeds).argmin(axis=-1) + 1
    if peers.HAS_GROWCUT:
        yield "GrowCut", peers.growcut(case, seeds)[0]
    # Its labels are renumbered, its intensities scaled, and its axes flipped and swapped.
    numbers = np.r_[0, np.arange(int(seeds.max()), 0, -1)].astype(seeds.dtype)
    turned = case.changed(
        _turned, image=_turned(case.image * np.float32(3.7) + 100), spacing=np.take(case.spacing, (1, 0, 2))
    )
    yield "default, turned", _turned(numbers[turned.segment(_turned(numbers[seeds])).labels])


def _turned(array: np.ndarray) -> np.ndarray:
    return np.flip(array.swapaxes(0, 1), (0, 1, 2))


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    def measure(case: Case, listed: Listed) -> Iterator[Found]:
        seeds = users.usual_strokes(case, options.draw)
        return ((name, "Dice", mean_dice(labels, case.truth, seeds)) for name, labels in results(case, seeds))

    return each(chosen_cases(options), measure)


if __name__ == "__main__":
    run(main, parser(__doc__), columns="case")
