"""Each kernel against a plain statement of it."""

import numpy as np
import pytest
from scenes import organs
from scipy import ndimage, sparse, spatial
from scipy.sparse import csgraph

import napari_lscut as lscut
from napari_lscut._support.progress import silent
from napari_lscut.model import packed_costs
from napari_lscut.model.learned import operators
from napari_lscut.model.learned.correction import Correction, correction_inputs
from napari_lscut.model.learned.evidence import gather_evidence
from napari_lscut.model.learned.image_features.extraction import ImageFeatures
from napari_lscut.model.learned.image_features.views import _blur
from napari_lscut.model.learned.nodes import flows
from napari_lscut.model.learned.nodes.pyramid import link_nodes
from napari_lscut.model.learned.voxel_features import FEATURES, weigh
from napari_lscut.model.prepare.grid import Grid

RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def seen():
    stage = lscut.segment(*organs()[:2], spacing=(1, 1.3, 2)).solution.stages[0]
    image_features = ImageFeatures(stage.region.image, stage.fit.painted, stage.region.scan.settings, silent)
    labels = list(stage.fit.painted.values())
    return (
        stage,
        image_features,
        labels,
        gather_evidence(stage.region.grid, image_features.views, image_features.paths, labels),
    )


def interpolated(feature_weights, lattice):
    """(voxels, …), by scipy."""
    places = np.reshape(np.meshgrid(*lattice.places, indexing="ij"), (3, -1))
    columns = feature_weights.reshape(*lattice.shape, -1).transpose(3, 0, 1, 2)
    return np.stack([ndimage.map_coordinates(one, places, order=1) for one in columns], -1).reshape(
        -1, *feature_weights.shape[1:]
    )


@pytest.mark.parametrize("copies", [1, 3])
def test_costs_are_the_gated_cues_up_to_the_third_label(seen, copies):
    """With 12 labels, they fill more than one vector."""
    stage, _, _, evidence = seen
    *likelihood, margins = (
        np.tile(table, (1, copies, 1)) for table in (*evidence.features.likelihood, evidence.features.margins)
    )
    evidence = evidence._replace(features=evidence.features._replace(likelihood=tuple(likelihood), margins=margins))
    feature_weights = RNG.normal(size=(np.prod(evidence.lattice.shape), 4 * copies, FEATURES)).astype(np.float32)
    voxels = np.arange(len(stage.labels))
    features = evidence.features.at(voxels)
    scores = (interpolated(feature_weights, evidence.lattice) * features).sum(axis=2) + 8 * (
        (features[..., 1] > 1.5) & (features[..., 10] > 2)
    )
    expected = np.minimum(scores.max(axis=1, keepdims=True) - scores, packed_costs.MOST_COST)
    expected = np.minimum(expected, np.sort(expected, axis=1)[:, 2:3])
    found = weigh(evidence.features, feature_weights, evidence.lattice, stage.region.grid.inside)
    assert np.abs(found.table[found.row] + found.extra[found.extra_row] - expected).max() < 0.033
    odds = np.exp(-np.sort(expected, axis=1)[:, :3] / 2)
    assert np.abs(packed_costs.uncertainty(found, scores.argmax(axis=1), 2) - (1 - 1 / odds.sum(axis=1))).max() < 0.01
    spread = operators.gather(evidence.lattice.spread_to(voxels), feature_weights)
    assert np.allclose(spread, interpolated(feature_weights, evidence.lattice), atol=1e-4)


def test_turning_odds_are_the_gated_cues(seen):
    stage, image_features, labels, evidence = seen
    before, energy = np.where(stage.labels == 2, 0, stage.labels).astype(np.int16), stage.fit.energy
    correction = Correction(2, labels[2].voxels[:20], before)
    _, features, lattice = correction_inputs(
        image_features, labels, evidence.features.margins, packed_costs.Costs(*energy[:4]), correction
    )
    voxels = np.arange(len(before))
    known, data = features.at(voxels), energy.data_costs(voxels)
    margin = data[voxels, before] - data[:, 2]
    assert np.allclose(known[:, 1], margin / (1 + np.abs(margin) / 4), atol=1e-4)
    margin = np.delete(data, 2, axis=1).min(axis=1) - data[:, 2]
    assert np.allclose(known[:, 2], 2 * margin / (1 + np.abs(margin)), atol=1e-4)
    feature_weights = RNG.normal(size=(np.prod(lattice.shape), 1, known.shape[1])).astype(np.float32)
    assert np.allclose(
        features.weigh(feature_weights, lattice),
        (interpolated(feature_weights, lattice)[:, 0] * known).sum(axis=1),
        atol=1e-3,
    )


def test_context_is_the_state_its_neighbours_and_its_best_rival():
    state = RNG.normal(size=(30, 4, 5)).astype(np.float32)
    matrix = operators.Sparse(RNG.integers(30, size=(30, 6), dtype=np.int32), RNG.random((30, 6), np.float32), 30)
    plain = sparse.csr_array((matrix.weight.ravel(), (np.arange(180) // 6, matrix.index.ravel())), (30, 30)).toarray()
    rivals = np.stack([np.delete(state, label, axis=1).max(axis=1) for label in range(4)], axis=1)
    expected = np.concatenate([state, 2 * (np.tensordot(plain, state, 1) - state), rivals - state], axis=2)
    assert np.allclose(operators.with_context(matrix, state), expected, atol=1e-5)
    assert np.allclose(operators.scatter(matrix, state), np.tensordot(plain.T, state, 1), atol=1e-5)


def test_travel_and_the_walker_against_scipy():
    centres = [np.cumsum(RNG.uniform(1, 2, length)) for length in (3, 4, 3)]
    links = link_nodes(centres, RNG.normal(size=(36, 1)).astype(np.float32), np.ones(36, np.float32))
    painted, tolls = np.eye(36, dtype=bool)[:, [0, 35]].copy(), RNG.uniform(0.5, 1, (36, 2)).astype(np.float32)
    one, face = np.nonzero(links.length < np.inf)
    other, length = links.other[one, face], links.length[one, face]
    graph = sparse.csr_array((length * (tolls[one, 0] + tolls[other, 0]) / 2, (one, other)))
    assert flows.travel(links, tolls, painted)[:, 0] == pytest.approx(csgraph.dijkstra(graph, indices=0), rel=0.01)
    conductance = (0.003 + np.exp(-(links.change[one, face] ** 2) / 1.5)) / length**2
    laplacian = csgraph.laplacian(sparse.csr_array((conductance, (one, other))).toarray())
    expected = np.linalg.solve(laplacian[1:35, 1:35], -laplacian[1:35, 0])
    assert flows.walk(links, np.ones(36), painted.any(axis=1), 1.0 * painted)[1:35, 0] == pytest.approx(
        expected, abs=0.01
    )


def test_nearest_points_and_the_blur_against_scipy():
    places, points = RNG.random((200, 3), np.float32), RNG.random((40, 3), np.float32)
    assert np.array_equal(flows.nearest_points(places, points), spatial.KDTree(points).query(places)[1])
    values = RNG.random((7, 8, 9), np.float32)
    expected = ndimage.correlate(values, np.outer([1, 2, 1], [1, 2, 1])[..., None] / 16, mode="nearest")
    assert np.allclose(_blur(values.ravel(), Grid(values >= 0, np.array([1, 1, 5])), (1,)), expected.ravel(), atol=1e-6)


@pytest.mark.parametrize("labels", [2, 3, 11])
def test_blended_costs_are_the_mean_up_to_the_third_label(labels):
    def drawn():
        found, steps = packed_costs.empty_costs(500, labels), packed_costs.empty_costs(0, labels).steps
        best, far = RNG.integers(labels, size=500), RNG.integers(1, steps, 500)
        found.row[:] = best * (steps + 1) + far
        found.extra_row[:] = (best + RNG.integers(1, labels, 500)) % labels * (steps + 1) + RNG.integers(far)
        return found

    def spelt_out(found):
        return found.table[found.row] + found.extra[found.extra_row]

    one, other = drawn(), drawn()
    expected = (spelt_out(one) + spelt_out(other)) / 2
    expected -= expected.min(axis=1, keepdims=True)
    expected = np.minimum(expected, np.sort(expected, axis=1)[:, [min(2, labels - 1)]])
    assert np.abs(spelt_out(packed_costs.blended(one, other)) - expected).max() < 0.033
    best, margins = one.best_and_margin(np.arange(500))
    assert np.array_equal(best, spelt_out(one).argmin(axis=1))
    assert np.allclose(margins, np.sort(spelt_out(one), axis=1)[:, 1], atol=1e-5)
