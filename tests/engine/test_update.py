import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import organs, three_balls, tissue
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.analysis.scoring import mean_dice
from napari_lscut.engine.solve import cutting, from_strokes
from napari_lscut.experiments.phantoms import draw_strokes

QUICK_TO_REFIT = from_strokes._QUICK_TO_REFIT
EDITS = st.tuples(
    st.sampled_from(["add", "add", "wrong", "erase", "undo", "drop label", "preview"]), st.integers(0, 999)
)


@pytest.fixture(autouse=True, scope="module")
def _treat_scenes_as_large():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(from_strokes, "_QUICK_TO_REFIT", 0)
        yield


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(scene=st.sampled_from([tissue, organs]), edits=st.lists(EDITS, min_size=2, max_size=8))
def test_updates_agree_with_a_fresh_run(scene, edits):
    image, seeds, truth = scene()
    live, history = lscut.Segmenter(image), [seeds]
    live.update(seeds)
    for kind, number in edits:
        seeds, label = history[-1].copy(), 1 + number % int(truth.max())
        if kind in ("add", "wrong", "preview"):
            stroke = (
                draw_strokes(truth * (truth == label), np.random.default_rng(number), slices=1, strokes=1, length=12)
                > 0
            )
            seeds[stroke] = label % truth.max() + 1 if kind == "wrong" else label
        elif kind == "erase":
            pieces, count = ndimage.label(seeds)
            seeds[pieces == 1 + number % count] = 0
        elif kind == "drop label" and len(np.unique(seeds)) > 3:
            seeds[seeds == label] = 0
        elif kind == "undo":
            seeds = history[max(len(history) - 2, 0)]
        if len(np.unique(seeds)) < 3:
            continue
        history.append(seeds)
        if kind == "preview":
            live.preview(seeds, 2, number % seeds.shape[2])
        labels = live.update(seeds).labels
        assert np.array_equal(labels[seeds > 0], seeds[seeds > 0])
        fresh = lscut.segment(image, seeds).labels
        assert mean_dice(labels, truth, seeds) == pytest.approx(mean_dice(fresh, truth, seeds), abs=0.01)


def test_a_new_label_takes_its_region_and_gives_it_back():
    image, seeds, truth = organs()
    seeds[seeds == 3] = 0
    live = lscut.Segmenter(image)
    before = live.update(seeds).labels
    seeds[11:18, 41:43, 16] = 9
    assert (live.update(seeds).labels[truth == 3] == 9).mean() > 0.95
    seeds[seeds == 9] = 0
    assert np.array_equal(live.update(seeds).labels, before)


def test_an_update_reopens_few_voxels_and_leaves_earlier_results_alone(monkeypatch):
    image, seeds, truth = tissue()
    live = lscut.Segmenter(image)
    first, free, cut = live.update(seeds), [], cutting.cut
    monkeypatch.setattr(
        cutting, "cut", lambda energy, labels, *rest: free.append((labels < -1).mean()) or cut(energy, labels, *rest)
    )
    more = seeds.copy()
    more[5, 5, 5:9] = truth[5, 5, 5:9]
    live.update(more)
    assert free[0] < 0.1
    assert np.array_equal(first.uncertainty, lscut.segment(image, seeds).uncertainty)


def test_by_default_a_small_image_is_updated_to_exactly_a_fresh_result(monkeypatch):
    monkeypatch.setattr(from_strokes, "_QUICK_TO_REFIT", QUICK_TO_REFIT)
    image, seeds, truth = tissue()
    live, more = lscut.Segmenter(image), seeds.copy()
    more[5, 5:25, 5:9] = truth[5, 5:25, 5:9]
    for strokes in (seeds, more, np.where(np.arange(40) < 30, more, 0)):
        assert np.array_equal(live.update(strokes).labels, lscut.segment(image, strokes).labels)


@pytest.mark.parametrize(
    ("scene", "stage"),
    # The reduction settles every voxel of the organs, so they are never refined.
    [(scene, stage) for scene in ("organs", "tissue") for stage in ("Learning appearance", "Cutting")]
    + [("tissue", "Refining")],
)
def test_an_interrupted_update_leaves_nothing_stale(scene, stage):
    image, seeds, _ = organs() if scene == "organs" else tissue(noise=20)
    live = lscut.Segmenter(image)
    live.update(np.where(seeds == 3, 0, seeds))

    def interrupt(now, done):
        if now == stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        live.update(seeds, progress=interrupt)
    assert np.array_equal(live.update(seeds).labels, lscut.segment(image, seeds).labels)


@pytest.mark.parametrize("axis", range(3))
def test_preview_shows_a_new_stroke_on_its_slice(axis):
    image, seeds, truth = organs()
    mask = np.ones(truth.shape, bool)
    mask[:2], mask[:, :2], mask[:, :, :2] = False, False, False
    live = lscut.Segmenter(image, mask=mask)
    seeds[seeds == 3] = 0
    live.update(seeds)
    seeds[10:19, 38:47, 12:21][truth[10:19, 38:47, 12:21] == 3] = 2
    index = (14, 42, 16)[axis]
    assert (live.preview(seeds, axis, index) == (np.where(truth == 3, 2, truth) * mask).take(index, axis)).mean() > 0.98
    assert not live.preview(seeds, axis, 0).any()


@pytest.mark.parametrize("label", [2, 3])
def test_a_region_that_hangs_on_its_pins_follows_them(label):
    image, seeds, truth = three_balls()
    live = lscut.Segmenter(image, locality=0)
    live.update(seeds)
    more = seeds.copy()
    more[55:64, 22:27, 20] = label
    for strokes in (more, seeds):
        assert np.array_equal(live.update(strokes).labels, lscut.segment(image, strokes, locality=0).labels)
    assert (live.update(more).labels[truth == 4] == label).mean() > 0.99
