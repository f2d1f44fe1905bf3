"""Takes back gestures, edits and approvals in the order in which they were made.

It keeps no result. That follows from the gestures and the approvals, by the engine's `History`.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Labels
from napari.utils.key_bindings import KeyCode, KeyMod

from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.actions.brush import Brush
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.state.state import State
from napari_lscut.io.volume import Label

# The state's fields that a step may change, in the order in which they are put back.
_FIELDS = ("pointed", "gestures", "start", "held", "basis")


@dataclass(frozen=True)
class _Step:
    """To take it back, the seeds layer undoes as many `strokes`, and the state's `fields` get these values.

    `row` is the table's row that it removed.
    """

    title: str
    strokes: int = 0
    fields: dict[str, Any] = field(default_factory=dict)
    row: tuple[int, Label] | None = None


class UndoStack:
    def __init__(
        self, viewer: Any, state: State, brush: Brush, results: ResultLayers, edits: ResultEdits, loop: SolveLoop
    ) -> None:
        self._viewer, self._state, self._brush = viewer, state, brush
        self._results, self._edits, self._loop = results, edits, loop
        self._done: list[_Step] = []
        self._undone: list[_Step] = []
        self._put_aside = WeakKeyDictionary[Labels, tuple[list[_Step], list[_Step]]]()  # while another scan is in hand
        self._asked = deque[bool]()
        self._bound: list[Any] = []
        self._strokes: int | None = None  # of the step that is being taken
        edits.changed.connect(self._note_edit)
        state.scan.events.seeds.connect(self._follow_seeds)
        state.result.events.version.connect(self._forget_bases)
        for signal in (state.scan.events.image, state.background_changed):
            signal.connect(self._forget_edits)
        for name in ("seeds", "live_layer", "kept"):
            state.signal(name).connect(self.bind_keys)
        self.bind_keys()

    def undo(self) -> None:
        self._ask(back=True)

    def redo(self) -> None:
        self._ask(back=False)

    @contextmanager
    def step(self, title: str, removes: int | None = None) -> Iterator[None]:
        """All that is changed within is one edit of the state, and is undone together. It `removes` a label's row."""
        self._edits.sync()
        before, row = self._fields(), (removes, self._state.labels.names[removes]) if removes else None
        with self._as_one_edit():
            yield
            strokes = self._strokes or 0
            self._brush.sync()
            self._remove(row)
        changed = {name: before[name] for name, now in self._fields().items() if now is not before[name]}
        if changed or strokes or row:
            self._note(_Step(title, strokes, changed, row))

    def bind_keys(self) -> None:
        state = self._state
        self.release_keys()
        layers = (state.scan.seeds, state.result.live_layer, state.result.kept)
        self._bound = [self._viewer, *(layer for layer in layers if isinstance(layer, Labels))]
        for bound in self._bound:
            for key, action in self._keys().items():
                bound.bind_key(key, action, overwrite=True)

    def release_keys(self) -> None:
        for bound in self._bound:
            for key in self._keys():
                bound.bind_key(key, None, overwrite=True)
        self._bound = []

    @contextmanager
    def _as_one_edit(self) -> Iterator[None]:
        self._strokes = 0
        try:
            with self._state.edited.blocked():
                yield
        finally:
            self._strokes = None
        self._state.edited.emit()

    def _fields(self) -> dict[str, Any]:
        return {name: getattr(self._state.model_of(name), name) for name in _FIELDS}

    def _ask(self, *, back: bool) -> None:
        self._asked.append(back)
        if len(self._asked) == 1:
            self._work_off()

    def _work_off(self) -> None:
        while self._asked:
            self._edits.sync()
            back = self._asked[0]
            source, target = (self._done, self._undone) if back else (self._undone, self._done)
            if source and source[-1].fields.keys() & {"held", "basis"}:
                self._brush.sync()
                if self._state.status.progress:  # an edit is taken from the result that it was made on
                    self._loop.when_idle(self._work_off)
                    return
            self._asked.popleft()
            step = source.pop() if source else _Step("", strokes=1)  # the layer may be older than the widget
            if step.title:
                target.append(replace(step, fields={name: self._fields()[name] for name in step.fields}))
            self._apply(step, back)
            if step.title:
                self._loop.tell(f"{'Undid' if back else 'Redid'} {step.title}.")
        self._show()

    def _apply(self, step: _Step, back: bool) -> None:
        state, seeds = self._state, self._state.scan.seeds
        if step.fields.keys() == {"held"} and not (step.strokes or step.row):  # which needs no solve
            self._edits.restore(step.fields["held"])
            return
        with self._as_one_edit():
            if back and step.row:
                state.labels.rename({**state.labels.names, step.row[0]: step.row[1]})
                self._brush.choose_label(step.row[0])
            for _ in range(step.strokes if isinstance(seeds, Labels) else 0):
                (seeds.undo if back else seeds.redo)()
            for name, value in step.fields.items():
                if name == "held" and "basis" not in step.fields:
                    self._edits.restore(value)
                elif name != "start" or value in self._viewer.layers:
                    setattr(state.model_of(name), name, value)
            self._brush.sync()
            self._remove(None if back else step.row)
            if "basis" in step.fields:
                self._results.show_basis()

    def _remove(self, row: tuple[int, Label] | None) -> None:
        """The last structure's row stays, blank, so that there is a label to go on with."""
        labels = self._state.labels
        if row:
            names, basis = (
                {value: one for value, one in labels.names.items() if value != row[0]},
                self._state.result.basis,
            )
            labels.rename(names if names.keys() - {labels.background} else names | {row[0]: Label("")})
            self._state.result.basis = basis  # which the loss of its Near mark would end

    def _note(self, step: _Step) -> None:
        self._done.append(step)
        self._undone.clear()
        self._show()

    def _note_edit(self, before: Held) -> None:
        title = "a change of approval" if before.edited is self._state.result.held.edited else "an edit"
        self._note(_Step(title, fields={"held": before}))

    def _note_stroke(self) -> None:
        if self._strokes is None:
            self._edits.sync()
            self._note(_Step("a stroke", strokes=1))
        else:
            self._strokes += 1

    def _follow_seeds(self, seeds: Any, before: Any) -> None:
        if isinstance(before, Labels):
            before.events.paint.disconnect(self._note_stroke)
            self._put_aside[before] = self._done, self._undone
        if isinstance(seeds, Labels):
            seeds.events.paint.connect(self._note_stroke)
            _lift_limit(seeds)
        self._done, self._undone = ([], []) if seeds is None else self._put_aside.pop(seeds, ([], []))
        self._show()

    def _forget_edits(self) -> None:
        self._forget("held")

    def _forget_bases(self) -> None:
        """They answer other settings."""
        if self._strokes is None:
            self._forget("basis")

    def _forget(self, name: str) -> None:
        for steps in (self._done, self._undone):
            rest = [replace(one, fields={key: one.fields[key] for key in one.fields if key != name}) for one in steps]
            steps[:] = [one for one in rest if one.strokes or one.fields or one.row]
        self._show()

    def _keys(self) -> dict[Any, Any]:
        return {
            KeyMod.CtrlCmd | KeyCode.KeyZ: lambda _: self.undo(),
            KeyMod.CtrlCmd | KeyMod.Shift | KeyCode.KeyZ: lambda _: self.redo(),
        }

    def _show(self) -> None:
        self._state.result.can_undo, self._state.result.can_redo = bool(self._done), bool(self._undone)


def _lift_limit(layer: Labels) -> None:
    """napari remembers 100 strokes, and has no setting for that."""
    kept = vars(layer)
    kept["_history_limit"] = None
    kept.update({name: deque(kept[name]) for name in ("_undo_history", "_redo_history") if name in kept})
