"""Takes back strokes, edits and approvals in the order in which they were made.

It keeps no result. That follows from the strokes and the approvals, by the engine's `History`.
"""

from collections import deque
from typing import Any

from napari.layers import Labels
from napari.utils.key_bindings import KeyCode, KeyMod

from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.actions.brush import Brush
from napari_lscut.gui.actions.result_edits import ResultEdits
from napari_lscut.gui.actions.solve_loop import SolveLoop
from napari_lscut.gui.state.models import LabelsModel, ResultModel, ScanModel, StatusModel


class UndoStack:
    """Each entry is what to hold instead, or None for a stroke, which the seeds layer remembers itself."""

    def __init__(
        self,
        scan: ScanModel,
        labels: LabelsModel,
        result: ResultModel,
        status: StatusModel,
        brush: Brush,
        edits: ResultEdits,
        loop: SolveLoop,
    ) -> None:
        self._scan, self._labels, self._result, self._status = scan, labels, result, status
        self._brush, self._edits, self._loop = brush, edits, loop
        self._done: list[Held | None] = []
        self._undone: list[Held | None] = []
        self._asked = deque[bool]()
        self._bound: list[Labels] = []
        edits.changed.connect(self._note)
        scan.events.seeds.connect(self._follow_seeds)
        for event in (scan.events.image, labels.events.background):
            event.connect(self._forget_edits)
        for event in (scan.events.seeds, result.events.preview, result.events.kept):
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
        while self._asked:
            self._edits.sync()
            back = self._asked[0]
            source, target = (self._done, self._undone) if back else (self._undone, self._done)
            if source and source[-1] is not None:
                self._brush.sync()
                if self._status.progress:  # an edit is taken from the result that it was made on
                    self._loop.when_idle(self._work_off)
                    return
            self._asked.popleft()
            held = source[-1] if source else None
            if source:
                target.append(None if source.pop() is None else self._result.held)
            if held is not None:
                what = "a change of approval" if held.edited is self._result.held.edited else "an edit"
                self._status.say(f"{'Undid' if back else 'Redid'} {what}.")
                self._edits.restore(held)
            elif isinstance(self._scan.seeds, Labels):
                (self._scan.seeds.undo if back else self._scan.seeds.redo)()
                if not self._scan.seeds.visible:
                    self._brush.sync()
        self._show()

    def _note(self, before: Held | None) -> None:
        self._done.append(before)
        self._undone.clear()
        self._show()

    def _note_stroke(self) -> None:
        self._edits.sync()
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
        self._bound = [
            layer for layer in (self._scan.seeds, self._result.preview, self._result.kept) if isinstance(layer, Labels)
        ]
        for layer in self._bound:
            for key, action in self._keys().items():
                layer.bind_key(key, action, overwrite=True)

    def _keys(self) -> dict[Any, Any]:
        return {
            KeyMod.CtrlCmd | KeyCode.KeyZ: lambda layer: self.undo(),
            KeyMod.CtrlCmd | KeyMod.Shift | KeyCode.KeyZ: lambda layer: self.redo(),
        }

    def _show(self) -> None:
        self._result.can_undo, self._result.can_redo = bool(self._done), bool(self._undone)


def _lift_limit(layer: Labels) -> None:
    """napari remembers 100 strokes, and has no setting for that."""
    kept = vars(layer)
    kept["_history_limit"] = None
    kept.update({name: deque(kept[name]) for name in ("_undo_history", "_redo_history") if name in kept})
