"""The one thing that the user should do next."""

from typing import Literal, NamedTuple

from napari_lscut.gui.state.state import State

RUN_KEY, NEXT_LABEL_KEY, OUTLINES_KEY = "Shift-R", "N", "O"


class NextStep(NamedTuple):
    """`button` is the one that takes the step."""

    hint: str
    button: Literal["open", "paint", "apply", "segment", "save", "next"] | None = None


def next_step(state: State) -> NextStep:
    scan, labels, result, patients = state.scan, state.labels, state.result, state.patients
    study = patients.study
    onward = "Done" if study and study.current == len(study.cases) - 1 else "Next"
    if study and patients.patient is not None and scan.image is not patients.patient:
        return NextStep(
            f"Nothing done here counts for the study. Choose {study.case.name} in the list below to go back."
        )
    if scan.image is None:
        return (
            NextStep(f"Press {onward}.", "next")
            if study
            else NextStep("Open a scan, or try File ▸ Open Sample.", "open")
        )
    if scan.seeds is None:
        return NextStep("Press Start painting.", "paint")
    if state.display.lasso:
        return NextStep("Hold the mouse button down, and draw the lasso in any plane.")
    if study and study.done == len(study.cases) and (labels.painted or scan.start is not None):
        return NextStep(f"All patients are done. Their table is {study.table_path.name}, under Study.")
    if not (labels.painted or result.held or scan.start is not None):
        return NextStep("Paint a few strokes inside a structure.")
    if result.latest is not None and study:
        how = "Paint where it is wrong" if state.options.live else "Tick Live and paint where it is wrong"
        return NextStep(f"{how}. When it is right, press {onward}.", "next")
    if result.preview is not None:
        return NextStep("Paint where the preview is wrong, then press Apply.", "apply")
    if result.latest is not None:
        return NextStep("Save the result, or paint where it is wrong and segment again.", "save")
    if not labels.painted:
        return NextStep("Paint a few strokes inside a structure.")
    if labels.on_one_plane and scan.has_slices and state.display.show_planes:
        surroundings = (
            ", and then around it with the next label"
            if len(labels.taught) == 1
            else ", then tick Live or press Segment"
        )
        return NextStep(
            f"Paint in the two planes below too{surroundings}.", "segment" if len(labels.taught) > 1 else None
        )
    if len(labels.taught) == 1:
        return NextStep(f"Click another label, or press {NEXT_LABEL_KEY}, and paint what surrounds it.")
    unpainted = scan.mask is None and labels.background not in labels.painted
    return NextStep(f"{'Give the background a label too. ' * unpainted}Press Segment, or tick Live.", "segment")
