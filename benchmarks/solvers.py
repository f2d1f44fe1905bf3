"""`minimize` beside PyMaxflow's α-expansion on equal energies, and what the cut and the prior do to `segment`."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar
from unittest import mock

import numpy as np
from cases import SEVEN, Case, begin_table, gaussian_costs, parser, show
from maxflow import fastmin
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.experiments import designs
from napari_lscut.solver import methods

Outcome = TypeVar("Outcome")

PARTS = {"pooling alone": designs.pooling_alone, "cut alone": designs.cut_alone, "ls": methods.single_cut}


def on_the_clock(work: Callable[[], Outcome]) -> tuple[Outcome, float]:
    """Seconds of all threads together, since the peer has only one."""
    began = time.process_time()
    return work(), time.process_time() - began


def in_place_of_ls(design: designs.Design) -> AbstractContextManager[object]:
    return mock.patch.object(methods, "single_cut", lambda graph, progress: design(graph))


def cropped(case: Case, part: tuple[slice, ...]) -> Case:
    arrays = {name: getattr(case, name) for name in ("image", "seeds", "truth", "mask")}
    spacing = tuple(size * (side.step or 1) for size, side in zip(case.spacing, part, strict=True))
    return replace(case, spacing=spacing, **{name: a[part].copy() for name, a in arrays.items() if a is not None})


def halved(case: Case) -> Case:
    return cropped(case, np.s_[::2, ::2, ::2])


def against_expansion(title: str, case: Case) -> None:
    """Potts at 0.5 on Gaussian costs, which are 0 outside the case's mask if it has one. No solver gets the mask."""
    costs = gaussian_costs(case.image, case.seeds).astype(float)
    costs -= costs.min(axis=-1, keepdims=True)
    costs *= 1 if case.mask is None else case.mask[..., None]
    prior = 0.5 * (1 - np.eye(costs.shape[-1]))
    lscut.minimize(costs[::8, ::8, ::8], prior)  # loads the compiled kernels
    begin_table(
        f"{title}: {case.truth.size:,} voxels, {len(prior)} labels",
        ["solver", "CPU seconds", "times faster", "energy above", "Dice"],
    )
    labels, theirs = on_the_clock(lambda: fastmin.aexpansion_grid(costs, prior))
    reference = fastmin.energy_of_grid_labeling(costs, prior, labels)

    def report(name: str, labels: np.ndarray, seconds: float) -> None:
        above = fastmin.energy_of_grid_labeling(costs, prior, labels) / reference - 1
        dice = case.dice((labels + 1) * (1 if case.mask is None else case.mask))
        show(name, f"{seconds:.2f}", f"{theirs / seconds:.1f}", f"{above:+.3%}", dice)

    report("α-expansion", labels, theirs)
    report("refined", *on_the_clock(lambda: lscut.minimize(costs, prior).labels))
    for name, design in reversed(PARTS.items()):
        with in_place_of_ls(design):
            report(name, *on_the_clock(lambda: lscut.minimize(costs, prior, method="ls").labels))


def parts_in_segment(folder: Path) -> None:
    begin_table("Dice of segment", ["case", "no smoothing", *PARTS, "refined"])
    for case in (Case.load(folder / name) for name in SEVEN):
        found = [case.segment(smoothness=0)]
        for design in PARTS.values():
            with in_place_of_ls(design):
                found.append(case.segment(method="ls"))
        show(case.name, *(f"{case.dice(result.labels):.4f}" for result in [*found, case.segment()]))


def priors_in_segment(case: Case) -> None:
    begin_table(f"segment on {case.name} at half size", ["prior", "CPU seconds", "times the default's", "Dice"])
    default = None
    for prior in ("potts", "truncated-linear", "linear", "quadratic"):
        results, times = zip(*(on_the_clock(partial(case.segment, prior=prior)) for _ in range(3)), strict=True)
        default = default or np.median(times)
        show(prior, f"{np.median(times):.2f}", f"{np.median(times) / default:.1f}", case.dice(results[0].labels))


def compare_solvers(folder: Path) -> None:
    """Prints the tables of `minimize`. `folder` holds the cases."""
    brain = Case.load(folder / "brainweb-noisy")
    against_expansion("The box of brainweb-noisy", cropped(brain, ndimage.find_objects(brain.mask.view(np.uint8))[0]))
    against_expansion("brainweb-head at half size", halved(Case.load(folder / "brainweb-head")))


def main() -> None:
    folder = parser(__doc__).parse_args().cases
    compare_solvers(folder)
    parts_in_segment(folder)
    priors_in_segment(halved(Case.load(folder / "brainweb-head")))


if __name__ == "__main__":
    main()
