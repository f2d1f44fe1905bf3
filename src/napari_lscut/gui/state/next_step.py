"""The one thing that the user should do next."""

from typing import Literal, NamedTuple

from napari_lscut.gui.state.model import State

RUN_KEY, NEXT_LABEL_KEY = "Shift-R", "N"


class Step(NamedTuple):
    """`button` is the one that takes the step."""

    hint: str
    button: Literal["paint", "apply", "segment", "save"] | None = None


def next_step(state: State) -> Step:
    if state.image is None:
        return Step("Open a scan, or try File ▸ Open Sample.")
    if state.seeds is None:
        return Step("Press Start painting.", "paint")
    if not state.painted:
        return Step("Paint a few strokes inside a structure, on a few slices.")
    if len(state.painted) == 1:
        return Step(f"Click another label, or press {NEXT_LABEL_KEY}, and paint what surrounds it.")
    if state.preview is not None:
        return Step("Paint where the preview is wrong, then press Apply.", "apply")
    if state.latest is None:
        background = "Give the background a label too. " if state.mask is None else ""
        return Step(f"{background}Press Segment, or tick Live.", "segment")
    return Step("Save the result, or paint where it is wrong and segment again.", "save")
