import numpy as np
import pytest
from brute_force import every_labelling
from maxflow import fastmin
from scipy.optimize import lsq_linear

import napari_lscut as lscut
from napari_lscut.experiments.contestants import SOLVERS, after_reduction, grid_energy
from napari_lscut.experiments.designs import DESIGNS
from napari_lscut.experiments.problems import contest_problem
from napari_lscut.solver import methods, mincut, moves
from napari_lscut.solver.energy import FREE
from napari_lscut.solver.methods import take_steps
from napari_lscut.solver.priors import is_convex, named_prior
from napari_lscut.solver.reduction import free_graph
from napari_lscut.solver.single_cut import Candidates, cut_between, fitted_graph, two_cheapest


def whole_graph(costs, prior):
    count = costs[..., 0].size
    return free_graph(grid_energy(costs, prior), np.full(count, FREE, np.int16), np.arange(count))


def test_an_edge_gets_its_weighted_least_squares_fit():
    rng, bits, inexact = np.random.default_rng(0), every_labelling(2, 2), 0
    system = np.column_stack([np.ones(4), bits, bits[:, 0] ^ bits[:, 1]])
    for _ in range(40):
        graph = whole_graph(np.zeros((1, 2, 4)), rng.random((4, 4)))
        candidates = two_cheapest(0.2 * rng.random((2, 4), np.float32))
        costs = np.array([graph.of(candidates.read(row)) for row in bits])
        excess = costs @ [1, -1, -1, 1]
        inexact += excess > 0
        rows = np.sqrt(np.exp(np.clip(bits @ candidates.margin / abs(excess / 2), -20, 20)))
        bounds = ([-np.inf] * 3 + [0], np.inf)
        weights = lsq_linear(system * rows[:, None], costs * rows, bounds, method="bvls", tol=1e-14).x
        fitted = fitted_graph(graph, candidates)
        assert [*fitted.bias, *fitted.forward] == pytest.approx(weights[1:], abs=1e-5)
    assert 10 < inexact < 30


@pytest.mark.parametrize("prior", ["linear", "quadratic"])
def test_under_a_convex_prior_the_cut_is_the_best_choice_among_the_candidates(prior):
    rng = np.random.default_rng(0)
    for _ in range(10):
        graph = whole_graph(rng.random((3, 3, 6)), 0.1 * named_prior(prior, 6))
        candidates = two_cheapest(rng.random((9, 6), np.float32))
        least = min(graph.of(candidates.read(bits)) for bits in every_labelling(9, 2))
        assert graph.of(cut_between(graph, candidates)) == pytest.approx(least)


def test_candidates_are_the_two_cheapest():
    scores = np.random.default_rng(0).integers(0, 5, (200, 7)).astype(np.float32)
    found = two_cheapest(scores)
    assert np.array_equal(found.labels, np.sort(scores.argsort(axis=1, kind="stable")[:, :2]))
    assert np.array_equal(found.read(found.margin > 0), scores.argmin(axis=1))


def test_ls_cuts_once(monkeypatch):
    cuts, plain = [], mincut._maxflow
    monkeypatch.setattr(mincut, "_maxflow", lambda graph: cuts.append(graph) or plain(graph))
    lscut.minimize(np.random.default_rng(0).random((20, 20, 16)), method="ls")
    assert len(cuts) == 1


@pytest.mark.parametrize("prior", ["potts", "truncated-linear"])
@pytest.mark.parametrize("k", [4, 16])
def test_the_cut_closes_four_fifths_of_the_gap_and_needs_its_parts(k, prior):
    total = dict.fromkeys(["pooling alone", "α-expansion", "ls", "ls, no cut", "cut alone"], 0)
    for draw in range(3):
        _, costs, table = contest_problem(1, k, prior, draw, 96)
        for name in total:
            found = SOLVERS[name](costs, table) if name in SOLVERS else after_reduction(DESIGNS[name], costs, table)
            total[name] += fastmin.energy_of_grid_labeling(costs, table, found)
    pooled = total["pooling alone"]
    closed = {name: (pooled - energy) / (pooled - total["α-expansion"]) for name, energy in total.items()}
    assert closed["ls"] > 0.8 > max(closed["ls, no cut"], closed["cut alone"])


@pytest.mark.parametrize("name", DESIGNS)
def test_every_design_reads_clear_labels(name):
    truth = np.kron(np.random.default_rng(0).permutation(16).reshape(4, 4) % 8, np.ones((5, 5), int))
    graph = whole_graph(1.0 * (truth[..., None] != np.arange(8)), 0.1 * named_prior("potts", 8))
    assert np.array_equal(DESIGNS[name](graph), truth.ravel())


def test_which_priors_are_convex():
    names = ["potts", "linear", "quadratic", "truncated-linear", "truncated-quadratic"]
    assert [name for name in names if is_convex(0.6 * named_prior(name, 6)[None])] == ["linear", "quadratic"]


def test_after_steps_no_set_of_nodes_gains_by_one():
    rng = np.random.default_rng(0)
    for _ in range(5):
        graph = whole_graph(rng.random((3, 3, 6)), 0.1 * named_prior("quadratic", 6))
        start = rng.integers(6, size=9).astype(np.int16)
        found = take_steps(graph, start, tolerance=0)
        assert graph.of(found) < graph.of(start)
        for step in (1, -1):
            stepped = Candidates(np.column_stack([found, np.clip(found + step, 0, 5)]), None)
            assert min(graph.of(stepped.read(bits)) for bits in every_labelling(9, 2)) >= graph.of(found) - 1e-9


def test_a_loose_quadratic_solve_takes_few_cuts_tells_its_progress_and_ends_near_a_thorough_one(monkeypatch):
    _, costs, _ = contest_problem(0, 9, "potts", 0, 64)
    energy, ends, cuts, plain = grid_energy(costs, 0.05 * named_prior("quadratic", 9)), [], [], mincut._maxflow
    monkeypatch.setattr(mincut, "_maxflow", lambda graph: cuts.append(graph) or plain(graph))
    for tolerance in (0.02, methods.TOLERANCE):
        labels, told = np.full(64**2, FREE, np.int16), []
        methods.solve(energy, labels, "refined", tolerance=tolerance, progress=lambda _, at, told=told: told.append(at))
        ends.append((energy.of(labels), len(cuts)))
        assert 0 <= np.diff([*told, 1]).min() < np.diff([*told, 1]).max() < 0.3
    assert ends[0][0] < 1.03 * ends[1][0]
    assert ends[0][1] < 9 < ends[1][1] - ends[0][1]


def test_single_voxel_moves_end_where_no_voxel_gains():
    rng = np.random.default_rng(0)
    graph, labels = whole_graph(rng.random((4, 5, 4)), rng.random((4, 4))), np.zeros(20, np.int16)
    while moves.conditional_modes(graph, labels):
        pass
    changed = [np.where(np.arange(20) == node, np.int16(label), labels) for node in range(20) for label in range(4)]
    assert min(map(graph.of, changed)) == pytest.approx(graph.of(labels))
