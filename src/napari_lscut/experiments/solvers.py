"""The comparison that the source lacks: every solver on equal energies."""

import itertools
import time
from functools import cache, partial

import numpy as np
from maxflow import fastmin

from napari_lscut.experiments.contestants import SOLVERS, after_reduction, optimum
from napari_lscut.experiments.designs import DESIGNS
from napari_lscut.experiments.problems import contest_problem, ellipse_problem, make_prior
from napari_lscut.experiments.running import Row, Run, pick
from napari_lscut.solver.priors import named_prior

_PRIORS = ("potts", "truncated-linear", "truncated-quadratic", "random")
_ONE_CUT_SMOOTHNESSES = (0.1, 0.2, 0.4, 0.8)
_ONE_CUT = ("pooling alone", "ls", "refined", "α-expansion")
_GAP_PRIORS = ("potts", "truncated-linear")
_ENDS = ("pooling alone", "α-expansion")


def contest(seed: int, labels: int, prior: str, draw: int, size: int) -> list[Row]:
    problem, costs, table = contest_problem(seed, labels, prior, draw, size)
    _load_kernels()
    rows: list[Row] = []
    for name, solver in SOLVERS.items():
        began = time.perf_counter()
        if (found := solver(costs, table)) is not None:
            seconds, energy = time.perf_counter() - began, float(fastmin.energy_of_grid_labeling(costs, table, found))
            rows.append(
                {
                    "k": labels,
                    "prior": prior,
                    "draw": draw,
                    "solver": name,
                    "energy": energy,
                    "dice": problem.dice(found),
                    "seconds": seconds,
                }
            )
    least = min(row["energy"] for row in rows)
    return [row | {"above best": row["energy"] / least - 1} for row in rows]


def tiny_contest(seed: int, labels: int, prior: str, draw: int) -> list[Row]:
    rng = np.random.default_rng([seed, labels, draw])
    costs, table = rng.random((4, 3, labels)), make_prior(prior, labels, rng)
    least, found = optimum(costs, table), {name: solver(costs, table) for name, solver in SOLVERS.items()}
    return [
        {"k": labels, "prior": prior, "draw": draw, "solver": name}
        | {"above optimum": float(fastmin.energy_of_grid_labeling(costs, table, one)) / least - 1}
        for name, one in found.items()
        if one is not None
    ]


def one_cut_contest(seed: int, labels: int, noise: float, draw: int, size: int) -> list[Row]:
    problem, rows = ellipse_problem(seed, labels, noise, draw, size), []
    for smoothness, name in itertools.product(_ONE_CUT_SMOOTHNESSES, _ONE_CUT):
        costs, table = problem.costs.astype(float), smoothness * named_prior("potts", labels)
        found = SOLVERS[name](costs, table)
        assert found is not None
        measures = {"dice": problem.dice(found), "energy": float(fastmin.energy_of_grid_labeling(costs, table, found))}
        rows.append({"k": labels, "sigma": noise, "draw": draw, "lambda": smoothness, "solver": name} | measures)
    return rows


def reproduce(run: Run) -> list[Row]:
    ks, size = ((2, 8), 32) if run.quick else ((2, 3, 4, 8, 16, 32, 64, 128, 256), 96)
    # αβ-swap is slow for many labels.
    draws = {k: 1 if run.quick or k > 32 else 3 for k in ks}
    tasks = [(k, prior, draw, size) for k in ks for prior in _PRIORS for draw in range(draws[k])]
    rows = run.gather("solvers", contest, tasks)
    tiny = run.gather(
        "solvers-tiny", tiny_contest, itertools.product((2, 3, 4, 8), _PRIORS, range(1 if run.quick else 25))
    )
    few = (3, 6) if run.quick else range(2, 17)
    one_cut = run.gather(
        "solvers-one-cut",
        one_cut_contest,
        itertools.product(few, (0.05, 0.1), range(1 if run.quick else 3), [32 if run.quick else 128]),
    )
    for name, table in (("solvers", rows), ("solvers-tiny", tiny), ("solvers-one-cut", one_cut)):
        run.write(name, table)
    closed = measure_gap(run)
    _draw_contest(run, rows, ks)
    _draw_one_cut(run, one_cut, list(few))
    return [
        {"solver": name}
        | {
            f"% above best, {prior}": _mean(100 * pick(rows, "above best", solver=name, prior=prior))
            for prior in _PRIORS
        }
        | {"Dice, potts": _mean(pick(rows, "dice", solver=name, prior="potts"))}
        | {"seconds, potts": _mean(pick(rows, "seconds", solver=name, prior="potts"))}
        | {"optimal on tiny grids": _mean(pick(tiny, "above optimum", solver=name) < 1e-6)}
        | {"share of the gap closed": closed.get(name, np.nan)}
        for name in SOLVERS
    ]


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan


@cache
def _load_kernels() -> None:
    """So that no solver's first time includes loading."""
    rng = np.random.default_rng(0)
    for solver, labels in itertools.product(SOLVERS.values(), (2, 4)):
        solver(rng.random((6, 6, labels)), make_prior("random", labels, rng))


def _draw_contest(run: Run, rows: list[Row], ks: tuple[int, ...]) -> None:
    with run.figure("solvers", 13, 8) as figure:
        panels = figure.subplots(3, len(_PRIORS), sharex=True, sharey="row")
        for line, measure in zip(panels, ("above best", "dice", "seconds"), strict=True):
            for axes, prior in zip(line, _PRIORS, strict=True):
                for name in SOLVERS:
                    means = [_mean(pick(rows, measure, k=k, prior=prior, solver=name)) for k in ks]
                    style = "--" if name.startswith("paper") else ":" if name.endswith("alone") else "-"
                    axes.plot(ks, means, style, marker=".", label=name)
                axes.set_xscale("log", base=2)
                axes.set_title(prior if measure == "above best" else "")
            line[0].set_ylabel({"above best": "energy above the best found", "dice": "Dice"}.get(measure, measure))
        panels[0, 0].set_yscale("symlog", linthresh=0.01)
        panels[0, 0].set_ylim(bottom=0)
        panels[2, 0].set_yscale("log")
        figure.legend(handles=axes.get_lines(), loc="outside right upper")
        figure.supxlabel("labels k")


def _draw_one_cut(run: Run, rows: list[Row], ks: list[int]) -> None:
    with run.figure("solvers-one-cut", 8, 3.2) as figure:
        for axes, noise in zip(figure.subplots(1, 2, sharey=True), (0.05, 0.1), strict=True):
            for name in _ONE_CUT:
                scores = [
                    pick(rows, "dice", k=k, sigma=noise, solver=name).reshape(-1, len(_ONE_CUT_SMOOTHNESSES))
                    for k in ks
                ]
                axes.plot(ks, np.mean(scores, axis=1).max(axis=1), marker=".", label=name)
            axes.set(title=f"σ = {noise}", xlabel="labels k")
        figure.supylabel("Dice at the best λ")
        axes.legend()


def energies(seed: int, labels: int, prior: str, draw: int, size: int) -> list[Row]:
    _, costs, table = contest_problem(seed, labels, prior, draw, size)
    solvers = {name: SOLVERS[name] for name in _ENDS}
    solvers |= {name: partial(after_reduction, design) for name, design in DESIGNS.items()}
    return [
        {"k": labels, "prior": prior, "draw": draw}
        | {name: float(fastmin.energy_of_grid_labeling(costs, table, f(costs, table))) for name, f in solvers.items()}
    ]


def measure_gap(run: Run) -> dict[str, float]:
    """What a single cut adds: the share that it closes of the energy gap between pooling alone and α-expansion.

    Writes each design's share by prior and k, and returns its mean.
    """
    ks, draws, size = ((8,), 1, 32) if run.quick else ((4, 8, 16, 32, 64), 5, 96)
    rows = run.gather("solvers-gap", energies, itertools.product(ks, _GAP_PRIORS, range(draws), [size]))
    shares: list[Row] = []
    for prior, k in itertools.product(_GAP_PRIORS, ks):
        total = {name: pick(rows, name, k=k, prior=prior).sum() for name in (*_ENDS, *DESIGNS)}
        pooled, expanded = (total[name] for name in _ENDS)
        gap = (pooled - expanded) or np.nan
        shares.append(
            {"prior": prior, "k": k, "gap": gap / expanded} | {name: (pooled - total[name]) / gap for name in DESIGNS}
        )
    run.write("solvers-gap", shares)
    return {name: float(pick(shares, name).mean()) for name in DESIGNS} | dict(zip(_ENDS, (0.0, 1.0), strict=True))
