"""The staged solve, on scans that count as large only here."""

import os

import numpy as np
import pytest
from scenes import dice
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.engine.setup import scan
from napari_lscut.engine.solve import planning, region, upsampling
from napari_lscut.model.prepare import blocks
from napari_lscut.model.prepare.grid import Grid

SHAPE = (150, 140, 110)
LEFT, RIGHT, UNPAINTED = (40, 42, 50), (112, 100, 56), (40, 110, 80)


@pytest.fixture(autouse=True)
def _small_budgets(monkeypatch):
    monkeypatch.setattr(scan, "LARGE", 2**17)
    monkeypatch.setattr(region, "OVERVIEW_CELLS", 30_000)
    monkeypatch.setattr(planning, "_AFFORDABLE", 0)
    monkeypatch.setattr(blocks, "_CLOSE_UP_CELLS", (30_000, 100_000))


def ball(centre, radius, shape=SHAPE):
    return (
        sum((axis - at) ** 2 for axis, at in zip(np.ogrid[tuple(map(slice, shape))], centre, strict=True)) < radius**2
    )


@pytest.fixture(scope="module")
def body():
    """Two painted organs in a background, and a dark one that is painted as background."""
    truth = (1 + ball(LEFT, 19) + 2 * ball(RIGHT, 17)).astype(np.uint8)
    image = np.array([0, 100, 170, 230])[truth] - 80 * ball(UNPAINTED, 14)
    seeds = np.zeros(SHAPE, np.uint8)
    for label, (z, y, x) in ((2, LEFT), (3, RIGHT)):
        seeds[z - 11 : z + 12, y, x] = seeds[z, y - 11 : y + 12, x] = seeds[z, y, x - 11 : x + 12] = label
        seeds[z - 27, y - 20 : y + 20, x] = seeds[z, y + 27, x - 20 : x + 20] = seeds[z - 20 : z + 20, y, x - 27] = 1
    seeds[40, 110, 70:90] = 1
    return (image + np.random.default_rng(0).normal(0, 10, SHAPE)).astype(np.int16), seeds, truth


def factors(result):
    assert result.solution.scan.is_large
    return [int(stage.blocks.factors.max()) for stage in result.solution.stages]


def test_organs_get_close_ups_and_borders_as_fine_as_the_image(body, monkeypatch):
    image, seeds, truth = body
    result = lscut.segment(image, seeds)
    assert factors(result) == [5, 2, 2]
    assert min(dice(result.labels == label, truth == label) for label in (2, 3)) > 0.995
    assert np.array_equal(result.labels[seeds > 0], seeds[seeds > 0])
    assert np.array_equal(lscut.segment(image, seeds, **result.settings).labels, result.labels)
    monkeypatch.setattr(upsampling, "_by_tiles", lambda *_: None)
    assert dice(lscut.segment(image, seeds).labels == 2, truth == 2) < 0.98


def test_what_comes_on_demand(body):
    image, seeds, truth = body
    result = lscut.segment(image, seeds, background=1)
    assert set(np.unique(result.labels)) == {0, 2, 3}
    uncertainty, rim = result.uncertainty, ball(LEFT, 21) & ~ball(LEFT, 17)
    assert (uncertainty.shape, uncertainty[seeds > 0].max()) == (SHAPE, 0)
    assert uncertainty[rim].mean() > 3 * uncertainty[ball(LEFT, 12)].mean()
    assert list(result.solution.curves().by_label) == [1, 2, 3]
    part = np.s_[15:65, 17:67, 25:75]
    assert result.model.settings["background"] == 1
    assert uncertainty[result.next_stroke()] > 0
    live = lscut.Segmenter(image, background=1)
    assert np.array_equal(live.preview(seeds, 2, 50), result.labels[:, :, 50])
    assert dice(live.update(seeds).labels[part] == 2, truth[part] == 2) > 0.995


@pytest.mark.parametrize("how", ["fortran", "flipped", "big-endian", "channels", "offset"])
def test_the_result_does_not_depend_on_how_the_scan_is_stored(body, how):
    image, seeds, truth = body
    if how == "flipped":
        image, seeds, truth = (array[::-1].transpose(1, 2, 0) for array in body)
    stored = {
        "fortran": np.asfortranarray,
        "big-endian": lambda array: array.astype(">i2"),
        "channels": lambda array: np.stack([array, 5 - array], axis=-1).astype(np.float32),
        "offset": lambda array: array * 1e-3 + 1e6,
    }.get(how, np.asarray)(image)
    result = lscut.segment(stored, seeds)
    assert len(factors(result)) > 1
    assert min(dice(result.labels == label, truth == label) for label in (2, 3)) > 0.995


def test_nothing_is_labelled_outside_the_mask_or_on_nan(body):
    image, seeds, truth = body
    image, mask = image.astype(np.float32), ~ball((40, 42, 69), 9)
    image[100:104, 90:120, 50], mask[:3] = np.nan, False
    result = lscut.segment(image, seeds, mask=mask)
    used = mask & ~np.isnan(image)
    assert len(factors(result)) > 1
    assert np.array_equal(result.labels > 0, used)
    assert not result.uncertainty[~used].any()
    assert dice(result.labels == 2, (truth == 2) & used) > 0.995
    assert result.notices[0].startswith("120 voxels of the image are NaN")


@pytest.mark.parametrize("outlier", [1e9, -1e30])
def test_rare_outliers_do_not_outweigh_their_cells(body, outlier, monkeypatch):
    image, seeds, truth = body
    image = np.where(np.random.default_rng(1).random(SHAPE) < 2e-3, np.float32(outlier), image)
    result = lscut.segment(image, seeds)
    assert len(factors(result)) > 1
    assert (error := 1 - dice(result.labels == 2, truth == 2)) < 0.01
    monkeypatch.setattr(blocks, "_OUTLYING", np.inf)
    assert 1 - dice(lscut.segment(image, seeds).labels == 2, truth == 2) > max(10 * error, 0.02)


@pytest.mark.parametrize(("noise", "level", "in_stages"), [(3, 0, False), (0.3, 0, False), (3, 12, True), (1, 4, True)])
def test_a_structure_that_differs_by_its_noise_alone_gets_every_voxel(body, noise, level, in_stages, monkeypatch):
    inside, seeds = body[2] == 2, body[1] * (body[1] != 3)
    image = np.random.default_rng(0).normal(size=SHAPE) * np.where(inside, noise, 1) + level * inside
    result = lscut.segment(image, seeds)
    assert (factors(result) != [1]) == in_stages
    monkeypatch.setattr(scan, "LARGE", np.inf)
    assert dice(result.labels == 2, inside) > dice(lscut.segment(image, seeds).labels == 2, inside) - 0.01


@pytest.mark.parametrize("call", ["update", "correct"])
def test_a_start_is_corrected_in_stages_and_stays_elsewhere(body, call):
    image, _, truth = body
    start, seeds = np.where(truth == 1, 0, truth).astype(np.uint16), np.zeros_like(truth)
    start[: LEFT[0]][truth[: LEFT[0]] == 2], start[140, 5, 5:7] = 0, 500
    seeds[26:36, LEFT[1], LEFT[2]] = seeds[32, 34:50, LEFT[2]] = 2
    result = getattr(lscut.Segmenter(image, start=start, background=1), call)(seeds)
    assert factors(result)[0] > 1
    assert dice(result.labels == 2, truth == 2) > 0.99
    assert np.array_equal(result.labels[~ball(LEFT, 22)], start[~ball(LEFT, 22)])


def test_a_stroke_spoils_no_thin_structure_of_the_start_that_touches_its_error(body):
    image, _, truth = (array.copy() for array in body)
    start, seeds, leak, vessel = truth.copy(), np.zeros_like(truth), ball((40, 42, 76), 9), np.s_[40, 42, 85:108]
    start[leak], start[vessel], seeds[36:45, 42, 78] = 2, 4, 1
    image[vessel] += 15
    result = lscut.segment(image, seeds, start=start)
    assert (factors(result)[0] > 1, dice(result.labels == 2, truth == 2) > 0.99) == (True, True)
    assert (result.labels[vessel] == 4).all()


def test_locked_labels_hold_in_stages(body):
    image, seeds, truth = body
    start = 3 * ball(RIGHT, 12)
    result = lscut.segment(image, seeds, start=start, locked=[3])
    assert factors(result)[0] > 1
    assert np.array_equal(result.labels == 3, start == 3)
    assert dice((result.labels == 2) & ball(LEFT, 30), truth == 2) > 0.99


def test_a_correction_with_one_free_label_changes_nothing(body):
    image, seeds, truth = body
    assert np.array_equal(lscut.Segmenter(image, start=truth, locked=[2, 3]).correct(seeds).labels, truth)


def test_a_model_is_learned_and_applied_in_stages(body):
    image, seeds, truth = body
    model = lscut.segment(image, seeds).model
    assert model.appearance.shares[1] == pytest.approx((truth == 2).mean(), rel=0.2)
    result = lscut.segment(3 * image[::-1], model=model)
    assert factors(result)[0] > 1
    assert min(dice(result.labels[::-1] == label, truth == label) for label in (2, 3)) > 0.98
    assert np.array_equal(lscut.segment(3 * image[::-1], model=model, **result.settings).labels, result.labels)


def test_probabilities_in_stages_give_what_every_voxel_would(body, monkeypatch):
    image, seeds, truth = body
    truth, mask = np.where(ball((120, 21, 21), 1.8), 3, truth), ~ball((40, 42, 69), 9)
    noise = np.random.default_rng(0).random((*SHAPE, 3), np.float32)
    given = {"probabilities": np.where(mask[..., None], np.eye(3)[truth - 1] + 0.3 * noise, np.nan), "mask": mask}
    result = lscut.segment(image, seeds, **given)
    assert (factors(result), result.labels[120, 21, 21]) == ([5], 3)
    monkeypatch.setattr(scan, "LARGE", np.inf)
    assert np.count_nonzero(result.labels != lscut.segment(image, seeds, **given).labels) < 20


def test_connected_holds_in_stages_and_through_corrections(body):
    image, seeds, truth = (array.copy() for array in body)
    twin = ball((40, 42, 88), 12)
    image[twin] += 70
    maps = {label: 0.1 + (np.where(twin, 2, truth) == label) for label in (1, 2, 3)}
    assert (lscut.segment(image, seeds, probabilities=maps).labels[twin] == 2).mean() > 0.99
    for given in ({"probabilities": maps}, {}):
        live = lscut.Segmenter(image, connected=[2], **given)
        result, more = live.update(seeds), seeds.copy()
        assert (factors(result)[0] > 1, ndimage.label(result.labels == 2)[1]) == (True, 1)
        assert dice(result.labels == 2, truth == 2) > 0.99
        more[32:48, 42, 88] = more[40, 34:50, 88] = 2
        labels = live.correct(more).labels
        assert (ndimage.label(labels == 2)[1], (labels[twin] == 2).mean() > 0.95) == (2, True)


def test_a_large_picture():
    truth = 1 + ball((300, 420), 90, (900, 1000)).astype(np.uint8)
    seeds = np.zeros_like(truth)
    seeds[250:350, 420], seeds[150, 300:550], seeds[450, 300:550] = 2, 1, 1
    result = lscut.segment(np.asfortranarray(60.0 * truth + np.random.default_rng(0).normal(0, 9, truth.shape)), seeds)
    assert len(factors(result)) > 1
    assert dice(result.labels == 2, truth == 2) > 0.998


def test_a_vessel_one_voxel_wide_survives_far_from_its_stroke(monkeypatch):
    truth = np.ones((600, 700), np.uint8)
    along = np.arange(700)
    for start in (100, 300, 500):
        truth[(start + 20 * np.sin(along / 40)).astype(int), along] = 2
    seeds = np.zeros_like(truth)
    seeds[250:350, 300:380], seeds[200, 250:450], seeds[400, 250:450] = 2 * (truth[250:350, 300:380] == 2), 1, 1
    image = 80.0 * truth + np.random.default_rng(0).normal(0, 6, truth.shape)
    staged = dice(lscut.segment(image, seeds).labels[250:350] == 2, truth[250:350] == 2)
    assert staged > 0.95
    monkeypatch.setattr(planning.Plan, "_needs", lambda *_: [])
    assert dice(lscut.segment(image, seeds).labels[250:350] == 2, truth[250:350] == 2) < staged - 0.05


def test_a_dab_on_a_tiny_nodule_gets_single_voxels(body):
    image, seeds, _ = (array.copy() for array in body)
    nodule = ball((110, 30, 30), 3.2)
    image[nodule] += 300
    seeds[109:112, 30, 30] = 9
    result = lscut.segment(image, seeds)
    assert 1 in factors(result)
    assert dice(result.labels == 9, nodule) > 0.95


def test_corrections_correct_undo_and_respect_what_is_held(body):
    image, seeds, _ = body
    live, dark = lscut.Segmenter(image), ball(UNPAINTED, 14)
    first = live.correct(seeds).labels
    strokes = seeds.astype(np.uint16)
    strokes[40, 110, 70:90] = strokes[32:48, 110, 80] = 300
    result = live.correct(strokes)
    assert dice(result.labels == 300, dark) > 0.98
    assert result.change.box == ndimage.find_objects((result.labels != first).view(np.uint8))[0]
    assert not (result.labels != first)[~ball(UNPAINTED, 17)].any()
    assert np.array_equal(live.correct(seeds).labels, first)
    assert np.array_equal(live.correct(strokes).labels, result.labels)

    live.update(seeds)
    edited, approved = first.copy(), np.zeros(SHAPE, bool)
    edited[45, 108:112, 84], approved[:, :, 90] = 2, True
    held = live.correct(strokes, edited=edited, approved=approved).labels
    assert (np.array_equal(held[approved], first[approved]), held[45, 108:112, 84].tolist()) == (True, [2] * 4)
    assert (held[dark & ~approved] == 300).mean() > 0.7


def test_a_label_whose_strokes_are_erased_gives_up_its_voxels(body):
    image, seeds, _ = body
    live = lscut.Segmenter(image)
    first = live.correct(seeds).labels
    after = live.correct(seeds * (seeds != 3)).labels
    assert set(np.unique(after)) == {1, 2}
    assert np.array_equal(after[first != 3], first[first != 3])


def test_an_erased_stroke_frees_its_region(body):
    image, seeds, _ = body
    wrong = seeds.copy()
    wrong[40, 110, 70:90] = wrong[32:48, 110, 80] = 2
    live, dark = lscut.Segmenter(image), ball(UNPAINTED, 14)
    assert (live.correct(wrong).labels[dark] == 2).mean() > 0.9
    assert (live.correct(seeds).labels[dark] == 2).mean() < 0.1


@pytest.mark.parametrize("masked", [False, True])
def test_cells_hold_their_voxels_means(masked):
    rng = np.random.default_rng(0)
    image, inside = rng.integers(0, 99, (13, 17, 22, 2)), rng.random((13, 17, 22)) < (0.3 if masked else 2)
    box = blocks.Blocks(Grid(inside, np.ones(3)), np.array([1, 0, 3]), np.array([12, 17, 21]), np.array([3, 1, 4]))
    numbers = np.zeros(inside.shape, int)
    box.spread(1 + np.arange(np.prod(box.shape)).reshape(box.shape), numbers[box.box])
    means, live = box.means(image, inside if masked else None)
    assert np.array_equal(1 + np.flatnonzero(live), np.unique((numbers * inside)[numbers * inside > 0]))
    assert np.allclose(means[live][:, 1], ndimage.mean(image[..., 1], numbers * inside, 1 + np.flatnonzero(live)))


@pytest.mark.parametrize("seed", range(int(os.environ.get("LSCUT_FUZZ_ROUNDS", 8))))
def test_random_strokes_are_kept_and_undone_exactly(seed, monkeypatch):
    monkeypatch.setattr(scan, "LARGE", 0)
    monkeypatch.setattr(region, "OVERVIEW_CELLS", 600)
    monkeypatch.setattr(planning, "_THIN", 0.35 if seed % 4 == 3 else 2)
    monkeypatch.setattr(blocks, "_CLOSE_UP_CELLS", (1500, 4000))
    rng = np.random.default_rng(seed)
    shape = tuple(rng.permutation([(70, 60, 50), (200, 170), (150, 140, 2), (90, 80, 1)][rng.integers(4)]))
    image = ndimage.gaussian_filter(rng.normal(size=shape), 4) > 0.01
    image = (image + rng.normal(0, rng.choice([0, 0.2]), shape)).astype(rng.choice(["f4", "i2", "?"]))
    mask = None if seed % 2 else ndimage.gaussian_filter(rng.normal(size=shape), 6) > -0.004
    inside, options = np.ones(shape, bool) if mask is None else mask, {"background": 1} if seed % 3 else {}

    def stroked(seeds, label):
        seeds, at = seeds.copy(), np.argwhere(inside & (seeds == 0))[rng.integers((inside & (seeds == 0)).sum())]
        box = tuple(slice(start, start + rng.choice([1, 2, 12])) for start in at)
        seeds[box] = np.where(seeds[box] == 0, label, seeds[box])
        return seeds

    live = lscut.Segmenter(image, mask=mask, spacing=rng.choice([1, 1, 3], len(shape)), **options)
    steps = [stroked(stroked(np.zeros(shape, int), 1), 2)]
    for label in rng.choice([1, 2, 3, 700], 3):
        steps.append(stroked(steps[-1], label))
    steps.append(np.where((steps[1] != steps[0]), 0, steps[-1]))
    results = [live.correct(seeds) for seeds in steps]
    for seeds, result in zip(steps, results, strict=True):
        labels = np.where((result.labels == 0) & inside, options.get("background", 0), result.labels)
        assert np.array_equal(labels > 0, inside)
        assert np.array_equal(labels[(seeds > 0) & inside], seeds[(seeds > 0) & inside])
        assert set(np.unique(labels)) <= {0, *np.unique(seeds)}
        assert np.isfinite(result.uncertainty).all()
    for step in rng.permutation(len(steps)):
        assert np.array_equal(live.correct(steps[step]).labels, results[step].labels)
