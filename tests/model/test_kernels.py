"""Each compiled kernel against a plain statement of it."""

import itertools

import numpy as np
import pytest
from scipy import ndimage, sparse, stats
from scipy.linalg import logm

from napari_lscut.engine.solve.connectivity import reached
from napari_lscut.model.features import locality
from napari_lscut.model.features.appearance import cost_table, make_palette
from napari_lscut.model.features.geodesic import Geodesics
from napari_lscut.model.features.mixture import fit_gaussian, fit_mixture
from napari_lscut.model.prepare.cells import coarsen, denoise
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Strokes
from napari_lscut.model.prepare.tensors import log_tensors


@pytest.mark.parametrize("channels", [1, 3])
def test_geodesics_equal_dijkstra_through_any_edits(channels):
    rng = np.random.default_rng(channels)
    inside, spacing = rng.random((6, 7, 8)) < 0.8, np.array([1.0, 2.0, 0.5])
    cells = coarsen(rng.random((inside.size, channels), np.float32), inside, spacing, np.ones(3, int))
    live = np.flatnonzero(cells.live)
    places = np.stack(np.unravel_index(live, cells.shape), axis=1)
    apart = places[:, None] - places
    steps = np.linalg.norm(cells.values[live, None] - cells.values[live], axis=2) + 0.01 * np.linalg.norm(
        apart * spacing, axis=2
    )
    graph = sparse.csr_array(steps * (np.abs(apart).max(axis=2) == 1))
    geodesics, reach = Geodesics(cells, 0.01, 0.3), None
    for _ in range(12):
        sources = rng.choice(12, rng.integers(1, 8), replace=False) * 20
        reach = geodesics.reach(live[sources], reach)
        assert np.allclose(
            reach.distance[live], sparse.csgraph.dijkstra(graph, indices=sources, min_only=True), atol=1e-5
        )


def test_cells_are_block_means_and_voxels_join_the_likest():
    image = np.random.default_rng(0).random((4, 6, 8), np.float32)
    cells = coarsen(image.reshape(-1, 1), np.ones(image.shape, bool), np.ones(3), np.full(3, 2))
    means = image.reshape(2, 2, 3, 2, 4, 2).mean(axis=(1, 3, 5))
    assert np.allclose(cells.values.reshape(cells.shape)[1:-1, 1:-1, 1:-1], means)
    own, joined = (
        np.abs(image - np.kron(means, np.ones((2, 2, 2)))).ravel(),
        np.abs(image.ravel() - cells.values[cells.parent, 0]),
    )
    assert (joined <= own + 1e-6).all()
    assert joined.mean() < 0.8 * own.mean()


def test_locality_costs_follow_the_ratio_of_distances():
    grid = Grid(np.ones((1, 1, 9), bool), np.ones(3))
    ends = [Strokes(grid, np.array([0])), Strokes(grid, np.array([8]))]
    places = locality.Locality(np.arange(9, dtype=np.float32)[:, None], grid, ends, 1.0, exact=True)
    costs = places.costs(ends, 1.0)[places.cells.parent]
    logs = np.log(np.stack([np.arange(9), 8 - np.arange(9)], axis=1) * 1.0003 + 0.03)
    ratio = np.minimum(logs - logs.min(axis=1, keepdims=True), 4)
    assert np.allclose(costs, ratio * (1 + 0.2 * ratio), atol=1e-4)


def test_mixture_finds_its_components_and_matches_scipy():
    rng = np.random.default_rng(0)
    one, other = rng.multivariate_normal([0, 0], [[2, 1.2], [1.2, 1]], 700), rng.normal([9, -4], 1, (300, 2))
    assert len(fit_mixture(one, 3).weights) == 1
    mixture = fit_mixture(values := np.vstack([one, other]), 3)
    assert sorted(mixture.weights) == pytest.approx([0.3, 0.7], abs=0.01)
    density = sum(
        weight * stats.multivariate_normal(mean, spread).pdf(values)
        for weight, mean, spread in zip(*mixture, strict=True)
    )
    assert np.allclose(mixture.costs(values), -np.log(density))


def test_published_data_term():
    painted, levels = np.random.default_rng(0).normal(5, 2, (200, 1)), np.linspace(-5, 15, 30)[:, None]
    density = stats.norm(painted.mean(), painted.std()).pdf
    expected = (density(painted.mean()) - density(levels)) / density(painted.mean())
    assert np.allclose(cost_table(levels, [fit_gaussian(painted, 0)], published=True), expected, atol=1e-6)


def test_palette_rounds_to_the_nearest_level():
    values = np.random.default_rng(0).random((1000, 1), np.float32)
    palette = make_palette(values, Grid(np.ones((10, 10, 10), bool), np.ones(3)), 11)
    assert np.array_equal(palette.row, np.abs(values - palette.levels.T).argmin(axis=1))


def test_surroundings_and_sample():
    rng = np.random.default_rng(0)
    image, inside = rng.random((50, 50, 50), np.float32), rng.random((50, 50, 50)) < 0.7
    grid = Grid(inside, np.ones(3))
    assert inside.ravel()[grid.sample].all()
    assert len(np.unique(grid.sample)) > 0.95 * len(grid.sample)
    total, count = (
        ndimage.uniform_filter(a.astype(float), 3, mode="constant").ravel()[grid.sample]
        for a in (image * inside, inside)
    )
    assert np.allclose(grid.surroundings(image.reshape(-1, 1), grid.sample)[0][:, 0], total / count)


def test_flood_equals_connected_components():
    labels = np.random.default_rng(0).integers(0, 2, (7, 8, 9)).astype(np.int16)
    pieces = ndimage.label(labels == labels.flat[100])[0]
    assert np.array_equal(reached(labels.ravel(), labels.shape, np.array([100])), pieces.ravel() == pieces.flat[100])


@pytest.mark.parametrize("layout", ["00 01 02 11 12 22", "00 01 11 02 12 22", "00 11 22 01 02 12", None])
def test_tensors_become_their_logarithm_in_any_layout(layout):
    roots = np.random.default_rng(0).normal(size=(40, 3, 3)) * 0.3 + np.eye(3)
    tensors = 1e-3 * (roots @ roots.transpose(0, 2, 1) + 0.2 * np.eye(3))
    entries = [tuple(map(int, pair)) for pair in layout.split()] if layout else itertools.product(range(3), repeat=2)
    logs = log_tensors(np.stack([tensors[:, row, column] for row, column in entries], axis=1), np.arange(40))
    assert np.linalg.norm(logs[0] - logs[1]) == pytest.approx(
        np.linalg.norm(logm(tensors[0]) - logm(tensors[1])), rel=1e-4
    )


def test_denoising_equals_plain_diffusion():
    line = np.random.default_rng(0).normal(size=9).astype(np.float32)
    cells = coarsen(line[:, None], np.ones((1, 1, 9), bool), np.ones(3), np.ones(3, int))
    denoise(cells, 0.25, 1)
    flow = np.diff(line) / (3 * (1 + np.diff(line) ** 4))
    assert np.allclose(cells.values[cells.parent, 0], line + np.diff(flow, prepend=0, append=0), atol=1e-6)
