"""The seven first cases: each method beside the peers, and what the mixture term's ingredients add."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from cases import SEVEN, Case, begin_table, gaussian_costs, growcut, parser, show

import napari_lscut as lscut

TOOLS: dict[str, Callable[[Case, np.ndarray], np.ndarray]] = {
    "refined": lambda case, seeds: case.segment(seeds).labels,
    "ls": lambda case, seeds: case.segment(seeds, method="ls").labels,
    "mixture": lambda case, seeds: case.segment(seeds, appearance="mixture").labels,
    "paper": lambda case, seeds: _paper(case, seeds),
    "GrowCut": lambda case, seeds: growcut(case, seeds)[0],
    "nearest Gaussian": lambda case, seeds: gaussian_costs(case.image, seeds).argmin(axis=-1) + 1,
}
WITHOUT = {
    "one Gaussian": {"appearance": "gaussian"},
    "no locality": {"locality": 0},
    "no shares": {"shares": 0},
    "no bias field": {"bias": "off"},
    "no smoothness": {"smoothness": 0},
    "no contrast": {"contrast": "none"},
}


def _paper(case: Case, seeds: np.ndarray) -> np.ndarray:
    """Slice by slice where the 3D graph is too large."""
    try:
        return case.segment(seeds, method="paper").labels
    except lscut.LscutError:
        return case.segment(seeds, method="paper", slice_axis=2).labels


def main() -> None:
    folder = parser(__doc__).parse_args().cases
    cases = [Case.load(folder / name) for name in SEVEN]
    begin_table("Given strokes", ["case", *TOOLS, "largest change when turned"])
    for case in cases:
        show(
            case.name,
            *(case.dice(tool(case, case.seeds)) for tool in TOOLS.values()),
            f"{_largest_change(case, case.segment()):.4f}",
        )

    begin_table("The mixture term, when one ingredient is left out", ["case", *WITHOUT])
    for case in cases:
        scores = [case.dice(case.segment(**{"appearance": "mixture"} | off).labels) for off in ({}, *WITHOUT.values())]
        show(case.name, *(f"{score - scores[0]:+.3f}" for score in scores[1:]))


def _largest_change(case: Case, result: lscut.Result) -> float:
    """Under renumbering, scaling, flipping and transposing."""
    reverse = np.r_[0, np.arange(int(case.seeds.max()), 0, -1)].astype(np.uint8)
    scores = [case.dice(reverse[case.segment(reverse[case.seeds]).labels])]
    scores.append(case.dice(replace(case, image=case.image * np.float32(3.7) + 100).segment().labels))
    for order, flipped in (((0, 1, 2), (0, 1, 2)), ((2, 0, 1), ()), ((1, 0, 2), (2,))):
        arrays = (case.image, case.seeds, case.truth, case.mask)
        moved = [None if a is None else np.flip(a.transpose(*order, *range(3, a.ndim)), flipped) for a in arrays]
        turned = Case(case.name, *moved, tuple(case.spacing[axis] for axis in order))
        scores.append(turned.dice(turned.segment().labels))
    return float(np.abs(np.subtract(scores, case.dice(result.labels))).max())


if __name__ == "__main__":
    main()
