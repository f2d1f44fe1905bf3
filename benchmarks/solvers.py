"""`minimize` beside PyMaxflow's α-expansion, on equal energies."""

import cProfile
import pstats
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from cases import Case, begin_table, gaussian_costs, parser, show, timed
from maxflow import fastmin
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.experiments.phantoms import ellipses


def median_time(work: Callable[[], object]) -> float:
    return float(np.median([timed(work)[1] for _ in range(3)]))


def seconds_in_cuts(work: Callable[[], object]) -> float:
    profiler = cProfile.Profile()
    profiler.runcall(work)
    return pstats.Stats(profiler).get_stats_profile().func_profiles["minimum_cut"].cumtime


def against_expansion(case: Case) -> None:
    box = ndimage.find_objects(case.mask.view(np.uint8))[0]
    costs = gaussian_costs(case.image, case.seeds)[box].astype(float)
    costs = np.ascontiguousarray((costs - costs.min(axis=-1, keepdims=True)) * case.mask[box][..., None])
    prior = 0.5 * (1 - np.eye(costs.shape[-1]))
    labels, theirs = timed(lambda: fastmin.aexpansion_grid(costs, prior))
    reference = fastmin.energy_of_grid_labeling(costs, prior, labels)
    begin_table(f"minimize on the costs of {case.name}", ["solver", "seconds", "times faster", "energy above"])
    show("aexpansion_grid", f"{theirs:.2f}", 1, 0)
    for method in ("refined", "ls"):
        solve = partial(lscut.minimize, costs, prior, method=method)
        energy, ours = fastmin.energy_of_grid_labeling(costs, prior, solve().labels), median_time(solve)
        show(method, f"{ours:.2f}", f"{theirs / ours:.0f}", f"{energy / reference - 1:+.3%}")


def growth_with_labels() -> None:
    """Noise is a fixed share of the step between grey levels, so that about as many pixels are in doubt for each k."""
    begin_table("ls on 512×512 ellipses", ["k", "bit planes", "cuts s", "cuts s a plane", "all of minimize s"])
    for labels in (4, 8, 16, 32, 64):
        noise = 0.6 / (labels - 1)
        image, truth = ellipses(labels, noise, np.random.default_rng(0), 512)
        costs = -np.expm1(
            -(((image[..., None] - ndimage.mean(image, truth, np.arange(1, labels + 1))) / noise) ** 2) / 2
        )
        solve = partial(lscut.minimize, costs, smoothness=0.4, method="ls")
        cuts = float(np.median([seconds_in_cuts(solve) for _ in range(3)]))
        planes = int(np.log2(labels)) + 1
        show(labels, planes, cuts, cuts / planes, median_time(solve))


def compare_solvers(folder: Path) -> None:
    """Prints the tables. `folder` holds the cases."""
    against_expansion(Case.load(folder / "brainweb-noisy"))
    growth_with_labels()


if __name__ == "__main__":
    compare_solvers(parser(__doc__).parse_args().cases)
