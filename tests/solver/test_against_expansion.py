import numpy as np
import pytest
from brute_force import optimum
from maxflow import fastmin

import napari_lscut as lscut
from napari_lscut.experiments import contestants
from napari_lscut.experiments.problems import ellipse_problem


@pytest.mark.parametrize(("k", "noise"), [(4, 0.2), (8, 0.05), (8, 0.1), (16, 0.05)])
def test_ellipses_end_near_alpha_expansion(k, noise):
    ratios, dice = [], []
    for problem in (ellipse_problem(1, k, noise, draw) for draw in range(2)):
        costs = problem.costs.astype(float)
        for smoothness in (0.1, 0.2, 0.4, 0.8):
            prior = smoothness * (1 - np.eye(k))
            peer = fastmin.aexpansion_grid(costs, prior)
            ratios.append(lscut.minimize(costs, prior).energy / fastmin.energy_of_grid_labeling(costs, prior, peer))
            dice.append([problem.dice(peer), problem.dice(lscut.minimize(costs, prior, method="ls").labels)])
    theirs, ours = np.reshape(dice, (2, 4, 2)).mean(axis=0).max(axis=0)
    assert np.mean(ratios) < 1.005
    assert ours > theirs - 0.05


def test_optimum_by_rows_equals_brute_force():
    rng = np.random.default_rng(0)
    costs, prior = rng.random((3, 3, 3)), rng.random((3, 3))
    assert contestants.optimum(costs, prior) == pytest.approx(optimum(costs, prior))


def test_exact_runs_the_moves_until_no_expansion_gains():
    prior, early = 0.3 * (1 - np.eye(8)), []
    for seed in range(6):
        costs = np.random.default_rng(seed).random((48, 48, 8))
        exact = lscut.minimize(costs, prior, exact=True)
        further = fastmin.aexpansion_grid(costs, prior, labels=exact.labels.copy())
        assert fastmin.energy_of_grid_labeling(costs, prior, further) == pytest.approx(exact.energy, rel=1e-6)
        early.append(lscut.minimize(costs, prior).energy - exact.energy)
    assert 0 <= min(early) < max(early)
