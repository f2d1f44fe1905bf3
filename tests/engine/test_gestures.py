"""Clicks, boxes and lassos, and a background that nobody paints."""

import json
import pickle

import numpy as np
import pytest
from scenes import dice, load, organs, save

import napari_lscut as lscut
from napari_lscut.engine.setup import scan

IMAGE, STROKES, TRUTH = organs()
CENTRES = {2: (12, 12, 15), 3: (14, 42, 16), 4: (30, 28, 14)}


def clicks(*labels):
    seeds = 0 * TRUTH
    for label in labels:
        seeds[CENTRES[label]] = label
    return seeds


def box(label, axis=2, shift=0, reach=9):
    drawn, sides = 0 * TRUTH, [slice(at - reach, at + reach + 1) for at in CENTRES[label]]
    sides[axis] = CENTRES[label][axis] + shift
    drawn[tuple(sides)] = label
    return drawn


def finds(labels, *wanted):
    assert np.unique(labels).tolist() == [0, *wanted]
    assert min(dice(labels == label, label == TRUTH) for label in wanted) > 0.9
    return True


@pytest.fixture(params=["at once", "in stages"])
def _either_way(request, monkeypatch):
    if request.param == "in stages":
        monkeypatch.setattr(scan, "LARGE", 1000)
        monkeypatch.setattr("napari_lscut.engine.solve.region.OVERVIEW_CELLS", 3000)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("background", [None, 1, 300])
def test_one_click_finds_its_structure_and_not_its_twin(background):
    result = lscut.segment(IMAGE, clicks(2), background=background)
    assert finds(result.labels, 2) and result.settings["background"] == background
    assert np.array_equal(lscut.segment(IMAGE, clicks(2), **result.settings).labels, result.labels)


def test_several_labels_share_the_scan_unless_a_background_is_named():
    assert finds(lscut.segment(IMAGE, clicks(2, 3, 4), background=1).labels, 2, 3, 4)
    assert lscut.segment(IMAGE, clicks(2, 3, 4)).labels.all()


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_box_on_any_axis(axis):
    assert finds(lscut.segment(IMAGE, outlines=box(3, axis)).labels, 3)


def test_outlines_strokes_and_clicks_go_together_and_in_2d_too():
    seeds = clicks(4) + STROKES * (STROKES == 3)
    assert finds(lscut.segment(IMAGE, seeds, outlines=box(2), background=1).labels, 2, 3, 4)
    lasso = np.hypot(*(np.indices(TRUTH.shape[:2]) - 12)) < 10.5
    for drawn in (lasso, lasso.tolist(), [lasso]):
        assert dice(lscut.segment(IMAGE[..., 15], outlines=drawn).labels == 1, TRUTH[..., 15] == 2) > 0.9


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("smoothness", [None, 50])
def test_a_label_stays_inside_its_outline_on_that_slice(smoothness):
    half = box(4)
    half[31:] = 0
    labels = lscut.segment(
        IMAGE, STROKES * (STROKES == 4) * (np.arange(32) != 14), outlines=half, smoothness=smoothness
    )
    assert labels.labels[:31, :, 14].any() and not labels.labels[..., 14][half[..., 14] == 0].any()


def test_an_outline_pins_nothing():
    _, y, x = np.indices((1, 64, 64)) - 32
    ring = (np.abs(np.hypot(y, x) - 15) < 5)[0]
    seeds, image = 0 * ring, 100.0 * ring + np.random.default_rng(0).normal(0, 8, ring.shape)
    seeds[32, 32], seeds[32, 44:50] = 2, 1
    found = lscut.segment(image, seeds, outlines=np.hypot(y, x)[0] < 23, background=2).labels
    assert dice(found == 1, ring) > 0.9


def test_the_background_s_outline_takes_an_area_away():
    live, away = lscut.Segmenter(IMAGE, background=1), box(4, reach=3) // 4
    assert live.correct(clicks(4) + np.roll(clicks(4), 3, 2)).labels[away == 1].all()
    assert not live.correct(np.roll(clicks(4), 3, 2), outlines=away).labels[away == 1].any()


def test_outlines_that_cross_come_as_a_list():
    with pytest.raises(lscut.LscutError, match=r"does not lie in one slice.*list of arrays"):
        lscut.segment(IMAGE, outlines=np.maximum(box(2, 0), box(2, 2)))
    assert finds(lscut.segment(IMAGE, outlines=[box(2, 0), box(2, 2)]).labels, 2)
    apart = lscut.segment(IMAGE, outlines=box(2, shift=-3) + box(2, shift=3)).labels
    assert np.array_equal(apart, lscut.segment(IMAGE, outlines=(box(2, shift=3), box(2, shift=-3))).labels)


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"outlines": box(2) * (np.arange(56) == 12)[:, None]}, "only a line"),
        ({"outlines": box(2)[1:], "seeds": clicks(3)}, "shape of the outlines"),
        ({"outlines": box(2) * 1.25}, "outlines"),
        ({"outlines": []}, "no strokes"),
        ({"outlines": 0 * TRUTH}, "no strokes"),
        ({"outlines": box(2), "background": 2}, "Only one label, 2"),
        ({"outlines": box(2), "seeds": STROKES, "appearance": "mixture"}, "Only the learned data term"),
        ({"seeds": clicks(2), "appearance": "mixture"}, "Only one label, 2"),
        ({"seeds": clicks(2, 3), "appearance": "mixture", "background": 1}, "label 1, which has no strokes"),
        ({"seeds": clicks(2), "connected": [1]}, "label 1, which has no strokes"),
    ],
)
def test_refusals(given, said):
    with pytest.raises(lscut.LscutError, match=said):
        lscut.segment(IMAGE, **given)


def test_an_outline_outside_the_mask_is_told():
    result = lscut.segment(IMAGE, clicks(3), outlines=box(2), mask=np.indices(TRUTH.shape)[1] > 25, background=1)
    assert finds(result.labels, 3) and "outline of label 2 lies outside the mask" in result.notices[0]


@pytest.mark.usefixtures("_either_way")
def test_each_gesture_is_a_step_that_can_be_undone():
    live = lscut.Segmenter(IMAGE, background=1)
    steps = [(clicks(2), []), (clicks(2), [box(3)]), (clicks(2, 4), [box(3)])]
    found = [live.correct(seeds, outlines=drawn).labels for seeds, drawn in steps]
    assert finds(found[0], 2) and finds(found[1], 2, 3) and finds(found[2], 2, 3, 4)
    assert np.array_equal(found[0] == 2, found[2] == 2)
    live.history = pickle.loads(pickle.dumps(live.history))
    for number in (1, 0, 2):
        assert np.array_equal(live.correct(steps[number][0], outlines=steps[number][1]).labels, found[number])
    assert finds(live.correct(clicks(2, 4)).labels, 2, 4)


@pytest.mark.parametrize("inner_first", [True, False])
def test_an_outline_takes_from_a_structure_that_it_lies_in_and_not_from_one_that_it_holds(inner_first):
    radii = np.hypot(*np.indices((96, 96)) - 48)
    truth = np.select([radii < 14, radii < 24], [1, 2])
    image = np.array([0, 100, 60])[truth] + np.random.default_rng(0).normal(0, 6, truth.shape)
    inner, outer = 1 * (radii < 17), 2 * (radii < 28)
    if inner_first:
        live = lscut.Segmenter(image, background=9)
        first = live.correct(outlines=inner).labels
        labels = live.correct(outlines=[inner, outer]).labels
        assert np.array_equal(labels == 1, first == 1)
    else:
        labels = lscut.Segmenter(image, background=9, start=2 * (truth > 0)).correct(outlines=inner).labels
    assert min(dice(labels == label, truth == label) for label in (1, 2)) > 0.9


def test_once_every_earlier_gesture_is_gone_the_result_is_a_fresh_one():
    live = lscut.Segmenter(IMAGE, background=1)
    live.correct(clicks(2))
    moved = clicks(4) // 2
    assert np.array_equal(live.correct(moved).labels, lscut.segment(IMAGE, moved, background=1).labels)


def test_a_later_outline_also_trims():
    live, half = lscut.Segmenter(IMAGE, background=1), box(4, shift=2)
    half[31:] = 0
    assert live.correct(clicks(4)).labels[31:, :, 16].any()
    assert not live.correct(clicks(4), outlines=half).labels[31:, :, 16].any()


def test_a_single_label_gains_a_click_and_then_a_second_label():
    live, both = lscut.Segmenter(IMAGE), 2 * (clicks(2, 3) > 0)
    first, twins = live.correct(clicks(2)).labels, live.correct(both).labels
    assert finds(first, 2) and dice(twins == 2, np.isin(TRUTH, (2, 3))) > 0.9
    shared = both + STROKES * (STROKES == 1)
    assert np.array_equal(live.correct(shared).labels, lscut.segment(IMAGE, shared).labels)
    assert np.array_equal(live.correct(both).labels, twins)
    assert finds(live.correct(clicks(4)).labels, 4)


def test_all_that_a_result_offers_works_without_background_strokes():
    result = lscut.segment(IMAGE, clicks(4), outlines=box(2), background=1, connected=True)
    assert finds(result.labels, 2, 4) and 0 < result.uncertainty.mean() < 0.05
    assert dice(lscut.segment(organs(seed=1)[0], model=result.model).labels == 4, TRUTH == 4) > 0.9
    preview = lscut.Segmenter(IMAGE).preview(0 * TRUTH, 2, 17, outlines=box(2))
    assert dice(preview == 2, TRUTH[..., 17] == 2) > 0.9


def test_outlines_on_the_command_line_and_in_its_record(cli, tmp_path):
    for name, data in {"image": IMAGE, "a": box(2, 0), "b": box(2, 2) + box(4)}.items():
        save(tmp_path / f"{name}.nii.gz", data, np.eye(4))
    outlines = ("--outlines", "a.nii.gz", "b.nii.gz")
    cli("segment", "image.nii.gz", *outlines, "--background", 1, "-o", "out.nii.gz", "--record", "run.json")
    assert finds(load(tmp_path / "out.nii.gz"), 2, 4)
    assert json.loads((tmp_path / "run.json").read_text())["inputs"]["outlines"] == list(outlines[1:])
    assert "the same as recorded" in cli("repeat", "run.json", "-o", "again.nii.gz").out
    assert "one of the inputs" in cli("segment", "image.nii.gz", *outlines, "-o", "b.nii.gz", code=2).err
