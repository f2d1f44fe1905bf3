"""The one thing that the user should do next."""

from typing import Literal, NamedTuple

from napari_lscut.gui.state.models import OPENING, Tool
from napari_lscut.gui.state.state import State

AFRESH_KEY, NEXT_LABEL_KEY, OUTLINES_KEY = "Shift-R", "N", "O"
# They lie together under the left hand, and napari's Image and Labels layers use none of them.
TOOL_KEYS: dict[Tool, str] = {"click": "Q", "box": "W", "lasso": "A", "brush": "S"}
_TO_FIND: dict[Tool, str] = {
    "click": "Click in the middle of {}.",
    "box": "Drag a box around {}, on a slice where it is large.",
    "lasso": "Draw loosely around {}, on a slice where it is large.",
    "brush": "Paint a stroke inside {}.",
}
_TO_CORRECT: dict[Tool, str] = {
    "click": "Click what is missing, and right-click what is too much.",
    "box": "Box it on another slice, or right-drag a box to take away.",
    "lasso": "Lasso it on another slice, or right-drag to take away.",
    "brush": "Paint what is missing, and right-drag to take away.",
}


class NextStep(NamedTuple):
    """`button` is the one that takes the step."""

    hint: str
    button: Literal["open", "afresh", "save", "next"] | None = None


def next_step(state: State) -> NextStep:
    scan, labels, patients, display = state.scan, state.labels, state.patients, state.display
    study = patients.study
    onward = "Done" if patients.is_last else "Next"
    if opening := next((task for task in state.status.tasks if task.startswith(OPENING)), None):
        return NextStep(f"{opening}…")
    if study and patients.patient is not None and scan.image is not patients.patient:
        return NextStep(
            f"Nothing done here counts for the study. Choose {study.case.name} in the list below to go back."
        )
    if scan.image is None:
        if study:
            return NextStep(f"Press {onward}.", "next")
        return NextStep("Open a scan, or try File ▸ Open Sample.", "open")
    if display.lasso:
        return NextStep("Hold the mouse button down, and draw the line to cut along, in any plane.")
    if study and not study.left and (labels.painted or scan.start is not None):
        state_of_all = "done" if study.done == len(study.cases) else "done or skipped"
        return NextStep(f"All patients are {state_of_all}. Their table is {study.table_path.name}, under Study.")
    if not display.tool_is_in_hand:
        return NextStep("One of napari's own tools is in hand. Pick Click, Box, Lasso or Brush to go on.")
    if state.can_solve and state.result.latest is None and state.status.progress:
        return NextStep("Segmenting…")
    if state.can_solve and not (state.status.progress or (state.result.is_current and state.result.latest)):
        return NextStep("Press Solve afresh to bring the result up to date.", "afresh")
    if patients.is_learning and not state.can_solve and not labels.painted:
        return NextStep("Learning from the finished patients. Wait for a first result, or begin by hand.")
    return _next_gesture(state, onward)


def _next_gesture(state: State, onward: str) -> NextStep:
    labels, tool, label = state.labels, state.display.tool, state.labels.brush_label
    is_unseen = label not in (*labels.painted, *state.result.millilitres, labels.background) and label in labels.names
    if not state.can_solve and labels.painted and not state.reads_gestures:
        return NextStep("This method needs strokes of two labels. The right button paints the background.")
    if not state.can_solve or (is_unseen and labels.painted):
        is_one_of_several = is_unseen and len(labels.names.keys() - {labels.background}) > 1
        return NextStep(_TO_FIND[tool].format(f"“{labels.names[label].name}”" if is_one_of_several else "a structure"))
    if state.patients.study:
        return NextStep(f"{_TO_CORRECT[tool]} When it is right, press {onward}.", "next")
    if state.is_shared and state.scan.mask is None and state.scan.start is None:
        return NextStep(
            "Labels that are only brushed share the whole scan. Right-drag over what is none of them.", "save"
        )
    if tool == "brush" and labels.on_one_plane and state.scan.has_slices and state.display.show_planes:
        return NextStep(f"{_TO_CORRECT[tool]} Check the two planes below too.", "save")
    return NextStep(f"{_TO_CORRECT[tool]} Then add a label, or save.", "save")
