"""Each part of the network's path against a plain, slow answer."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import dice
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve

import napari_lscut as lscut
from napari_lscut.model.network import features, operators, spreading
from napari_lscut.model.network.costs import compete, run_network, winners
from napari_lscut.model.network.evidence import Evidence
from napari_lscut.model.network.prompts import Gesture, Prompts
from napari_lscut.model.network.pyramid import link_nodes
from napari_lscut.model.network.voxels.paths import Paths
from napari_lscut.model.network.voxels.views import _blur, make_views
from napari_lscut.model.packed_costs import MOST_COST
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.standardised import standardise
from napari_lscut.model.prepare.strokes import by_label, with_labels


def prompted(image, seeds, background=2, **more):
    grid, voxels = Grid(np.ones(image.shape, bool), np.ones(3)), np.flatnonzero(seeds)
    standard, painted = standardise(image.reshape(-1, 1), grid), by_label(grid, voxels, seeds.ravel()[voxels])
    views = make_views(standard, grid, Paths(standard, grid, 1e5))
    return Prompts(views, with_labels(painted, [1, background], grid), background=background, **more)


def ball(shape=(30, 44, 38), centre=(12, 25, 16), radius=7):
    inside = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - centre, axis=-1) < radius
    seeds = np.zeros(shape, np.uint8)
    seeds[centre] = 1
    return 100.0 * inside + np.random.default_rng(0).normal(0, 10, shape), seeds, inside


@pytest.mark.parametrize("shape", [(4, 5, 3), (1, 6, 2)])
def test_interpolation_and_its_transpose_against_scipy(shape):
    rng = np.random.default_rng(0)
    places, values, others = [rng.uniform(0, n - 1, 50) for n in shape], rng.normal(size=shape), rng.normal(size=50)
    matrix = operators.interpolation(places, shape)
    found = operators.multiply(matrix, values.reshape(1, -1, 1)).ravel()
    np.testing.assert_allclose(found, ndimage.map_coordinates(values, places, order=1), atol=1e-5)
    back = operators.multiply(matrix, others.reshape(1, -1, 1), transposed=True).ravel()
    assert back @ values.ravel() == pytest.approx(found @ others, abs=1e-4)


@pytest.mark.parametrize("labels", [2, 3, 7])
def test_best_rivals_against_leaving_each_out(labels):
    scores = np.random.default_rng(0).integers(5, size=(labels, 40, 3)).astype(np.float32)
    wanted = [np.delete(scores, label, axis=0).max(axis=0) for label in range(labels)]
    assert np.array_equal(operators.best_rivals(scores), wanted)


def test_the_blur_is_binomial_and_draws_nothing_from_outside_the_mask():
    values = np.random.default_rng(0).normal(size=(12, 13, 14)).astype(np.float32)
    wanted = values
    for axis in (1, 2):
        wanted = ndimage.convolve1d(wanted, np.array([1, 4, 6, 4, 1]) / 16, axis)
    found = _blur(values.ravel(), Grid(np.ones(values.shape, bool), np.array([3.0, 1, 1])), (1, 1))
    np.testing.assert_allclose(found, wanted.ravel(), atol=1e-5)
    inside = values > -0.5
    found = _blur(np.where(inside, 2, 99).astype(np.float32).ravel(), Grid(inside, np.ones(3)), (1, 1))
    np.testing.assert_allclose(found[inside.ravel()], 2)


def test_distances_from_gestures_against_every_pair():
    seeds = np.random.default_rng(0).choice(3, (5, 8, 6), p=(0.9, 0.05, 0.05))
    at = Evidence(prompted(np.zeros(seeds.shape) + seeds, seeds), seeds.size)
    points = np.argwhere(seeds >= 0)
    wanted = np.linalg.norm(points[:, None] - np.argwhere(seeds == 1), axis=-1).min(axis=1)
    np.testing.assert_allclose(at.anchors[0].distance, wanted, atol=1e-4)


def linked(shape):
    rng, count = np.random.default_rng(0), np.prod(shape)
    centres, values = [np.cumsum(rng.uniform(1, 2, n)) for n in shape], rng.normal(size=(count, 2)).astype(np.float32)
    links = link_nodes(centres, values, np.ones(count, np.float32))
    faces, nodes = np.nonzero(np.isfinite(links.length))
    return links, lambda weights: sparse.csr_array((weights[faces, nodes], (nodes, links.other[faces, nodes])))


@pytest.mark.parametrize("shape", [(1, 14, 11), (5, 7, 6)])
def test_travel_against_dijkstra(shape):
    (links, graph), tolls = linked(shape), np.random.default_rng(1).uniform(0.05, 1, np.prod(shape))
    wanted = dijkstra(graph(links.length * (tolls + tolls[links.other]) / 2), indices=17)
    np.testing.assert_allclose(spreading.travel(links, tolls[None], np.arange(len(tolls))[None] == 17)[0], wanted, 0.02)


def test_the_walker_against_a_direct_solve():
    links, graph = linked((3, 4, 4))
    held, guess = np.isin(np.arange(48), [0, 20, 47]), np.full((3, 48), 1 / 3)
    guess[:, held] = np.eye(3)
    weights = graph((0.003 + np.exp(-(links.change.astype(float) ** 2) / 1.5)) / links.length**2)
    laplacian = sparse.csgraph.laplacian(weights).tocsr()[~held]
    wanted = spsolve(laplacian[:, ~held], -laplacian[:, held].toarray()).T
    np.testing.assert_allclose(spreading.walk(links, np.ones(48), held, guess)[:, ~held], wanted, atol=2e-3)


def test_paths_that_follow_changing_gestures_equal_fresh_ones():
    image, seeds, _ = ball()
    used, fresh = (prompted(image, seeds).views.paths for _ in range(2))
    before, sources = (
        used.logs({1: np.array([5, 900]), 2: np.array([70])}),
        {1: np.array([900, 30000]), 2: np.array([70])},
    )
    np.testing.assert_allclose(used.logs(sources), fresh.logs(sources), atol=1e-4)
    assert np.abs(before - fresh.logs(sources)).max() > 1


def test_a_lattice_spans_the_scan_and_crowds_around_the_label():
    image, seeds, inside = ball((90, 120, 100), (20, 90, 30))
    lattice = Evidence(prompted(image, seeds, last=2 - inside.ravel().view(np.uint8)), 10_000).lattice
    assert np.prod(lattice.shape) <= 10_000
    assert inside.take(lattice.probes).mean() > 15 * inside.mean()
    assert (lattice.widths.max(axis=1) < np.divide(image.shape, 4)).all()


def four_clicks():
    image, seeds, _ = ball()
    seeds[25, 8, 8], seeds[4, 6, 30], seeds[20, 40, 30] = 3, 4, 9
    return prompted(image, seeds)


def test_costs_are_the_gaps_between_the_best_three_scores():
    scores = run_network(prompts := four_clicks(), 3000)
    dense = scores.at(slice(0, prompts.grid.count), prompts.grid.inside.ravel()).T
    gaps = dense.max(axis=1, keepdims=True) - dense
    wanted = np.minimum(np.minimum(gaps, np.sort(gaps, axis=1)[:, 2:3]), MOST_COST)
    assert wanted.std() > 1
    np.testing.assert_allclose(compete(scores, prompts.grid.inside).at(slice(None)), wanted, atol=0.04)
    np.testing.assert_allclose(scores.margins(3), dense[:, 2] - np.delete(dense, 2, axis=1).max(axis=1), atol=1e-4)


def test_a_correction_merges_the_labels_that_it_leaves_alone():
    prompts = four_clicks()
    last = np.resize(np.array(prompts.labels, np.uint8), prompts.grid.count)
    merged = replace(prompts, last=last, newest=Gesture(9, np.flatnonzero(last == 3)[:5])).with_bystanders_merged()
    assert (merged.labels, merged.losers) == ((2, 3, 9), [3])
    assert np.array_equal(merged.last, np.where(np.isin(last, (1, 4)), 2, last))
    assert set(merged.marks[2]) == {*prompts.marks[1], *prompts.marks[4]}


def test_a_prior_alone_finds_its_structure_and_is_corrected_by_the_image():
    image, seeds, inside = ball()
    rough = ndimage.gaussian_filter(np.roll(inside, 2, axis=1) * 1.0, 1.5)
    prompts = prompted(image, 0 * seeds, priors={1: (8 * rough - 4).astype(np.float32).ravel()})
    found = winners(run_network(prompts, 10_000)).reshape(image.shape) == 1
    assert (found != inside).sum() < 0.4 * ((rough > 0.5) != inside).sum()


def test_a_new_feature_is_one_row(monkeypatch):
    prompts = prompted(*ball()[:2])
    before = features.network_inputs(prompts, 2000)[0].nodes
    monkeypatch.setitem(features.FEATURES["nodes"], "new", lambda at: 1.5 * at.anchored)
    after = features.network_inputs(prompts, 2000)[0].nodes
    assert np.array_equal(after[..., :-1], before) and after[0, :, -1].sum() == 1.5
    assert "nodes: new" in features.feature_names()


def test_a_fourth_channel_is_kept_if_it_alone_shows_what_is_painted():
    image, seeds, inside = ball()
    seeds[12, 22:29, 16], seeds[12, 5, 3:35] = 1, 2
    others = [ndimage.gaussian_filter(np.random.default_rng(n).normal(size=image.shape), 3) for n in (1, 2, 3)]
    channels, grid = np.stack([*others, image], axis=-1), Grid(np.ones(image.shape, bool), np.ones(3))
    unaided = standardise(channels.reshape(-1, 4), grid).values
    assert max(abs(np.corrcoef(one, inside.ravel())[0, 1]) for one in unaided.T) < 0.3
    assert dice(lscut.segment(channels, seeds).labels == 1, inside) > 0.95


def test_specks_of_the_last_result_do_not_stand_for_a_label():
    image, seeds, inside = ball()
    last = np.where(inside, 1, 2)
    last[25, 2:40:4, 30] = 1
    sources = prompted(image, 2 * (np.indices(seeds.shape)[0] == 0), last=last.ravel()).sources[1]
    assert len(sources) > 100
    assert inside.ravel()[sources].all()
