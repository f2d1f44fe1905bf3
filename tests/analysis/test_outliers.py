import pytest

from napari_lscut.analysis.outliers import outlying_volumes


def outliers(*volumes):
    return outlying_volumes({str(at): {1: one} if one else {} for at, one in enumerate(volumes)})


def test_a_volume_stands_out_only_against_the_others_spread():
    assert outliers(100, 104, 98, 101, 250) == {"4": {1: pytest.approx(250 / 101)}}
    assert outliers(100, 40, 170, 60, 250) == {}


def test_small_differences_and_few_patients_mark_nobody():
    assert outliers(100, 100, 100, 100, 115) == outliers(100, 100, 100, 900) == {}


def test_a_structure_is_missing_only_if_most_have_it():
    assert (outliers(9, 10, 11, 10, 0), outliers(9, 10, 0, 0, 0)) == ({"4": {1: 0}}, {})
