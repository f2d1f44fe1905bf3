import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scenes import dice, organs, three_balls, tissue
from scipy import ndimage

import napari_lscut as lscut
from napari_lscut.engine.setup.locks import Locks
from napari_lscut.experiments.phantoms import draw_strokes
from napari_lscut.model.terms import learned

THIRD_BALL = np.s_[55:64, 22:27, 20]


def missed_ball(**options):
    """A result that calls the third ball background, as a stroke there once said, and the strokes without that one."""
    image, seeds, truth = three_balls()
    start = np.where(truth == 4, 1, truth)
    return lscut.Segmenter(image, start=start, **options), start, np.zeros_like(seeds), truth


def test_with_no_earlier_result_it_is_update():
    image, seeds, _ = organs()
    result = lscut.Segmenter(image).correct(seeds)
    assert (np.array_equal(result.labels, lscut.segment(image, seeds).labels), result.change) == (True, None)


@pytest.mark.parametrize("options", [{}, {"appearance": "mixture"}, {"method": "ls"}, {"pin_seeds": False}])
@pytest.mark.parametrize("label", [1, 2, 3, 300])
def test_a_stroke_on_one_slice_corrects_its_whole_error_and_nothing_else(label, options):
    image, seeds, truth = three_balls()
    seeds, live = seeds.astype(int), lscut.Segmenter(image, **options)
    seeds[59, 24, 27] = 3 if label == 2 else 2
    before = live.update(seeds).labels
    seeds[59, 24, 27], seeds[THIRD_BALL] = label, label
    after = live.correct(seeds).labels
    assert (after[truth == 4] == label).mean() > 0.95
    assert (after != before)[truth != 4].sum() < 0.01 * (truth == 4).sum()


def test_a_start_needs_no_strokes_but_the_correction_and_the_change_is_told():
    live, start, seeds, truth = missed_ball()
    seeds[THIRD_BALL] = 3
    result = live.correct(seeds)
    moved = result.labels != start
    assert dice(moved, truth == 4) > 0.97
    assert result.change.box == ndimage.find_objects(moved.view(np.uint8))[0]
    assert (result.change.gained, result.change.lost) == ({3: moved.sum()}, {1: moved.sum()})
    assert f"changed label 3 by {moved.sum() / (truth == 3).sum():.0%}" in result.notices[0]
    again = live.correct(seeds)
    assert (again.labels[again.change.box].size, again.change.gained, again.notices) == (0, {}, ())
    assert np.array_equal(live.correct(0 * seeds).labels, start)


def lesions():
    rng = np.random.default_rng(0)
    points = np.moveaxis(np.indices((160, 160)), 0, -1)
    spots = [(20 + 40 * row, 20 + 40 * column) for row in range(4) for column in range(4)]
    truth = 1 + sum(np.linalg.norm(points - spot - rng.integers(-8, 9, 2), axis=-1) < 6 for spot in spots)
    return 100.0 * truth + rng.normal(0, 8, truth.shape), truth


def test_one_stroke_on_a_missed_lesion_finds_its_like_and_says_so():
    image, truth = lesions()
    pieces = ndimage.label(truth == 2)[0]
    dark = np.isin(pieces, range(2, 17, 2))
    image[dark] -= 200
    seeds = draw_strokes(np.where(dark, 0, truth), np.random.default_rng(0), strokes=8)
    live = lscut.Segmenter(image, start=np.where(dark, 1, truth))
    assert (live.correct(seeds).labels[dark] == 2).mean() < 0.1
    seeds[ndimage.binary_erosion(pieces == 6, iterations=3)] = 2
    result = live.correct(seeds)
    assert (result.labels[dark & (pieces != 6)] == 2).mean() > 0.5
    assert any("far from it" in notice for notice in result.notices)


def test_a_stroke_that_agrees_changes_nothing():
    image, seeds, truth = tissue(noise=20)
    live = lscut.Segmenter(image)
    before = live.update(seeds).labels
    seeds[5] = np.where(before[5] == truth[5], truth[5], 0)
    assert np.array_equal(live.correct(seeds).labels, before)
    assert not np.array_equal(live.update(seeds).labels, before)


STEPS = st.tuples(
    st.sampled_from(["right", "right", "wrong", "new", "erase", "undo", "undo", "redo"]), st.integers(0, 999)
)


@settings(max_examples=12, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(scene=st.sampled_from([tissue, organs]), steps=st.lists(STEPS, min_size=6, max_size=14))
def test_random_strokes_undos_and_redos(scene, steps):
    image, seeds, truth = scene()
    live = lscut.Segmenter(image)
    done, undone = [(seeds, live.correct(seeds))], []
    for kind, number in steps:
        seeds, before = done[-1][0].copy(), done[-1][1].labels
        if kind in ("undo", "redo"):
            source, target = (done, undone) if kind == "undo" else (undone, done)
            if len(source) <= (kind == "undo"):
                continue
            target.append(source.pop())
            seeds, expected = done[-1]
            result = live.correct(seeds)
            assert (np.array_equal(result.labels, expected.labels), result.energy) == (True, expected.energy)
        else:
            label = 1 + number % int(truth.max())
            region = truth * (truth == label)
            stroke = draw_strokes(region, np.random.default_rng(number), slices=1, strokes=1, length=12) > 0
            if kind == "erase":
                pieces, count = ndimage.label(seeds)
                stroke = pieces == 1 + number % count
            seeds[stroke] = {"right": label, "wrong": label % truth.max() + 1, "new": 9, "erase": 0}[kind]
            result, undone = live.correct(seeds), []
            done.append((seeds, result))
        assert np.array_equal(result.labels[seeds > 0], seeds[seeds > 0])
        assert np.isin(result.labels, seeds[seeds > 0]).all()
        assert sum(result.change.gained.values()) == sum(result.change.lost.values()) == (result.labels != before).sum()


def test_erasing_an_older_stroke_takes_back_what_it_did():
    live, _start, seeds, truth = missed_ball()
    seeds[THIRD_BALL] = 7
    live.correct(seeds)
    seeds[2:6, 2:6, 3] = 2
    later = live.correct(seeds).labels
    seeds[THIRD_BALL] = 0
    labels = live.correct(seeds).labels
    assert 7 not in labels
    assert np.array_equal(labels[truth != 4] * (later[truth != 4] != 7), later[truth != 4] * (later[truth != 4] != 7))


def test_hand_edits_stay_through_strokes_and_undo_until_a_later_stroke_covers_them():
    live, _start, seeds, truth = missed_ball(background=1)
    edited = live.correct(seeds).labels
    edited[59, 24, 23:26], edited[13, 24, 20], edited[0, 0, 0] = 2, 0, 77
    seeds[THIRD_BALL] = 3
    for strokes, edits in ((seeds, edited), (0 * seeds, None), (seeds, None)):
        labels = live.correct(strokes, edited=edits).labels
        assert (labels[59, 24, 23:26].tolist(), labels[13, 24, 20], labels[0, 0, 0]) == ([2, 2, 2], 0, 77)
    assert (labels[truth == 4] == 3).mean() > 0.95
    covered = seeds.copy()
    covered[59, 24, 23] = 3
    assert live.correct(covered).labels[59, 24, 23:26].tolist() == [3, 2, 2]
    labels = live.correct(seeds).labels
    labels[59, 24, 20] = 2  # over an older stroke
    assert live.correct(seeds, edited=labels).labels[59, 24, [20, 23]].tolist() == [2, 2]
    assert 77 not in live.update(seeds).labels


def test_approved_voxels_never_change_even_under_a_stroke():
    live, start, seeds, truth = missed_ball()
    approved = np.zeros(truth.shape, bool)
    approved[:, :, 26] = True
    live.correct(seeds, approved=approved)
    seeds[55:64, 22:27, 19:27] = 3
    result = live.correct(seeds)
    assert np.array_equal(result.labels[approved], start[approved])
    assert (result.labels[:, :, :22][truth[:, :, :22] == 4] == 3).mean() > 0.95
    assert "45 painted voxels lie on approved" in result.notices[0]
    assert not result.uncertainty[approved].any()
    seeds[59, 28, 26] = 3
    assert live.correct(seeds, approved=0 * approved).labels[59, 28, 26] == 3


def test_locked_labels_never_change():
    live, start, seeds, truth = missed_ball(locked=[2])
    seeds[THIRD_BALL], seeds[10:16, 24, 20] = 3, 3
    labels = live.correct(seeds).labels
    assert np.array_equal(labels == 2, start == 2)
    assert (labels[truth == 4] == 3).mean() > 0.95


def test_slices_drawn_in_full_fill_those_between_and_follow_the_image():
    """A tube that swings aside between the drawn slices, where interpolating them would miss it."""
    x, y, z = np.indices((64, 48, 33))
    tube = np.hypot(x - 32 - 5 * np.sin(z * np.pi / 8), y - 24) < 9
    image = 60.0 * tube + np.random.default_rng(0).normal(0, 8, tube.shape)
    start = np.ones(tube.shape, np.uint8)
    start[2:6, 2:6] = 3
    drawn, live = z % 8 == 0, lscut.Segmenter(image, start=start)
    labels = live.correct(edited=np.where(drawn & tube, 2, start), approved=drawn).labels
    assert dice(labels == 2, tube) > 0.97 > 0.85 > dice(np.broadcast_to(tube[..., :1], tube.shape), tube)


def test_a_result_from_probabilities_can_be_corrected():
    image, _, truth = three_balls()
    found = (truth == 2) | (truth == 3)
    live, seeds = lscut.Segmenter(image, probabilities={1: 0.9 - 0.8 * found, 2: 0.1 + 0.8 * found}), 0 * truth
    assert np.array_equal(live.update().labels == 2, found)
    seeds[THIRD_BALL] = 2
    assert dice(live.correct(seeds).labels == 2, truth > 1) > 0.98


@pytest.mark.parametrize("stage", ["Learning from the stroke", "Correcting", "Done"])
def test_an_interrupted_correction_leaves_nothing_stale(stage):
    (live, start, seeds, _), other = missed_ball(), missed_ball()[0]
    live.correct(seeds)
    seeds[THIRD_BALL] = 3

    def interrupt(now, done):
        if now == stage:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        live.correct(seeds, progress=interrupt)
    assert np.array_equal(live.correct(seeds).labels, other.correct(seeds).labels)
    assert np.array_equal(live.correct(0 * seeds).labels, start)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"edited": np.zeros((3, 3))}, "shape of edited"),
        ({"edited": np.full((40, 56, 32), 0.5)}, "fractional"),
        ({"approved": np.ones(4)}, "shape of approved"),
        ({"seeds": np.zeros((40, 56, 32))}, "no strokes"),
    ],
)
def test_bad_input_names_its_cause_and_the_last_result_stands(change, message):
    image, seeds, _ = organs()
    live = lscut.Segmenter(image)
    before = live.update(seeds).labels
    with pytest.raises(lscut.LscutError, match=message):
        live.correct(**{"seeds": seeds} | change)
    assert np.array_equal(live.correct(seeds).labels, before)


def test_an_edit_over_a_labels_only_stroke_leaves_the_rest_of_it():
    image, seeds, _ = organs()
    seeds[seeds == 4] = 0
    seeds[30, 28, 14] = 4
    live = lscut.Segmenter(image)
    edited = live.update(seeds).labels
    edited[30, 28, 14] = 1
    assert np.array_equal(live.correct(seeds, edited=edited).labels, edited)


def test_a_stroke_that_an_approval_held_off_counts_once_that_is_lifted():
    live, _, seeds, truth = missed_ball()
    live.correct(seeds, approved=truth == 4)
    seeds[THIRD_BALL] = 3
    assert 3 not in live.correct(seeds).labels[truth == 4]
    assert (live.correct(seeds, approved=0 * truth).labels[truth == 4] == 3).mean() > 0.95


@pytest.mark.parametrize("options", [{}, {"locality": 2}, {"method": "paper"}, {"probabilities": None}])
def test_a_corrected_results_settings_give_it_again(options):
    image, seeds, truth = organs()
    maps = {"probabilities": 0.1 + 0.6 * np.eye(4)[truth - 1]} if "probabilities" in options else {}
    more = seeds.copy()
    more[11:18, 41:43, 16] = 2

    def run(settings):
        live = lscut.Segmenter(image, **settings | maps)
        live.update(seeds)
        return live.correct(more)

    first = run(options)
    again = run(first.settings)
    assert (np.array_equal(again.labels, first.labels), again.energy) == (True, first.energy)


def test_a_start_on_0_says_that_it_is_filled_unless_0_is_named_as_the_background():
    start = np.zeros((30, 30), int)
    start[3:9, 3:9], start[15:25, 15:25] = 1, 2
    image, seeds = start + np.random.default_rng(0).normal(0, 0.1, start.shape), start * np.eye(30, dtype=int)
    assert "0 in 85% of the image" in lscut.Segmenter(image, start=start).correct(seeds).notices[0]
    result = lscut.Segmenter(image, start=start, background=9).correct(seeds)
    assert (np.array_equal(result.labels, start), result.notices) == (True, ())


@pytest.mark.parametrize("source", ["probabilities", "start"])
def test_under_connected_a_stroke_deletes_no_region_that_had_none(source):
    points = np.moveaxis(np.indices((120, 100)), 0, -1)
    truth = 1 + sum(np.linalg.norm(points - at, axis=-1) < r for at, r in (((30, 30), 25), ((90, 70), 6), ((9, 90), 2)))
    image, seeds = truth + np.random.default_rng(0).normal(0, 0.3, truth.shape), np.zeros_like(truth)
    given = {1: 0.1 + (truth == 1), 2: 0.1 + (truth == 2)} if source == "probabilities" else truth
    live = lscut.Segmenter(image, connected=[2], **{source: given})
    before = live.correct(seeds).labels
    seeds[55, 30] = 2
    after = live.correct(seeds).labels
    assert (ndimage.label(before == 2)[1], set(after[after != before])) == (3, {2})


def test_undo_is_exact_across_an_approval_that_was_lifted():
    live, start, seeds, truth = missed_ball()
    more, approved = seeds.copy(), np.indices(truth.shape)[2] == 20
    more[THIRD_BALL] = 3
    second = live.correct(more).labels
    live.correct(more, approved=approved)
    assert np.array_equal(live.correct(seeds).labels[approved], second[approved])
    assert np.array_equal(live.correct(seeds, approved=0 * approved).labels, start)
    assert np.array_equal(live.correct(more).labels, second)


@pytest.mark.parametrize("background", [None, 1])
@pytest.mark.parametrize("strokes", ["none", "blank", "one label"])
def test_approved_slices_need_no_strokes(strokes, background):
    x, y, z = np.indices((40, 40, 21))
    truth, approved = 1 + (np.hypot(x - 20, y - 20) < 9), z % 10 == 0
    wanted, image = truth * (truth != background), truth + np.random.default_rng(0).normal(0, 0.1, truth.shape)
    seeds = None if strokes == "none" else 2 * ((x == 20) & (y == 20) & (strokes == "one label"))
    live = lscut.Segmenter(image, background=background)
    assert (live.correct(seeds, edited=wanted * approved, approved=approved).labels == wanted).mean() > 0.995
    assert (live.correct(seeds).labels == wanted).mean() > 0.995


@pytest.mark.parametrize("background", [None, 1])
def test_the_widgets_lock_teaches_and_neither_gains_nor_loses(background):
    image, seeds, truth = organs()
    half = (truth == 4) & (np.arange(truth.shape[2]) >= 14)
    live = lscut.Segmenter(image, locked=Locks(4 * half, as_strokes=True), background=background)
    seeds = seeds * (seeds != 4) * ~half
    result = live.update(seeds)
    assert np.array_equal(result.labels == 4, half)
    assert 4 in result.solution.curves().by_label
    assert set(result.labels[(truth == 4) & ~half]) == {0 if background else 1}
    seeds[30, 28, 16] = 2
    result = live.correct(seeds)
    assert (np.array_equal(result.labels == 4, half), "locked label" in result.notices[0]) == (True, True)


def test_a_stroke_in_a_starts_hole_spreads_no_background_into_the_start():
    start = np.ones((40, 40), int)
    start[5:19, 10:30], start[19:] = 2, 0
    image, seeds = np.random.default_rng(0).normal(0, 0.05, start.shape), np.zeros_like(start)
    image[5:17, 10:30] += 1
    seeds[38, 5:35] = 1
    assert np.array_equal(lscut.segment(image, seeds, start=start).labels, np.maximum(start, 1))


def test_a_stroke_needs_surer_odds_to_change_what_lies_far_from_it(monkeypatch):
    monkeypatch.setattr(learned.Term, "relabelling_odds", lambda *given: np.full(60 * 200, 2, np.float32))
    image, start = np.random.default_rng(0).normal(size=(60, 200)), np.ones((60, 200), np.uint8)
    start[:, :5] = 2
    seeds = np.zeros_like(start)
    seeds[28:33, 10] = 2
    found = lscut.Segmenter(image, start=start).correct(seeds).labels
    assert (found[20:40, 5:25] == 2).all()
    assert (found[:, 70:] == 1).all()
