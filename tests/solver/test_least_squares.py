import numpy as np
import pytest
from brute_force import edges, every_labelling

import napari_lscut as lscut
from napari_lscut.solver import paper

PUBLISHED = {
    "A": (paper.voxel_system, [2, 5, 9, 14, 20, 27, 35, 44], [2, 4, 7, 11, 16, 22, 29, 37]),
    "A without intra-links": (lambda b: paper.voxel_system(b, False), range(2, 17, 2), range(2, 10)),
    "S": (paper.neighbour_system, [1, 4, 9, 16, 25, 36, 49, 64], [1, 4, 9, 16, 25, 36, 49, 64]),
    "sparse S": (lambda b: paper.neighbour_system(b, True), range(1, 9), range(1, 9)),
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_ranks(name):
    system, unknowns, ranks = PUBLISHED[name]
    assert [system(b).shape[1] for b in range(1, 9)] == list(unknowns)
    assert [np.linalg.matrix_rank(system(b)) for b in range(1, 9)] == list(ranks)


def test_published_weights():
    assert np.allclose(paper.neighbour_inverse(1), [[0, 0.5, 0.5, 0]])
    assert np.allclose(paper.voxel_inverse(1) @ [3, 7], [7, 3])
    assert np.allclose(paper.neighbour_inverse(2) @ (1 - np.eye(4)).ravel(), [0.6, 0.1, 0.1, 0.6])
    assert paper.label_of_code(5).tolist() == [0, 1, 2, 3, 4, 1, 2, 3]


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("intra", [True, False])
@pytest.mark.parametrize("k", [3, 4, 6, 8])
def test_paper_equals_brute_force_on_its_fitted_graph(k, intra, sparse):
    """The graph is fitted again here, straight from the method's text."""
    rng = np.random.default_rng(k)
    b = int(np.ceil(np.log2(k)))
    codes = [[int(bit) for bit in format(code, f"0{b}b")] for code in range(2**b)]
    label = np.array([code if code < k else code - 2 ** (b - 1) for code in range(2**b)])
    inner = [(m, n) for m in range(b) for n in range(m + 1, b) if intra]
    a = np.array([[t for bit in c for t in (bit, 1 - bit)] + [c[m] ^ c[n] for m, n in inner] for c in codes])
    outer = [(m, n) for m in range(b) for n in range(b) if m == n or not sparse]
    s = np.array([[c[m] ^ d[n] for m, n in outer] for c in codes for d in codes])
    every = every_labelling(4, 2**b).reshape(-1, 2, 2)
    for _ in range(5):
        costs, table = rng.random((2, 2, k)), 0.4 * rng.random((k, k))
        x = costs[..., label] @ np.linalg.pinv(a, rtol=1e-10).T
        x[..., 2 * b :] = x[..., 2 * b :].clip(0)
        pair = (s @ (np.linalg.pinv(s) @ table[label][:, label].ravel()).clip(0)).reshape(2**b, 2**b)
        cut = sum((a @ x[i])[every[:, *i]] for i in np.ndindex(2, 2))
        cut = cut + sum(pair[every[:, *i], every[:, *j]] for _, i, j, _ in edges((2, 2)))
        found = lscut.minimize(costs, table, method="paper", intra_links=intra, sparse_links=sparse).labels
        assert cut[(label[every] == found).all(axis=(1, 2))].min() == pytest.approx(cut.min(), abs=1e-6)


def test_paper_reports_clipped_links():
    costs = np.random.default_rng(0).random((20, 20, 8))
    assert 0.05 < lscut.minimize(costs, method="paper").clipped < 0.5
    assert lscut.minimize(costs, method="paper", intra_links=False).clipped == 0
