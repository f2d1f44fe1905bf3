"""How far the least-squares weights miss random costs."""

import numpy as np

from napari_lscut.experiments.running import Row, Run, pick
from napari_lscut.solver import paper


def relative_errors(
    system: np.ndarray, inverse: np.ndarray, source: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """‖(I − AA⁺)B‖ / ‖B‖ for uniform costs, of which row `r` of the system takes number `source[r]`."""
    count = int(source.max()) + 1
    # Rows that share a cost are summed first, so no vector of all the rows is needed.
    folded = np.stack([np.bincount(source, line, count) for line in inverse])
    costs = rng.random((count, draws))
    weights = folded @ costs
    kept = (weights * (system.T @ system @ weights)).sum(axis=0) / (np.bincount(source) @ costs**2)
    return np.sqrt(np.where(1 - kept > 1e-12, 1 - kept, 0))


def fit_errors(seed: int, labels: int, draws: int) -> list[Row]:
    rng, bits, label_of = np.random.default_rng([seed, labels]), paper.bit_count(labels), paper.label_of_code(labels)
    within = relative_errors(paper.voxel_system(bits), paper.voxel_inverse(bits), label_of, draws, rng)
    pairs = (label_of[:, None] * labels + label_of).ravel()
    between = relative_errors(paper.neighbour_system(bits), paper.neighbour_inverse(bits), pairs, draws, rng)
    return [{"k": labels, "e_b": within.mean(), "e_b sd": within.std(), "e_t": between.mean(), "e_t sd": between.std()}]


def reproduce(run: Run) -> list[Row]:
    tasks = [(k, 50) for k in (2, 3, 4, 6, 8, 16, 32)] if run.quick else [(k, 500) for k in range(2, 257)]
    rows = run.gather("fit-error", fit_errors, tasks)
    run.write("fit-error", rows)
    with run.figure("fit-error", 6, 3.5) as figure:
        axes = figure.subplots()
        for name, title in (("e_b", "inside a voxel"), ("e_t", "between neighbours")):
            k, mean, sd = (pick(rows, column) for column in ("k", name, f"{name} sd"))
            axes.plot(k, mean, label=f"{name}, {title}")
            axes.fill_between(k, mean - sd, mean + sd, alpha=0.25)
        axes.axhline(0.5, color="k", linestyle=":", label="the published limit")
        axes.set_xscale("log", base=2)
        axes.set(xlabel="labels k", ylabel="relative error, mean ± sd")
        axes.legend()
    return [row for row in rows if row["k"] & (row["k"] - 1) == 0]
