"""The solvers that are compared, each from costs and a prior to labels."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from maxflow import fastmin

from napari_lscut.experiments.designs import Design, cut_alone, pooling_alone
from napari_lscut.solver.energy import FREE, GraphEnergy, GridEnergy
from napari_lscut.solver.links import forward_offsets, link_grid
from napari_lscut.solver.methods import TOLERANCE, lowered
from napari_lscut.solver.minimization import minimize
from napari_lscut.solver.moves import conditional_modes, make_move
from napari_lscut.solver.priors import expansions_are_exact
from napari_lscut.solver.reduction import free_graph, settle

Solver = Callable[[np.ndarray, np.ndarray], np.ndarray | None]


def grid_energy(costs: np.ndarray, prior: np.ndarray) -> GridEnergy:
    table = costs.reshape(-1, len(prior)).astype(np.float32)
    links = link_grid(np.ones(costs.shape[:2], bool), forward_offsets(2), np.ones(2))
    rows = np.arange(len(table), dtype=np.int32)
    return GridEnergy(table, rows, 0 * table[:1], 0 * rows, links.steps, links.weights, prior[None])


def optimum(costs: np.ndarray, prior: np.ndarray) -> float:
    """The least energy of a narrow grid, by dynamic programming over whole rows."""
    states = np.indices((len(prior),) * costs.shape[1]).reshape(costs.shape[1], -1)
    along = prior[states[:-1], states[1:]].sum(axis=0)
    across = sum(prior[np.ix_(column, column)] for column in states)
    best = None
    for row in costs:
        own = along + np.take_along_axis(row, states, axis=1).sum(axis=0)
        best = own if best is None else own + (best[:, None] + across).min(axis=0)
    assert best is not None
    return float(best.min())


def _ours(costs: np.ndarray, prior: np.ndarray, **options: Any) -> np.ndarray:
    return minimize(costs, prior, **options).labels


def after_reduction(design: Design, costs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The reduction of `ls` and `refined`, and then `design` on the voxels that it leaves."""
    energy = grid_energy(costs - costs.min(axis=2, keepdims=True), prior)
    labels = np.full(costs[..., 0].size, FREE, np.int16)
    settle(energy, labels)
    if len(voxels := np.flatnonzero(labels == FREE)):
        labels[voxels] = design(free_graph(energy, labels, voxels))
    return labels.reshape(costs.shape[:2])


def _moves_from_cheapest(graph: GraphEnergy) -> np.ndarray:
    """`refined` without the `ls` start."""
    return lowered(graph, graph.costs.argmin(axis=1).astype(np.int16), TOLERANCE)


def _unreduced(costs: np.ndarray, prior: np.ndarray) -> tuple[GraphEnergy, np.ndarray]:
    count = costs[..., 0].size
    graph = free_graph(grid_energy(costs, prior), np.full(count, FREE, np.int16), np.arange(count))
    return graph, graph.costs.argmin(axis=1).astype(np.int16)


def _icm(costs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    graph, labels = _unreduced(costs, prior)
    while conditional_modes(graph, labels):
        pass
    return labels.reshape(costs.shape[:2])


def _swaps(costs: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Pairs of labels, until none gains. PyMaxflow's own builds the whole grid for each, which takes too long."""
    graph, labels = _unreduced(costs, prior)
    changed, unused = set(range(len(prior))), np.zeros(len(labels))
    while changed:
        pairs = [pair for pair in itertools.combinations(range(len(prior)), 2) if changed.intersection(pair)]
        changed = {label for pair in pairs if make_move(graph, labels, unused, *pair) for label in pair}
    return labels.reshape(costs.shape[:2])


def _expansion(costs: np.ndarray, prior: np.ndarray) -> np.ndarray | None:
    """PyMaxflow's. None for a prior that is no metric, which would hand it negative weights."""
    start = costs.argmin(axis=2).astype(np.int32)  # its own start has only 8 bits
    return fastmin.aexpansion_grid(costs, prior, labels=start) if expansions_are_exact(prior[None]) else None


SOLVERS: dict[str, Solver] = {
    "paper": partial(_ours, method="paper"),
    "paper, no intra-links": partial(_ours, method="paper", intra_links=False),
    "paper, sparse": partial(_ours, method="paper", sparse_links=True),
    "paper, both": partial(_ours, method="paper", intra_links=False, sparse_links=True),
    "pooling alone": partial(after_reduction, pooling_alone),
    "cut alone": partial(after_reduction, cut_alone),
    "ls": partial(_ours, method="ls"),
    "refined": partial(_ours, method="refined"),
    "moves from cheapest": partial(after_reduction, _moves_from_cheapest),
    "α-expansion": _expansion,
    "αβ-swap": _swaps,
    "ICM": _icm,
}
