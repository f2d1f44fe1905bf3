import pickle

import numpy as np
from scenes import organs

import napari_lscut as lscut
from napari_lscut.engine.history import History
from napari_lscut.engine.setup.held import Held
from napari_lscut.engine.setup.seeds import SparseSeeds


def strokes(key):
    return SparseSeeds.of(np.full((4, 5), key))


def test_every_step_comes_back():
    rng, history, noted = np.random.default_rng(0), History(), {}
    for key in rng.integers(0, 30, 200).tolist():
        noted[key] = rng.integers(0, 3, (4, 5)).astype(np.uint16) * 300 if key % 2 else np.full((4, 5), key, np.uint8)
        history.record(strokes(key), Held(), noted[key])
    assert all(np.array_equal(history.labels_at(history.find(strokes(key), Held())), noted[key]) for key in noted)
    assert history.find(strokes(99), Held()) is None


def test_undo_and_redo_add_no_step_and_the_layout_of_the_seeds_does_not_count():
    image, seeds, _ = organs()
    live, more = lscut.Segmenter(image), seeds.copy()
    more[11:18, 41:43, 16] = 2
    for step in (seeds, more, np.asfortranarray(seeds), more.astype(float), seeds):
        live.correct(step)
    assert len(live.history.steps) == 2


def test_another_segmenter_goes_on_from_a_history():
    image, seeds, _ = organs()
    live, other, more = lscut.Segmenter(image), lscut.Segmenter(image), seeds.copy()
    more[11:18, 41:43, 16] = 2
    first, second = (live.correct(step).labels for step in (seeds, more))
    other.history = pickle.loads(pickle.dumps(live.history))
    assert not np.array_equal(first, second)
    assert [np.array_equal(other.correct(a).labels, b) for a, b in ((seeds, first), (more, second))] == [True, True]
