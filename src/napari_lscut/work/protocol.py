"""A protocol: what stays the same from one patient to the next."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from napari_lscut._support import documents, files
from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import LARGEST_LABEL, MOST_LABELS, Settings
from napari_lscut.io.label_tables import names_from_json, names_to_json
from napari_lscut.io.volume import Label
from napari_lscut.work.finishing import MOST_STEPS, FinishingStep, steps_from_json, steps_to_json

MASKS = ("brain", "body")
# Out of the way, so that structures count from 1 and a start's labels never clash with it.
BACKGROUND = 255
FIRST_LABELS = {1: Label("Structure", "#ff6a3d"), BACKGROUND: Label("Background", "#4fc3d9")}
_VERSION = 2
_ENTRIES = ("names", "settings", "window", "mask", "model", "finishing", "learns")


@dataclass(frozen=True)
class Protocol:
    """Each row's marks are among the `settings`, as background, connected and locked.

    `window` holds the values shown as black and white. Each new scan gets the `mask`, and a first result from `model`.
    Since version 2, its result gets the `finishing` steps, and a study `learns` from the patients who are done.
    """

    names: Mapping[int, Label] = field(default_factory=FIRST_LABELS.copy)
    settings: Mapping[str, Any] = field(default_factory=lambda: {"background": BACKGROUND})
    window: tuple[float, float] | None = None
    mask: str | None = None
    model: Path | None = None
    finishing: tuple[FinishingStep, ...] = ()
    learns: bool = True


def write_protocol(path: Path, protocol: Protocol) -> None:
    content = {
        "names": names_to_json(protocol.names),
        "settings": dict(protocol.settings),
        "window": protocol.window,
        "mask": protocol.mask,
        "model": protocol.model and relative_text(protocol.model, path.parent),
        "finishing": steps_to_json(protocol.finishing),
        "learns": protocol.learns,
    }
    files.write_text(path, documents.document_text("protocol", _VERSION, content))


def read_protocol(path: Path) -> Protocol:
    content = documents.checked_document(documents.read_json(path), path, "protocol", _VERSION)
    with documents.damage_reported(path, "protocol"):
        if unknown := content.keys() - set(_ENTRIES):
            raise InputError(f"There is no entry {min(unknown)!r}. Give {', '.join(_ENTRIES[:-1])} or {_ENTRIES[-1]}.")
        names, mask, model = names_from_json(content["names"]), content.get("mask"), content.get("model")
        if not 0 < len(names) <= MOST_LABELS or min(names) < 1 or max(names) > LARGEST_LABEL:
            raise InputError(f"names must hold from 1 to {MOST_LABELS} labels, whose values are above 0.")
        if mask not in (None, *MASKS):
            raise InputError(f"mask must be {' or '.join(MASKS)}, not {mask!r}.")
        settings = Settings.of(content.get("settings", {})).changed()
        place = (path.parent / model.replace("\\", "/")).resolve() if model else None
        steps, learns = steps_from_json(content.get("finishing") or []), content.get("learns", True)
        if not isinstance(learns, bool):
            raise InputError(f"learns must be true or false, without quotes, not {learns!r}.")
        if len(steps) > MOST_STEPS:
            raise InputError(f"A protocol takes at most {MOST_STEPS} finishing steps. Remove some.")
        window = checked_window(content.get("window"))
        return Protocol(names, settings, window, mask, place, steps, learns)


def checked_window(window: Any) -> tuple[float, float] | None:
    if window is None:
        return None
    low, high = map(float, window)
    if not (math.isfinite(low) and math.isfinite(high) and low < high):
        raise InputError(f"window must be the lowest and the highest value to show, not {window!r}.")
    return low, high


def relative_text(path: Path, folder: Path) -> str:
    """So that the two can move together."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # another drive
        return str(path.resolve())
