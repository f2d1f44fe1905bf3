"""The learned term on scenes that are drawn here, apart from those that it was fitted on."""

import io
import re
from importlib.resources import files

import numpy as np
import pytest
from scenes import blocks, dice, organs, tissue
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.analysis.scoring import mean_dice
from napari_lscut.model.network.features import feature_names


def body(padding=-1000):
    """A CT: an organ and a bone in a body in air, in a round field of view. One slice of the body is painted."""
    x, y, z = np.indices((80, 80, 20)) - np.reshape([40, 40, 10], (3, 1, 1, 1))
    organ, bone = np.sqrt((x - 8) ** 2 + y**2 + z**2) < 8, np.hypot(x + 13, y) < 4
    clean = np.select([organ, bone, np.hypot(x, 1.2 * y) < 28], [-60, 500, 40], -1000).astype(float)
    image = ndimage.gaussian_filter(clean, 0.7) + np.random.default_rng(0).normal(0, 12, clean.shape)
    seeds = np.zeros(image.shape, np.uint8)
    seeds[44:53, 39:42, 10], seeds[26:29, 38:43, 10], seeds[25:55, [24, 25, 55, 56], 10] = 2, 3, 1
    return np.where(np.hypot(x, y) < 39, image, padding).astype(np.int16), seeds, 1 + organ + 2 * bone


def test_auto_picks_it_unless_a_setting_of_the_mixture_is_pinned():
    image, seeds, _ = organs()
    result = lscut.segment(image, seeds)
    assert [result.settings[name] for name in ("appearance", "locality", "shares")] == ["learned", None, None]
    for pinned in ({"locality": 2}, {"shares": 0}):
        expected = lscut.segment(image, seeds, appearance="mixture", **pinned)
        assert lscut.segment(image, seeds, **pinned).energy == expected.energy
    assert "ignored" in lscut.segment(image, seeds, appearance="learned", locality=2).notices[0]
    model = lscut.segment(*blocks()[:2], appearance="learned").model
    assert lscut.segment(blocks()[0], model=model).settings["appearance"] in ("mixture", "gaussian")


def test_the_weights_are_small_and_say_how_they_were_made():
    content = files("napari_lscut.model.network").joinpath("weights.npz").read_bytes()
    with np.load(io.BytesIO(content)) as stored:
        assert stored["features"].tolist() == feature_names()
        assert re.fullmatch(r"[0-9a-f]{7,}(, [0-9a-f]{7,})*", str(stored["commit"]))  # one for each cycle
        assert "--seed 0" in str(stored["command"])
    assert len(content) < 5e6


def test_air_that_nobody_painted_goes_to_no_small_structure():
    image, seeds, truth = body()
    assert dice(lscut.segment(image, seeds).labels == 2, truth == 2) > 0.9
    assert dice(lscut.segment(image, seeds, appearance="mixture").labels == 2, truth == 2) < 0.5


@pytest.mark.parametrize("padding", [-2000, -3024, -8192, -32768])
def test_padding_counts_as_air(padding):
    (found, expected), truth = (lscut.segment(*body(value)[:2]).labels for value in (padding, -1000)), body()[2]
    for label in (2, 3):
        assert dice(found == label, truth == label) == pytest.approx(dice(expected == label, truth == label), abs=0.01)
        assert (found == label).sum() == pytest.approx((expected == label).sum(), rel=0.03)


def test_painted_zeros_around_a_brain_serve_as_a_mask_does():
    image, seeds, truth = tissue(noise=14)
    image = ndimage.gaussian_filter(image, 0.6) * np.exp(np.linspace(-0.15, 0.15, 48))[:, None, None]
    image, seeds, truth = (np.pad(array, 10) for array in (image, seeds, truth))
    masked = lscut.segment(image, seeds, mask=truth > 0).labels
    seeds[2:8, 5:60, 30] = 4
    labels = lscut.segment(image, seeds).labels
    assert mean_dice(labels, truth, seeds) > mean_dice(masked, truth, seeds) - 0.007
    assert dice(labels == 4, truth == 0) > 0.9999


def test_a_structure_painted_on_one_slice_ends_where_a_look_alike_begins():
    x, y, z = np.indices((64, 64, 48)) - np.reshape([32, 32, 14], (3, 1, 1, 1))
    ball = np.sqrt(x**2 + y**2 + z**2) < 8
    image = 100.0 * (ball | (np.hypot(x, y) < 2) & (z > 0) | (z > 20)) + np.random.default_rng(0).normal(
        0, 10, ball.shape
    )
    seeds = np.select([(np.abs(x) < 5) & (np.abs(y) < 2), np.abs(np.hypot(x, y) - 13) < 1], [2, 1]) * (z == 0)
    assert dice(lscut.segment(image, seeds).labels == 2, ball) > 0.9
    assert dice(lscut.segment(image, seeds, appearance="mixture").labels == 2, ball) < 0.5


def test_one_click_each_is_enough():
    image, _, truth = organs()
    seeds = 0 * truth
    seeds[30, 48, 6], seeds[12, 12, 15], seeds[14, 42, 16], seeds[30, 28, 14] = 1, 2, 3, 4
    assert mean_dice(lscut.segment(image, seeds).labels, truth, seeds) > 0.95


def test_smoothness_and_beta_keep_their_sense():
    image, seeds, _ = tissue(noise=25)

    def border(**settings):
        labels = lscut.segment(image, seeds, **settings).labels
        return sum(np.count_nonzero(np.diff(labels, axis=axis)) for axis in range(3))

    assert border(smoothness=0) > border(smoothness=1) > border(smoothness=4) > border(smoothness=4, beta=0)


def test_the_unit_of_the_spacing_does_not_matter():
    image, seeds, _ = tissue(noise=25)
    found = [lscut.segment(image, seeds, spacing=np.array([1, 1, 3]) * unit).labels for unit in (1, 1e-6, 1e3)]
    assert max((labels != found[0]).mean() for labels in found) < 1e-3


@pytest.mark.parametrize("shape", [(1, 2), (2, 1, 1), (2, 2, 2), (1, 300), (3, 1, 90)])
def test_the_smallest_grids(shape):
    truth = 1 + (np.arange(np.prod(shape)) >= np.prod(shape) / 2).reshape(shape)
    seeds = 0 * truth
    seeds.flat[[0, -1]] = 1, 2
    assert (lscut.segment(10.0 * truth, seeds).labels == truth).mean() > 0.95


@pytest.mark.parametrize("turn", [np.flip, np.transpose, lambda array: array[:, ::-1]])
def test_a_scan_that_is_stored_another_way_round_gets_the_same_labels(turn):
    image, seeds, _ = tissue(noise=25)
    assert (lscut.segment(turn(image), turn(seeds)).labels != turn(lscut.segment(image, seeds).labels)).mean() < 0.003
