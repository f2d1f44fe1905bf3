"""What a single cut adds: the share that it closes of the energy gap between pooling alone and α-expansion."""

import itertools
from functools import partial

import numpy as np
from maxflow import fastmin

from napari_lscut.experiments.contestants import SOLVERS, after_reduction
from napari_lscut.experiments.designs import DESIGNS
from napari_lscut.experiments.problems import contest_problem
from napari_lscut.experiments.running import Row, Run, pick

_PRIORS = ("potts", "truncated-linear")
_ENDS = ("pooling alone", "α-expansion")


def energies(seed: int, labels: int, prior: str, draw: int, size: int) -> list[Row]:
    _, costs, table = contest_problem(seed, labels, prior, draw, size)
    solvers = {name: SOLVERS[name] for name in _ENDS}
    solvers |= {name: partial(after_reduction, design) for name, design in DESIGNS.items()}
    return [
        {"k": labels, "prior": prior, "draw": draw}
        | {name: float(fastmin.energy_of_grid_labeling(costs, table, f(costs, table))) for name, f in solvers.items()}
    ]


def measure_gap(run: Run) -> dict[str, float]:
    """Writes each design's share by prior and k, and returns its mean."""
    ks, draws, size = ((8,), 1, 32) if run.quick else ((4, 8, 16, 32, 64), 5, 96)
    rows = run.gather("solvers-gap", energies, itertools.product(ks, _PRIORS, range(draws), [size]))
    shares: list[Row] = []
    for prior, k in itertools.product(_PRIORS, ks):
        total = {name: pick(rows, name, k=k, prior=prior).sum() for name in (*_ENDS, *DESIGNS)}
        pooled, expanded = (total[name] for name in _ENDS)
        gap = (pooled - expanded) or np.nan
        shares.append(
            {"prior": prior, "k": k, "gap": gap / expanded} | {name: (pooled - total[name]) / gap for name in DESIGNS}
        )
    run.write("solvers-gap", shares)
    return {name: float(pick(shares, name).mean()) for name in DESIGNS} | dict(zip(_ENDS, (0.0, 1.0), strict=True))
