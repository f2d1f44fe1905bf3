"""Against brute force on tiny grids, and against SciPy, scikit-image and Matplotlib."""

import numpy as np
import pytest
from matplotlib.path import Path
from scipy import ndimage
from scipy.spatial.distance import cdist
from skimage.measure import label

from napari_lscut.analysis import reshaping
from napari_lscut.analysis.reshaping import give_to_nearest, reshaped

SPACING = (2.5, 1.0, 0.7)


def blobs(seed, shape=(9, 14, 16), level=0.05):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1) > level


def distances_to(mask):
    places = np.argwhere(np.ones(mask.shape)) * SPACING
    return cdist(places, places[mask.ravel()]).min(axis=1).reshape(mask.shape)


@pytest.mark.parametrize("seed", range(4))
def test_lengths_are_in_millimetres(seed):
    mask = np.pad(blobs(seed, (5, 8, 9)), ((0, 3), (4, 4), (5, 0)))
    for radius in (0.7, 1.5, 2.5):
        assert np.array_equal(reshaping.grown(mask, SPACING, radius), distances_to(mask) <= radius + 1e-6)
        assert np.array_equal(reshaping.shrunk(mask, SPACING, radius), distances_to(~mask) > radius + 1e-6)
        blurred = ndimage.gaussian_filter(mask.astype(np.float32), radius / np.array(SPACING))
        assert np.array_equal(reshaping.smoothed(mask, SPACING, radius), blurred > 0.5)


@pytest.mark.parametrize("seed", range(4))
def test_holes_and_parts(seed):
    solid, specks = blobs(seed, level=-0.2), blobs(seed, level=0.15)
    assert np.array_equal(reshaping.without_holes(solid), ndimage.binary_fill_holes(solid))
    assert np.array_equal(reshaping.without_holes(solid[4:5])[0], ndimage.binary_fill_holes(solid[4]))
    parts = label(specks, connectivity=1)
    sizes = np.bincount(parts.ravel())[parts] * specks
    assert np.array_equal(reshaping.largest_part(specks), sizes == sizes.max())
    assert np.array_equal(reshaping.without_small_parts(specks, 5), sizes >= 5)
    assert 0 < (sizes >= 5).sum() < specks.sum()


@pytest.mark.parametrize("filled", [False, True])
def test_an_empty_or_a_full_mask_stays(filled):
    mask = np.full((3, 4, 5), filled)
    found = [reshape(mask, SPACING, 1) for reshape in (reshaping.smoothed, reshaping.grown, reshaping.shrunk)]
    found += [reshaping.without_holes(mask), reshaping.largest_part(mask), reshaping.without_small_parts(mask, 2)]
    assert (np.array(found) == filled).all()


@pytest.mark.parametrize("seed", range(5))
def test_a_lasso_that_crosses_itself_and_leaves_the_plane(seed):
    corners = np.random.default_rng(seed).uniform(-6, 30, (9, 2))
    expected = Path(corners).contains_points(np.argwhere(np.ones((20, 24)))).reshape(20, 24)
    assert np.array_equal(reshaping.inside_polygon((20, 24), corners), expected)


def test_what_a_label_takes_and_leaves():
    labels = np.array([[[0, 0, 1, 1, 2, 2, 2, 3, 0]]])
    free = np.ones(labels.shape, bool)

    def after(value, reshape, **options):
        options = {"has_background": True, "free": free} | options
        return reshaped(labels, [value], lambda own: reshape(own, (1, 1, 1), 1), (1, 1, 1), **options)[0, 0].tolist()

    assert after(1, reshaping.grown) == [0, 1, 1, 1, 2, 2, 2, 3, 0]
    assert after(2, reshaping.shrunk) == [0, 0, 1, 1, 0, 2, 0, 3, 0]
    assert after(2, reshaping.shrunk, has_background=False) == [0, 0, 1, 1, 1, 2, 3, 3, 0]
    assert after(2, reshaping.shrunk, has_background=False, locked=[3]) == [0, 0, 1, 1, 1, 2, 1, 3, 0]
    assert after(2, reshaping.grown, has_background=False, locked=[3]) == [0, 0, 1, 2, 2, 2, 2, 3, 0]
    assert after(2, reshaping.shrunk, free=np.arange(9) > 4) == [0, 0, 1, 1, 2, 2, 0, 3, 0]
    assert after(2, reshaping.shrunk, locked=[2]) == labels[0, 0].tolist()


def test_the_nearest_heir_may_lie_far_off():
    labels = np.zeros((1, 60, 60), int)
    labels[0, 20, 20], labels[0, 30, 41] = 1, 2
    given = np.zeros(labels.shape, bool)
    given[0, 30, 30] = True
    give_to_nearest(labels, given, labels > 0, (2.5, 1, 1))
    assert labels[0, 30, 30] == 2
