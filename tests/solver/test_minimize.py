import numpy as np
import pytest
from brute_force import energies, every_labelling, optimum
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_lscut as lscut
from napari_lscut.solver import methods, reduction
from napari_lscut.solver.priors import named_prior

METHODS = ["paper", "ls", "refined"]
LAYOUTS = [((3, 4), 4), ((3, 4), 8), ((2, 3, 2), 6), ((2, 3, 2), 18), ((2, 2, 3), 26)]
seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("grid", "neighbours"), LAYOUTS)
@pytest.mark.parametrize("contrast", ["none", "gaussian", "reciprocal"])
def test_two_labels_reach_the_optimum(method, grid, neighbours, contrast):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        costs, image, table = rng.normal(size=(*grid, 2)), rng.random(grid) * 50, 0.4 * (1 - np.eye(2))
        layout = {"neighbours": neighbours, "spacing": rng.uniform(1, 3, len(grid)), "mask": rng.random(grid) < 0.9}
        x = image / np.ptp(image[layout["mask"]])
        term = {
            "none": lambda i, j: 1,
            "gaussian": lambda i, j, x=x: np.exp(-3 * (x[i] - x[j]) ** 2),
            "reciprocal": lambda i, j, x=x: 1 / (1 + 3 * (x[i] - x[j]) ** 2),
        }[contrast]
        found = lscut.minimize(costs, table, method=method, image=image, contrast=contrast, beta=3, **layout)
        assert found.energy == pytest.approx(optimum(costs, table, contrast=term, **layout), abs=1e-5)
        assert found.energy == pytest.approx(energies(found.labels, costs, table, term, **layout)[0], abs=1e-5)
        assert not found.labels[~layout["mask"]].any()


def test_named_priors():
    rows = {name: named_prior(name, 4, 2.5)[0].tolist() for name in ("potts", "linear", "quadratic")}
    assert rows == {"potts": [0, 1, 1, 1], "linear": [0, 1, 2, 3], "quadratic": [0, 1, 4, 9]}
    assert named_prior("truncated-linear", 4, 2.5)[0].tolist() == [0, 1, 2, 2.5]
    assert named_prior("truncated-quadratic", 4, 2.5)[3].tolist() == [2.5, 2.5, 1, 0]


@seeded
@given(
    seed=st.integers(0, 10**6),
    k=st.integers(2, 9),
    prior=st.sampled_from(["potts", "linear", "quadratic", "truncated-quadratic", "table", "by edge"]),
    grid=st.sampled_from([(6, 7), (1, 9), (3, 4, 3), (4, 1, 4)]),
)
def test_energy_is_true_and_refined_never_ends_above_ls(seed, k, prior, grid):
    rng = np.random.default_rng(seed)
    costs = 3 * rng.random((*grid, k))
    shapes = {"table": (k, k), "by edge": (len(grid), *grid, k, k)}
    table = rng.random(shapes[prior]) ** 2 if prior in shapes else 0.3 * named_prior(prior, k)
    found = {method: lscut.minimize(costs, table, method=method) for method in METHODS}
    for solution in found.values():
        assert solution.energy == pytest.approx(energies(solution.labels, costs, table)[0], rel=1e-12)
    assert found["refined"].energy <= found["ls"].energy


@seeded
@given(seed=st.integers(0, 10**6), potts=st.booleans())
def test_settled_voxels_agree_with_the_optimum(seed, potts):
    rng = np.random.default_rng(seed)
    costs, table = 3 * rng.random((3, 3, 3)), 0.5 * (1 - np.eye(3) if potts else rng.random((3, 3)))
    every, settled = every_labelling(9, 3), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(methods, "settle", lambda e, labels: (reduction.settle(e, labels), settled.extend(labels)))
        lscut.minimize(costs, table)
    best, settled = every[energies(every, costs, table).argmin()], np.array(settled)
    assert (settled == best)[settled >= 0].all()


def test_settling_in_slabs_equals_settling_at_once(monkeypatch):
    costs = np.random.default_rng(0).normal(size=(60, 20, 20, 2))
    whole = lscut.minimize(costs, smoothness=0.3)
    monkeypatch.setattr(reduction, "_SLAB", 1)
    assert lscut.minimize(costs, smoothness=0.3).energy == pytest.approx(whole.energy)
    assert lscut.minimize(costs, smoothness=0.3, method="paper").energy == pytest.approx(whole.energy)


@pytest.mark.parametrize("method", METHODS)
def test_256_labels(method):
    truth = np.kron(np.arange(256).reshape(16, 16), np.ones((2, 2), int))
    costs = np.bitwise_count(truth[..., None] ^ np.arange(256)).astype(float)
    assert np.array_equal(lscut.minimize(costs, smoothness=0.01, method=method).labels, truth)


def test_a_huge_offset_does_not_drown_the_costs():
    costs = np.random.default_rng(0).random((8, 8, 4))
    assert np.array_equal(*(lscut.minimize(costs + offset, smoothness=0.2).labels for offset in (0, 1e9)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data_cost": np.full((3, 3, 2), np.nan)}, "NaN"),
        ({"data_cost": np.zeros((3, 3, 257))}, "2 to 256"),
        ({"data_cost": "costs"}, "real numbers"),
        ({"label_cost": -np.ones((2, 2))}, "negative"),
        ({"label_cost": np.ones((3, 3))}, r"\(2, 2\)"),
        ({"label_cost": "pots"}, "potts"),
        ({"method": "best"}, "paper, ls, refined"),
        ({"neighbours": 6}, "4 or 8"),
        ({"spacing": (1, 0)}, "positive"),
        ({"smoothness": -1}, "0 or more"),
        ({"mask": np.ones((2, 2))}, "shape"),
        ({"contrast": "gaussian"}, "needs the image"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(lscut.LscutError, match=message):
        lscut.minimize(**{"data_cost": np.zeros((3, 3, 2))} | change)
