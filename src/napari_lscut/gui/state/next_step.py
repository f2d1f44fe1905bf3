"""The one thing that the user should do next."""

from typing import Literal, NamedTuple

from napari_lscut.gui.state.model import State

RUN_KEY, NEXT_LABEL_KEY, OUTLINES_KEY = "Shift-R", "N", "O"


class Step(NamedTuple):
    """`button` is the one that takes the step."""

    hint: str
    button: Literal["open", "paint", "apply", "segment", "save", "next"] | None = None


def next_step(state: State) -> Step:
    study = state.study
    onward = "Done" if study and study.current == len(study.cases) - 1 else "Next"
    if study and state.patient is not None and state.image is not state.patient:
        return Step(f"Nothing done here counts for the study. Choose {study.case.name} in the list below to go back.")
    if state.image is None:
        return Step(f"Press {onward}.", "next") if study else Step("Open a scan, or try File ▸ Open Sample.", "open")
    if state.seeds is None:
        return Step("Press Start painting.", "paint")
    if state.lasso:
        return Step("Hold the mouse button down, and draw the lasso in any plane.")
    if study and study.done == len(study.cases) and (state.painted or state.start is not None):
        return Step(f"All patients are done. Their table is {study.table_path.name}, under Study.")
    if not (state.painted or state.held or state.start is not None):
        return Step("Paint a few strokes inside a structure.")
    if state.latest is not None and study:
        how = "Paint where it is wrong" if state.live else "Tick Live and paint where it is wrong"
        return Step(f"{how}. When it is right, press {onward}.", "next")
    if state.preview is not None:
        return Step("Paint where the preview is wrong, then press Apply.", "apply")
    if state.latest is not None:
        return Step("Save the result, or paint where it is wrong and segment again.", "save")
    if not state.painted:
        return Step("Paint a few strokes inside a structure.")
    if state.on_one_plane and state.has_slices and state.show_planes:
        surroundings = (
            ", and then around it with the next label"
            if len(state.taught) == 1
            else ", then tick Live or press Segment"
        )
        return Step(f"Paint in the two planes below too{surroundings}.", "segment" if len(state.taught) > 1 else None)
    if len(state.taught) == 1:
        return Step(f"Click another label, or press {NEXT_LABEL_KEY}, and paint what surrounds it.")
    unpainted = state.mask is None and state.background not in state.painted
    return Step(f"{'Give the background a label too. ' * unpainted}Press Segment, or tick Live.", "segment")
