"""Each feature on a phantom that goes wrong without it."""

import numpy as np
import pytest
from brute_force import three_layer_optimum
from scenes import blocks, organs, three_balls, tissue
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.analysis.scoring import mean_dice
from napari_lscut.experiments.phantoms import draw_strokes, ellipses
from napari_lscut.model.features import locality
from napari_lscut.solver import methods


def score(image, seeds, truth, **settings):
    return mean_dice(lscut.segment(image, seeds, **settings).labels, truth, seeds)


def speckles():
    """Many small regions, so that only their appearance can tell their label."""
    rng = np.random.default_rng(0)
    truth = np.kron(rng.integers(1, 4, (40, 40)), np.ones((3, 3))).astype(np.uint8)
    return np.where(rng.random(truth.shape) < 0.03, truth, 0), truth


def touch(labels, one, other):
    return (ndimage.binary_dilation(labels == one) & (labels == other)).any()


def test_locality_tells_look_alikes_apart_and_is_chosen_for_them():
    assert score(*organs()) > 0.98
    # Smoothness alone spreads each ball's strokes over it, and would hide what locality does.
    assert score(*organs(), smoothness=0, appearance="mixture") > 0.98
    assert score(*organs(), smoothness=0) > 0.98
    assert score(*organs(), smoothness=0, locality=0) < 0.9
    assert lscut.segment(*organs()[:2], appearance="mixture").settings["locality"] == 4
    assert lscut.segment(*tissue()[:2], appearance="mixture").settings["locality"] == 1


def test_smoothness_removes_noise():
    image, seeds, truth = scene = tissue(noise=18)
    by_voxel = mean_dice(1 + np.digitize(image, (125, 175)), truth, seeds)  # the nearest of the true means
    assert score(*scene) > by_voxel + 0.03
    # The default's features look around a voxel too. Only without them is smoothness all that removes noise.
    assert score(*scene, locality=0, smoothness=0) == pytest.approx(by_voxel, abs=0.01)
    assert score(*scene, locality=0) > score(*scene, locality=0, smoothness=0) + 0.03


def test_a_mixture_holds_a_label_of_two_grey_levels():
    seeds, truth = speckles()
    merged = np.array([0, 1, 2, 1], np.uint8)
    image = np.array([0, 0, 80, 110])[truth] + np.random.default_rng(0).normal(0, 6, truth.shape)
    scene = image, merged[seeds], merged[truth]
    assert lscut.segment(*scene[:2], locality=0).settings["appearance"] == "mixture"
    assert score(*scene, locality=0) > score(*scene, locality=0, appearance="gaussian") + 0.01
    assert min(score(*scene), score(*scene, appearance="mixture")) > score(*scene, appearance="gaussian") + 0.01


def test_shares_hold_back_a_small_label_and_do_not_wipe_it_out():
    truth = np.ones((60, 60, 30), np.uint8)
    truth[28:33, 28:33, 5:25] = 2
    rng = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(rng.normal(size=truth.shape), 2)
    image = np.where(truth == 2, 1.5, texture / texture.std()) + rng.normal(0, 0.2, truth.shape)
    scene = image, draw_strokes(truth, rng), truth
    assert score(*scene, locality=1, shares=1) > score(*scene, locality=1, shares=0) + 0.1
    assert (lscut.segment(*scene[:2], shares=50).labels == 2)[truth == 2].mean() > 0.6


@pytest.mark.parametrize("offset", [0, -5000])
@pytest.mark.parametrize(("noise", "slope"), [(5, 0.3), (9, 0.5)])
def test_bias_is_corrected_only_where_it_helps(noise, slope, offset):
    image, seeds, truth = tissue(noise=noise)
    assert lscut.segment(image, seeds).settings["bias"] == "off"
    shaded = image * np.exp(np.linspace(-slope, slope, 48))[:, None, None]
    shaded[:, :, 0] = 0  # air, which shows where no signal is
    truth[:, :, 0] = seeds[:, :, 0] = 0
    scene, mask = (shaded + offset, seeds, truth), truth > 0
    assert lscut.segment(*scene[:2], mask=mask).settings["bias"] == "on"
    by_voxel = mean_dice(mask * (1 + np.digitize(shaded, (125, 175))), truth, seeds)
    assert score(*scene, mask=mask) > max(0.99, by_voxel + 0.03)
    # Nearby strokes make up for shading too, so the field's own part shows only without locality.
    plain = {"mask": mask, "locality": 0, "smoothness": 0.3}
    assert score(*scene, **plain) > max(0.99, score(*scene, **plain, bias="off") + 0.03)


def test_a_corrective_stroke_stays_local():
    image, seeds, truth = tissue()
    seeds[tuple(np.argwhere((truth == 3) & (seeds == 0))[:25].T)] = 2
    assert score(image, seeds, truth) > score(*tissue()) - 0.003


def _channels(kind, truth, rng):
    noise = rng.normal(size=(*truth.shape, 12))
    if kind == "T1, T2 and PD":  # each channel confuses two tissues
        return 6 * np.eye(3)[truth - 1] + noise[..., :3]
    if kind == "RGB":  # equally bright colours
        return np.uint8(np.array([[150, 90, 90], [90, 150, 90], [90, 90, 150]])[truth - 1] + 10 * noise[..., :3])
    if kind == "covariance":  # the difference of two noisy channels is clean
        return 10 * noise[..., :1] + np.stack([0 * truth, 2 * truth], axis=-1) + 0.2 * noise[..., 1:3]
    times = np.linspace(0, 1, 12)  # uptake curves, each frame of which is mostly noise
    return np.stack([times, 1 - times, 1 - np.abs(2 * times - 1)])[truth - 1] + 0.3 * noise


@pytest.mark.parametrize("kind", ["T1, T2 and PD", "RGB", "covariance", "dynamic PET"])
def test_channels_together_separate_what_none_does_alone(kind):
    seeds, truth = speckles()
    image = _channels(kind, truth, np.random.default_rng(0))
    together = score(image, seeds, truth)
    assert together > 0.95
    assert together == score(np.moveaxis(image, -1, 0), seeds, truth, channel_axis=0)
    assert max(score(image[..., n], seeds, truth) for n in range(image.shape[-1])) < together - 0.07


@pytest.mark.parametrize("kind", ["T1, T2 and PD", "RGB", "covariance", "dynamic PET"])
def test_channels_together_separate_wide_regions_too(kind):
    """Here the strokes' places say much, whatever the image, so one channel falls behind only voxel by voxel."""
    _, seeds, truth = tissue((32, 32, 24))
    nearest_stroke = seeds[tuple(ndimage.distance_transform_edt(seeds == 0, return_indices=True)[1])]
    assert mean_dice(nearest_stroke, truth, seeds) > 0.7
    image, by_voxel = _channels(kind, truth, np.random.default_rng(0)), {"locality": 0, "smoothness": 0}
    together = min(score(image, seeds, truth), score(image, seeds, truth, **by_voxel))
    assert together > 0.95
    assert max(score(image[..., n], seeds, truth, **by_voxel) for n in range(image.shape[-1])) < together - 0.07


def test_tensors_are_told_apart_by_direction():
    seeds, truth = speckles()
    rng = np.random.default_rng(0)
    fibres = np.eye(3)[truth - 1] + rng.normal(0, 0.1, (*truth.shape, 3))
    tensors = (0.2 * np.eye(3) + fibres[..., None] * fibres[..., None, :]) * rng.lognormal(-7, 2, (*truth.shape, 1, 1))
    image = tensors[..., *np.triu_indices(3)]
    logged = score(image, seeds, truth, tensor=True)
    assert logged > 0.99
    assert logged > score(image, seeds, truth) + 0.005
    assert score(image, seeds, truth, tensor=True, appearance="mixture") > max(
        0.99, score(image, seeds, truth, appearance="mixture") + 0.02
    )
    assert logged > max(score(image[..., n], seeds, truth) for n in range(6)) + 0.1


def faded_wall(fading):
    """A disc in a wall of grey 50, of which one side fades toward the background's 0."""
    radius = np.hypot(*(np.indices((64, 64)) - 31.5))
    truth = np.select([radius < 18, radius < 20], [3, 2], 1).astype(np.uint8)
    rng = np.random.default_rng(0)
    image = np.array([0, 0, 50, 100])[truth] + rng.normal(0, 4, truth.shape)
    faded = (truth == 2) & (np.arange(64) > 40)
    image[faded] -= fading
    return image, draw_strokes(truth * ~faded, rng, strokes=5), truth


@pytest.mark.parametrize(
    "relation", [{"order": (3, 2, 1)}, {"never_touch": [(1, 3)]}, {"pair_costs": [(1, 3, 50)], "contrast": "none"}]
)
@pytest.mark.parametrize("fading", [30, 50])
def test_a_non_metric_prior_closes_a_wall_that_potts_leaves_open(relation, fading):
    image, seeds, truth = faded_wall(fading)
    potts, known = lscut.segment(image, seeds).labels, lscut.segment(image, seeds, **relation).labels
    assert touch(potts, 1, 3)
    assert not touch(known, 1, 3)
    if fading < 50:  # the next test shows why a wall that has vanished gains nothing
        assert mean_dice(known, truth, seeds) > mean_dice(potts, truth, seeds) + 0.02


def test_the_exact_optimum_puts_a_vanished_wall_inside_the_disc_and_we_reach_it(monkeypatch):
    image, seeds, truth = faded_wall(50)
    potts, asked, solve = lscut.segment(image, seeds).labels, [], methods.solve

    def spy(energy, labels, *rest, **options):
        asked.append((energy, labels.copy()))
        return solve(energy, labels, *rest, **options)

    monkeypatch.setattr(methods, "solve", spy)
    ours = lscut.segment(image, seeds, pair_costs=[(1, 3, 50)], contrast="none").labels
    ((energy, pinned),) = asked
    best = three_layer_optimum(energy, pinned)
    assert energy.of(ours.ravel().astype(np.int16) - 1) == pytest.approx(energy.of(best), rel=1e-4)
    assert mean_dice(best.reshape(truth.shape) + 1, truth, seeds) < mean_dice(potts, truth, seeds)


def test_strokes_that_break_a_relation_are_told_of():
    image, seeds, _ = blocks()
    seeds[0, 0, :2] = 2, 3
    assert "still touch" in lscut.segment(image, seeds, never_touch=[(2, 3)]).notices[0]


def test_uncertainty_finds_the_errors():
    image, seeds, truth = tissue(noise=14)
    result = lscut.segment(image, seeds)
    uncertain = result.uncertainty >= np.quantile(result.uncertainty, 0.9)
    assert uncertain[result.labels != truth].mean() > 0.5
    assert not result.uncertainty[seeds > 0].any()


def test_the_next_stroke_goes_where_the_uncertainty_is():
    image, seeds, _ = tissue(noise=4)
    patch = np.s_[20:30, 10:20, 30:33]
    image[patch], seeds[patch] = 125, 0
    spot = lscut.segment(image, seeds).next_stroke()
    assert all(side.start <= at < side.stop for at, side in zip(spot, patch, strict=True))


@pytest.mark.parametrize("connected", [True, [2]])
def test_connected_drops_regions_without_a_stroke(connected):
    image, seeds, truth = organs()
    seeds[seeds == 3], options = 0, {"locality": 0, "shares": 0}
    assert (lscut.segment(image, seeds, **options).labels[truth == 3] == 2).mean() > 0.9
    labels = lscut.segment(image, seeds, connected=connected, **options).labels
    assert (labels == np.where(truth == 3, 1, truth)).mean() > 0.999


@pytest.mark.parametrize("background", [None, 1])
def test_a_start_changes_only_where_a_stroke_corrects_it(background):
    image, _, truth = organs()
    start = np.where(truth == 3, 1, truth)  # a ball was missed
    start[:3, :3, :3] = 4  # a mistake that no stroke speaks of
    right = np.where(truth == 3, 2, start)
    start, right = (np.where(labels == background, 0, labels) for labels in (start, right))
    seeds = np.zeros_like(truth)
    assert np.array_equal(lscut.segment(image, seeds, start=start, background=background).labels, start)
    seeds[11:18, 41:43, 16] = 2
    labels = lscut.segment(image, seeds, start=start, background=background).labels
    assert (labels != right).sum() < 0.03 * (truth == 3).sum()
    assert (labels[:3, :3, :3] == 4).all()


def test_locked_labels_neither_gain_nor_lose():
    image, seeds, truth = organs()
    start = np.where(truth == 4, 4, 0)
    start[:, :, :14] = 0
    seeds[30, 28, 16] = 2
    result = lscut.segment(image, seeds, start=start, locked=[4])
    assert np.array_equal(result.labels == 4, start == 4)
    assert (result.labels[truth == 3] == 3).mean() > 0.98
    assert "locked" in result.notices[0]


def test_a_start_stays_as_it_is_outside_the_mask():
    image, seeds, truth = organs()
    start, mask = np.where(truth == 4, 1000, truth.astype(int)), np.indices(truth.shape)[0] < 21
    assert np.array_equal(lscut.segment(image, seeds * mask, start=start, mask=mask).labels, start)


def test_distances_see_edges_through_noise(monkeypatch):
    rng = np.random.default_rng(2)
    image, truth = ellipses(4, 0.2, rng)
    scene = image, draw_strokes(truth, rng), truth
    assert min(score(*scene), score(*scene, appearance="mixture")) > 0.97
    monkeypatch.setattr(locality, "denoise", lambda *arguments: None)
    assert score(*scene, appearance="mixture") < 0.9


def test_a_structure_that_looks_like_no_label_is_uncertain():
    image, seeds, truth = organs()
    assert lscut.segment(image, seeds * (seeds != 4)).uncertainty[truth == 4].mean() > 0.1


def test_unpinned_strokes_correct_a_start_too():
    image, _, truth = three_balls()
    start, seeds = np.where((truth == 2) | (truth == 3), 2, 1), np.zeros_like(truth)
    seeds[55:64, 22:27, 20] = 2
    labels = lscut.segment(image, seeds, start=start, pin_seeds=False).labels
    assert (labels[truth == 4] == 2).mean() > 0.99
    assert np.array_equal(labels[truth != 4], start[truth != 4])


@pytest.mark.parametrize("call", ["update", "correct"])
def test_a_start_keeps_its_labels_where_the_image_is_not_finite(call):
    image, seeds, truth = organs()
    image[12, 12, 13:16], image[0, 0, 0] = (np.nan, np.inf, -np.inf), np.nan
    assert np.array_equal(getattr(lscut.Segmenter(image, start=truth), call)(seeds).labels, truth)
