import numpy as np
import pytest
from scenes import OBLIQUE

from napari_lscut.analysis.tables import mean_row, score_rows, volume_rows
from napari_lscut.analysis.volumes import count_labels, millilitres

NAMES = {1: ("A", None), 2: ("B", "#102030")}


@pytest.mark.parametrize("shape", [(0,), (5, 7), (90, 80, 110)])
def test_counts_equal_a_plain_count(shape):
    labels = np.random.default_rng(0).choice([0, 70000, 3, 1], shape).T[::-1]
    labels.flat[-1:] = 2
    plain = [(label, int((labels == label).sum())) for label in (1, 2, 3, 70000) if label in labels]
    assert list(count_labels(labels).items()) == plain


def test_volumes_on_an_oblique_mirrored_grid():
    assert millilitres({2: 500}, OBLIQUE) == {2: pytest.approx(1.5)}
    assert volume_rows({2: 500, 9: 1}, NAMES, OBLIQUE) == [(1, "A", 0, 0.0), (2, "B", 500, 1.5)]


def test_scores():
    truth, labels = np.array([0, 1, 1, 1, 2, 2]), np.array([1, 1, 1, 2, 2, 2])
    assert score_rows(labels, truth, NAMES) == [[1, "A", 2 / 3], [2, "B", 0.8]]
    assert score_rows(labels, truth, NAMES, scored=truth == 2) == [[2, "B", 1.0]]
    rows = score_rows(labels, truth, NAMES, spacing=[2.0])
    assert rows[0] == [1, "A", 2 / 3, 2.0, 2.0]
    assert mean_row(rows)[:4] == ["mean", "", pytest.approx(11 / 15), 1.5]
