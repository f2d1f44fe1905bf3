import itertools

import numpy as np
import pytest
from brute_force import energies
from scenes import blocks

import napari_lscut as lscut

IMAGE, SEEDS, TRUTH = blocks()
NOISY = np.exp(2 * np.eye(3)[TRUTH - 1] + np.random.default_rng(0).normal(size=(*TRUTH.shape, 3)))
NOISY /= NOISY.sum(axis=-1, keepdims=True)


def test_the_result_is_the_minimum_of_minus_log_p_and_potts():
    p = np.random.default_rng(1).dirichlet((1, 1), (3, 4))
    result = lscut.segment(np.zeros((3, 4)), probabilities=p, smoothness=0.4)
    every = np.reshape(list(itertools.product((0, 1), repeat=12)), (-1, 3, 4))
    costs = energies(every, -np.log(p), 0.4 * (1 - np.eye(2)))
    assert np.array_equal(result.labels - 1, every[costs.argmin()])
    assert result.energy == pytest.approx(costs.min(), rel=1e-5)


def test_the_cut_cleans_the_maps_and_strokes_pin():
    assert np.array_equal(lscut.segment(IMAGE, probabilities=NOISY, smoothness=0).labels, NOISY.argmax(axis=-1) + 1)
    seeds = 0 * SEEDS
    seeds[0, 0, 0] = 3
    result = lscut.segment(IMAGE, seeds, probabilities=NOISY)
    assert (result.labels == TRUTH).mean() > 0.99 > 0.9 > (NOISY.argmax(axis=-1) + 1 == TRUTH).mean()
    assert result.labels[0, 0, 0] == 3
    assert result.uncertainty[5, 5, 5] == pytest.approx(1 - NOISY[5, 5, 5, 1], rel=1e-4)
    assert np.array_equal(lscut.segment(IMAGE, seeds, probabilities=NOISY, **result.settings).labels, result.labels)
    assert result.model.labels == (1, 2, 3)


def test_a_dict_names_its_labels_and_any_scale_serves():
    expected = lscut.segment(IMAGE, probabilities=NOISY).labels
    maps = {300: 255 * NOISY[..., 0], 7: 255 * NOISY[..., 1], 20: 255 * NOISY[..., 2]}
    assert np.array_equal(lscut.segment(IMAGE, probabilities=maps).labels, np.array([0, 300, 7, 20])[expected])


def test_channels_a_mask_slices_and_a_preview():
    mask = np.indices(TRUTH.shape)[1] > 3
    maps = np.where(mask[..., None], NOISY, np.nan)
    live = lscut.Segmenter(np.stack([IMAGE, -IMAGE], -1), probabilities=maps, mask=mask, slice_axis=2, background=1)
    labels = live.update().labels
    assert (labels == TRUTH * mask * (TRUTH > 1)).mean() > 0.97
    assert (live.preview(0 * SEEDS, 2, 5) == labels[..., 5]).mean() > 0.99


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probabilities": np.moveaxis(NOISY, -1, 0), "seeds": SEEDS}, "last axis"),
        ({"probabilities": NOISY[..., :1]}, "background's map"),
        ({"probabilities": np.log(NOISY)}, "softmax"),
        ({"probabilities": NOISY * np.nan}, "NaN"),
        ({"probabilities": {0: NOISY[..., 0], 1: NOISY[..., 1]}}, "above 0"),
        ({"probabilities": NOISY[..., :2], "seeds": SEEDS}, "Label 3 .* no probabilities"),
        ({"probabilities": NOISY, "appearance": "mixture"}, "no appearance"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(lscut.LscutError, match=message):
        lscut.segment(IMAGE, **change)


def test_one_structures_map_in_3d_is_not_read_as_a_label_for_each_slice():
    image = np.random.default_rng(0).random((12, 10, 8))
    with pytest.raises(lscut.LscutError, match="background's too"):
        lscut.segment(image, probabilities=image)
    assert "one structure's map" in lscut.segment(image[..., :3], probabilities=image[..., :3]).notices[0]
    result = lscut.segment(image, probabilities=image / image.sum(axis=2, keepdims=True))
    assert (result.labels.shape, result.notices) == ((12, 10), ())
