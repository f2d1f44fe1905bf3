"""The state needs no display. Any object stands in for a layer."""

import subprocess
import sys

import numpy as np
import pytest

from napari_lscut import LscutError
from napari_lscut.gui.state.models import RunProgress
from napari_lscut.gui.state.next_step import next_step
from napari_lscut.gui.state.state import State
from napari_lscut.io.volume import Label


@pytest.fixture
def state():
    made = State()
    made.scan.image, made.scan.seeds, made.scan.image_shape = object(), object(), (4, 5, 6)
    made.labels.painted = {1: 9, 2: 9}
    made.labels.list_labels({3: Label("Liver")})
    return made


@pytest.fixture
def edits(state):
    with_notices = []
    state.edited.connect(lambda: with_notices.append("edited"))
    return with_notices


def test_it_loads_neither_qt_nor_napari():
    code = "import sys, napari_lscut.gui.state.state; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"napari", "qtpy", "PyQt6", "PySide6", "magicgui"}.intersection(loaded)


def test_only_a_changed_input_is_an_edit(state, edits):
    state.status.say("Done.")
    state.labels.brush_label, state.options.scope = 2, "volume"
    state.options.set_options(method="refined")
    state.labels.restyle(1, Label("Fat"))
    assert edits == []
    state.options.set_options(method="ls")
    state.labels.background = 1
    assert edits == ["edited"] * 2


def test_a_new_image_is_one_edit_that_follows_its_listeners_and_unlocks(state, edits):
    state.restore({"locked": [2]}, np.ones(3))
    edits.clear()
    state.scan.events.image.connect(lambda: edits.append("image"))
    state.scan.image = object()
    assert (edits, state.labels.locked, state.labels.locked_voxels) == (["image", "edited"], frozenset(), None)


def test_new_seeds_start_with_no_labels(state):
    state.labels.background, state.result.millilitres = 1, {1: 2.5}
    state.scan.seeds = object()
    assert (state.labels.names, state.labels.painted, state.result.millilitres, state.labels.background) == (
        {},
        {},
        {},
        None,
    )


def test_painted_labels_stay_listed_and_the_others_lose_their_marks(state):
    state.labels.background, state.labels.connected = 3, frozenset({2, 3})
    state.labels.rename({7: Label("Skull")})
    assert [label.name for label in state.labels.names.values()] == ["Label 1", "Label 2", "Skull"]
    assert (state.labels.background, state.labels.connected) == (None, {2})


def test_settings_come_back_as_they_were_restored(state, edits):
    settings = {"method": "ls", "order": (2, 1), "background": 1, "connected": (2,), "locked": (2,), "slice_axis": 0}
    state.restore(settings, np.ones(3))
    assert (state.settings(), edits) == (settings, ["edited"])
    state.restore({}, None)
    assert state.settings() == {}


def test_settings_leave_out_what_does_not_apply(state):
    state.labels.background, state.labels.connected, state.labels.locked = 3, frozenset({3}), frozenset({2})
    state.options.scope, state.scan.image_shape = 1, (1, 5, 6)
    assert state.settings() == {}


def test_a_mistyped_order_becomes_a_message(state):
    state.options.order_text = "3 two"
    with pytest.raises(LscutError, match="Order must be"):
        state.settings()
    assert (state.status.attempt(state.settings), state.status.message.problem) == (None, True)


def test_half_a_result_is_not_the_latest(state):
    state.result.live_layer = object()
    assert state.result.latest is None
    state.result.live_is_whole = True
    assert state.result.latest is state.result.live_layer


def test_only_brushed_labels_share_the_scan(state):
    state.labels.background = 3
    assert (state.is_shared, state.settings()) == (True, {})
    state.labels.pointed = True
    assert (state.is_shared, state.settings()) == (False, {"background": 3})
    state.options.set_options(appearance="gaussian")
    assert (state.is_shared, state.settings()) == (True, {"appearance": "gaussian"})


def test_one_label_is_enough_for_the_learned_term_alone(state):
    state.labels.painted = {1: 1}
    assert (state.can_solve, state.has_background) == (True, True)
    state.options.set_options(method="paper")
    assert (state.can_solve, "two labels" in next_step(state).hint) == (False, True)


def test_the_next_step_leads_from_an_empty_viewer_to_a_saved_result():
    state = State()
    for changes, hint, button in [
        ({}, "Open a scan", "open"),
        ({"tasks": ("Opening a.nii",)}, "Opening a.nii…", None),
        ({"tasks": (), "image": object()}, "Click in the middle of a structure", None),
        ({"tool": "box"}, "Drag a box", None),
        ({"tool": "brush", "tool_is_in_hand": False}, "Pick Click, Box", None),
        ({"tool": "click", "tool_is_in_hand": True, "seeds": object(), "painted": {1: 1}}, "Solve afresh", "afresh"),
        ({"progress": RunProgress("Cutting", 0)}, "Segmenting…", None),
        ({"progress": None, "kept": object(), "is_current": True}, "right-click what is too much", "save"),
        ({"names": {1: Label("Liver"), 2: Label("Spleen")}, "brush_label": 2}, "middle of “Spleen”", None),
        ({"painted": {1: 5, 2: 5}}, "share the whole scan", "save"),
    ]:
        for name, value in changes.items():
            setattr(state.model_of(name), name, value)
        assert (hint in next_step(state).hint, next_step(state).button) == (True, button)
