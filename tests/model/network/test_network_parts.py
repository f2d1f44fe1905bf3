"""Each part of the network's path against a plain, slow answer."""

import numpy as np
import pytest
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from napari_lscut.model.network import distances, features
from napari_lscut.model.network.costs import compete, run_network
from napari_lscut.model.network.inference import NumpyNetwork
from napari_lscut.model.network.lattice import fit_lattice
from napari_lscut.model.network.prompts import Prompts
from napari_lscut.model.network.views import _blur, make_views
from napari_lscut.model.packed_costs import MOST_COST
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import by_label


def prompted(image, seeds, spacing=(1, 1, 1), **more):
    grid, voxels = Grid(np.ones(image.shape, bool), np.array(spacing, float)), np.flatnonzero(seeds)
    views = make_views(standardise(image.reshape(-1, 1), grid), grid)
    return Prompts(views, by_label(grid, voxels, seeds.ravel()[voxels]), **more)


def ball(shape=(30, 44, 38), centre=(12, 25, 16), radius=7):
    inside = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - centre, axis=-1) < radius
    seeds = np.zeros(shape, np.uint8)
    seeds[centre] = 1
    return 100.0 * inside + np.random.default_rng(0).normal(0, 10, shape), seeds, inside


@pytest.mark.parametrize(("shape", "side"), [((5, 6, 7), 3), ((1, 9, 5), 3), ((4, 6, 10), 2), ((1, 6, 2), 2)])
def test_convolution_against_scipy(shape, side):
    rng, flat = np.random.default_rng(0), shape[0] == 1
    state, kernel = (rng.normal(size=size).astype(np.float32) for size in ((*shape, 5), (side, side, side, 5, 48)))
    found = NumpyNetwork({"k": kernel.reshape(-1, 48)}).convolve("k", state[None], 48, side, flat)[0]
    kernel = kernel.sum(axis=0, keepdims=True) if flat else kernel
    for out in (0, 23, 24, 47):
        full = sum(ndimage.correlate(state[..., n], kernel[..., n, out], mode="constant") for n in range(5))
        wanted = full if side == 3 else full[int(not flat) :: 2, 1::2, 1::2]
        np.testing.assert_allclose(found[..., out], wanted, atol=1e-4)


def test_the_blur_is_binomial_and_draws_nothing_from_outside_the_mask():
    values = np.random.default_rng(0).normal(size=(12, 13, 14)).astype(np.float32)
    wanted = values
    for axis in (1, 2):
        wanted = ndimage.convolve1d(wanted, np.array([1, 4, 6, 4, 1]) / 16, axis)
    found = _blur(values.ravel(), Grid(np.ones(values.shape, bool), np.array([3.0, 1, 1])))
    np.testing.assert_allclose(found, wanted.ravel(), atol=1e-5)
    inside = values > -0.5
    found = _blur(np.where(inside, 2, 99).astype(np.float32).ravel(), Grid(inside, np.ones(3)))
    np.testing.assert_allclose(found[inside.ravel()], 2)


def test_straight_distances_against_every_pair():
    rng = np.random.default_rng(0)
    centres, sources = [np.cumsum(rng.uniform(0.5, 4, n)) for n in (5, 8, 6)], rng.random((5, 8, 6)) < 0.03
    points = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1)
    wanted = np.linalg.norm(points[..., None, :] - points[sources], axis=-1).min(axis=-1)
    np.testing.assert_allclose(distances.straight_distances(sources, centres), wanted, atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 14, 11), (5, 7, 6)])
def test_geodesics_approach_dijkstra_s_from_above(shape, monkeypatch):
    values, codes = np.random.default_rng(0).normal(0, 3, (np.prod(shape), 2)), np.arange(np.prod(shape)).reshape(shape)
    pairs = [(np.delete(codes, -1, axis).ravel(), np.delete(codes, 0, axis).ravel()) for axis in range(3)]
    one, other = np.concatenate(pairs, axis=1)
    change = np.linalg.norm(values[one] - values[other], axis=1)
    graph = sparse.coo_array((change**2 / (change + 1) + 0.03, (one, other)), (codes.size,) * 2)
    wanted = dijkstra(graph, directed=False, indices=17).reshape(shape)
    geodesics = distances.Geodesics(values.astype(np.float32), codes, np.ones(shape, bool))
    assert (geodesics.distances(codes == 17) >= wanted - 1e-3).all()
    monkeypatch.setattr(distances, "_ROUNDS", {2: 30, 3: 30})
    np.testing.assert_allclose(geodesics.distances(codes == 17), wanted, atol=1e-3)


def test_a_lattice_spans_the_scan_and_crowds_around_the_label():
    image, seeds, inside = ball((90, 120, 100), (20, 90, 30))
    lattice = fit_lattice(prompted(image, seeds, last=inside.ravel().view(np.uint8)), 1, 2**16)
    assert np.prod(lattice.shape) <= 1.15 * 2**16 < image.size / 10
    assert inside.take(lattice.flat_indices(lattice.voxels)).sum() > 0.9 * inside.sum()
    for axis, voxels in zip(lattice.axes, lattice.voxels, strict=True):
        assert np.diff(np.r_[0, np.sort(voxels), image.shape[axis]]).max() < image.shape[axis] / 4


def test_costs_are_half_the_gaps_between_the_best_three_scores():
    image, seeds, _ = ball()
    seeds[25, 8, 8], seeds[4, 6, 30], seeds[20, 40, 30] = 3, 4, 9
    prompts, labels = prompted(image, seeds, background=2), (1, 2, 3, 4, 9)
    scores = run_network(prompts, (1, 3, 4, 9), 2**15)
    dense = {label: one.everywhere() for label, one in scores.items()}
    dense[2] = -np.max(list(dense.values()), axis=0)
    gaps = np.stack([(np.max(list(dense.values()), axis=0) - dense[label]) / 2 for label in labels], axis=1)
    wanted = np.minimum(np.minimum(gaps, np.sort(gaps, axis=1)[:, 2:3]), MOST_COST)
    costs = compete(scores, labels, 2, prompts.views.grid.inside)
    assert wanted.std() > 1
    np.testing.assert_allclose(costs.table[costs.row] + costs.extra[costs.extra_row], wanted, atol=0.04)


def test_a_prior_alone_finds_its_structure_and_is_corrected_by_the_image():
    image, seeds, inside = ball()
    rough = ndimage.gaussian_filter(np.roll(inside, 2, axis=1) * 1.0, 1.5)
    prompts = prompted(image, 0 * seeds, priors={1: (8 * rough - 4).astype(np.float32).ravel()}, background=2)
    found = run_network(prompts, [1], 2**16)[1].everywhere().reshape(image.shape) > 0
    assert (found != inside).sum() < 0.4 * ((rough > 0.5) != inside).sum()


def test_a_new_feature_is_one_row(monkeypatch):
    prompts = prompted(*ball()[:2])
    lattice = fit_lattice(prompts, 1, 2**15)
    before = features.network_inputs(prompts, 1, lattice).cells
    monkeypatch.setitem(features.FEATURES["cells"], "new", lambda at: 1.5 * at.own.cells)
    after = features.network_inputs(prompts, 1, lattice).cells
    assert np.array_equal(after[..., :-1], before) and after[..., -1].sum() == 1.5 * features.STEPS
    assert features.feature_names()[-1] == "cells: new"
