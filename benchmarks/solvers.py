"""`minimize` beside PyMaxflow's α-expansion on equal energies, and what the prior does to `segment`."""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import users
from cases import Case, Listed
from maxflow import fastmin
from peers import gaussian_costs
from running import Found, Outcome, chosen_cases, each, parser, run

import napari_lscut as lscut
from napari_lscut.experiments import designs
from napari_lscut.solver import methods

PARTS = {"ls": methods.single_cut, "cut alone": designs.cut_alone, "pooling alone": designs.pooling_alone}
# Of a larger case every second voxel is taken, or the peer would take minutes.
_MOST_VOXELS = 4_000_000


def on_the_clock(work: Callable[[], Outcome]) -> tuple[Outcome, float]:
    """Seconds of all threads together, since the peer has only one."""
    began = time.process_time()
    return work(), time.process_time() - began


def in_place_of_ls(design: designs.Design) -> AbstractContextManager[object]:
    return mock.patch.object(methods, "single_cut", lambda graph, progress: design(graph))


def against_expansion(case: Case, seeds: np.ndarray) -> Iterator[Found]:
    """Potts at 0.5 on Gaussian costs, which are 0 outside the case's mask if it has one. No solver gets the mask."""
    costs, inside = gaussian_costs(case, seeds).astype(float), 1 if case.mask is None else case.mask
    costs = (costs - costs.min(axis=-1, keepdims=True)) * np.expand_dims(inside, -1)
    prior = 0.5 * (1 - np.eye(costs.shape[-1]))
    lscut.minimize(costs[::8, ::8, ::8], prior)  # loads the compiled kernels
    results = {
        "α-expansion": on_the_clock(lambda: fastmin.aexpansion_grid(costs, prior)),
        "refined": on_the_clock(lambda: lscut.minimize(costs, prior).labels),
    }
    for name, design in PARTS.items():
        with in_place_of_ls(design):
            results[name] = on_the_clock(lambda: lscut.minimize(costs, prior, method="ls").labels)
    reference, theirs = (
        fastmin.energy_of_grid_labeling(costs, prior, results["α-expansion"][0]),
        results["α-expansion"][1],
    )
    for name, (labels, seconds) in results.items():
        yield name, "CPU seconds", seconds
        yield name, "times faster", theirs / seconds
        yield name, "energy above, %", 100 * (fastmin.energy_of_grid_labeling(costs, prior, labels) / reference - 1)
        yield name, "Dice", case.dice((labels + 1) * inside, seeds)


def priors(case: Case, seeds: np.ndarray) -> Iterator[Found]:
    case.segment(seeds)
    for prior in ("potts", "truncated-linear", "linear", "quadratic"):
        result, seconds = on_the_clock(partial(case.segment, seeds, prior=prior))
        yield from ((prior, "CPU seconds", seconds), (prior, "Dice", case.dice(result.labels, seeds)))


def main(options: Namespace) -> Iterator[tuple[Listed, Found]]:
    def measure(case: Case, listed: Listed) -> Iterator[Found]:
        case = replace(case, seeds=users.usual_strokes(case, options.draw)).within_mask()
        if case.truth.size > _MOST_VOXELS:
            case = case.changed(lambda array: array[::2, ::2, ::2].copy(), spacing=tuple(2 * np.array(case.spacing)))
        yield from against_expansion(case, case.seeds)
        yield from priors(case, case.seeds)

    return each(chosen_cases(options), measure)


if __name__ == "__main__":
    run(main, parser(__doc__), rows="case tool")
