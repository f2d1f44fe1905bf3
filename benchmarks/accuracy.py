"""Mean Dice of each method and of the peers, on the given strokes and on three new draws."""

from collections.abc import Callable

import numpy as np
from cases import Case, begin_table, gaussian_costs, growcut, load_cases, parser, scribbler, show

import napari_lscut as lscut

DRAWS = (1, 2, 3)
TOOLS: dict[str, Callable[[Case, np.ndarray], np.ndarray]] = {
    "refined": lambda case, seeds: case.segment(seeds).labels,
    "ls": lambda case, seeds: case.segment(seeds, method="ls").labels,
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
    cases, scribble = list(load_cases(folder)), scribbler(folder)
    begin_table("Given strokes", ["case", *TOOLS])
    for case in cases:
        show(case.name, *(case.dice(tool(case, case.seeds)) for tool in TOOLS.values()))

    begin_table("Three new draws", ["case", *TOOLS, "least lead over a peer"])
    for case in cases:
        draws = [scribble(case.truth, seed) for seed in DRAWS]
        scores = np.array([[case.dice(tool(case, seeds), seeds) for tool in TOOLS.values()] for seeds in draws])
        show(case.name, *scores.mean(axis=0), f"{(scores[:, 0] - scores[:, -2:].max(axis=1)).min():+.3f}")

    begin_table("Change when one ingredient is left out", ["case", *WITHOUT])
    for case in cases:
        whole = case.dice(case.segment().labels)
        show(case.name, *(f"{case.dice(case.segment(**off).labels) - whole:+.3f}" for off in WITHOUT.values()))
    _choices(cases)


def _choices(cases: list[Case]) -> None:
    columns = ["smoothness", "locality", "bias", "errors in the least certain tenth", "largest change when turned"]
    begin_table("What was chosen, uncertainty, and invariance", ["case", *columns])
    for case in cases:
        result = case.segment()
        chosen = [str(result.settings[name]) for name in columns[:3]]
        show(case.name, *chosen, f"{_errors_caught(case, result):.0%}", f"{_largest_change(case, result):.4f}")


def _errors_caught(case: Case, result: lscut.Result) -> float:
    scored = (case.truth > 0) & (case.seeds == 0)
    wrong = (result.labels != case.truth)[scored][np.argsort(-result.uncertainty[scored], kind="stable")]
    return float(wrong[: len(wrong) // 10].sum() / wrong.sum())


def _largest_change(case: Case, result: lscut.Result) -> float:
    """Under renumbering, flipping and transposing."""
    reverse = np.r_[0, np.arange(int(case.seeds.max()), 0, -1)].astype(np.uint8)
    scores = [case.dice(reverse[case.segment(reverse[case.seeds]).labels])]
    for order, flipped in (((0, 1, 2), (0, 1, 2)), ((2, 0, 1), ()), ((1, 0, 2), (2,))):
        arrays = (case.image, case.seeds, case.truth, case.mask)
        moved = [None if a is None else np.flip(a.transpose(*order, *range(3, a.ndim)), flipped) for a in arrays]
        turned = Case(case.name, *moved, tuple(case.spacing[axis] for axis in order))
        scores.append(turned.dice(turned.segment().labels))
    return float(np.abs(np.subtract(scores, case.dice(result.labels))).max())


if __name__ == "__main__":
    main()
