"""One undo for strokes, edits of the result and approvals, in the order in which they were made."""

from collections import deque
from typing import Any

from napari.layers import Labels
from napari.utils.key_bindings import KeyCode, KeyMod

from napari_lscut.gui.actions.holding import Edit, Holding
from napari_lscut.gui.actions.painting import Painting
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.state.model import State


class Undoing:
    """None stands for a stroke, which the seeds layer remembers itself."""

    def __init__(self, state: State, painting: Painting, holding: Holding, loop: SolveLoop) -> None:
        self._state, self._painting, self._holding, self._loop = state, painting, holding, loop
        self._done: list[Edit | None] = []
        self._undone: list[Edit | None] = []
        self._asked = deque[bool]()
        self._bound: list[Labels] = []
        holding.settled.connect(self._note)
        state.events.seeds.connect(self._follow_seeds)
        for event in (state.events.image, state.events.background):
            event.connect(self._forget_edits)
        for event in (state.events.seeds, state.events.preview, state.events.kept):
            event.connect(self.bind_keys)

    def undo(self) -> None:
        self._ask(back=True)

    def redo(self) -> None:
        self._ask(back=False)

    def release_keys(self) -> None:
        for layer in self._bound:
            for key in self._keys():
                layer.bind_key(key, None, overwrite=True)
        self._bound = []

    def _ask(self, *, back: bool) -> None:
        self._asked.append(back)
        if len(self._asked) == 1:
            self._work_off()

    def _work_off(self) -> None:
        state = self._state
        while self._asked:
            self._holding.look()
            back = self._asked[0]
            source, target = (self._done, self._undone) if back else (self._undone, self._done)
            if source and source[-1]:
                self._painting.look()
                if state.progress:  # an edit is taken from the result that it was made on
                    self._loop.when_idle(self._work_off)
                    return
            self._asked.popleft()
            edit = source[-1] if source else None
            if source:
                target.append(source.pop())
            if edit:
                (self._holding.take_back if back else self._holding.replay)(edit)
                state.say(
                    f"{'Undid' if back else 'Redid'} {'an edit' if len(edit.voxels) else 'a change of approval'}."
                )
                if not len(edit.voxels):
                    state.edited.emit()
            elif isinstance(state.seeds, Labels):
                (state.seeds.undo if back else state.seeds.redo)()
                if not state.seeds.visible:
                    self._painting.look()
        self._show()

    def _note(self, edit: Edit | None) -> None:
        self._done.append(edit)
        self._undone.clear()
        self._show()

    def _note_stroke(self) -> None:
        self._holding.look()
        self._note(None)

    def _follow_seeds(self, seeds: Any, before: Any) -> None:
        if isinstance(before, Labels):
            before.events.paint.disconnect(self._note_stroke)
        if isinstance(seeds, Labels):
            seeds.events.paint.connect(self._note_stroke)
            _lift_limit(seeds)
        self._done, self._undone = [], []
        self._show()

    def _forget_edits(self) -> None:
        for steps in (self._done, self._undone):
            steps[:] = [one for one in steps if one is None]
        self._show()

    def bind_keys(self) -> None:
        self.release_keys()
        state = self._state
        self._bound = [layer for layer in (state.seeds, state.preview, state.kept) if isinstance(layer, Labels)]
        for layer in self._bound:
            for key, action in self._keys().items():
                layer.bind_key(key, action, overwrite=True)

    def _keys(self) -> dict[Any, Any]:
        return {
            KeyMod.CtrlCmd | KeyCode.KeyZ: lambda layer: self.undo(),
            KeyMod.CtrlCmd | KeyMod.Shift | KeyCode.KeyZ: lambda layer: self.redo(),
        }

    def _show(self) -> None:
        self._state.can_undo, self._state.can_redo = bool(self._done), bool(self._undone)


def _lift_limit(layer: Labels) -> None:
    """napari remembers 100 strokes, and has no setting for that."""
    kept = vars(layer)
    kept["_history_limit"] = None
    kept.update({name: deque(kept[name]) for name in ("_undo_history", "_redo_history") if name in kept})
