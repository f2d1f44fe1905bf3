"""Finishing steps: smoothing, filling and trimming, as a protocol keeps them."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import LARGEST_LABEL
from napari_lscut.analysis import reshaping
from napari_lscut.analysis.volumes import voxel_millilitres
from napari_lscut.io.volume import Label, Volume

# Each tool in words, with a place for each of its amounts.
_TOOLS = {
    "smooth": "smooth by {:g} mm",
    "grow": "grow by {:g} mm",
    "shrink": "shrink by {:g} mm",
    "fill holes": "fill holes",
    "keep largest": "keep the largest part",
    "remove small": "remove parts below {:g} mL",
    "limit": "limit intensity to {:g} – {:g}",
}
MOST_STEPS = 50


class FinishingStep(NamedTuple):
    """A `label` of 0 is every structure. The `amounts` are in millimetres, millilitres or the scan's own units."""

    tool: str
    label: int = 0
    amounts: tuple[float, ...] = ()

    def in_words(self, names: Mapping[int, Label]) -> str:
        name = names[self.label].name if self.label in names else f"Label {self.label}"
        return f"{name if self.label else 'Every structure'}: {_TOOLS[self.tool].format(*self.amounts)}"

    def applied(self, mask: np.ndarray, scan: Volume) -> np.ndarray:
        """To one label's mask. A colour picture counts by the mean of its colours."""
        match self.tool:
            case "fill holes":
                return reshaping.without_holes(mask)
            case "keep largest":
                return reshaping.largest_part(mask)
            case "remove small":
                return reshaping.without_small_parts(mask, self.amounts[0] / voxel_millilitres(scan.affine))
            case "limit":
                values = scan.data.mean(axis=3) if scan.data.ndim > 3 else scan.data
                return mask & (values >= self.amounts[0]) & (values <= self.amounts[1])
        move = {"smooth": reshaping.smoothed, "grow": reshaping.grown, "shrink": reshaping.shrunk}[self.tool]
        return move(mask, scan.spacing, self.amounts[0])


def steps_to_json(steps: tuple[FinishingStep, ...]) -> list[dict[str, Any]]:
    return [step._asdict() for step in steps]


def steps_from_json(entries: Any) -> tuple[FinishingStep, ...]:
    if not isinstance(entries, list):
        raise InputError('finishing must be a list of steps, such as [{"tool": "fill holes"}].')
    return tuple(map(_checked_step, entries))


def _checked_step(entry: dict[str, Any]) -> FinishingStep:
    tool, label, amounts = FinishingStep(**entry)
    if (tool := " ".join(tool.lower().replace("_", " ").split())) not in _TOOLS:
        raise InputError(f"There is no finishing tool {tool!r}. Give one of {', '.join(_TOOLS)}.")
    amounts, count = tuple(map(float, np.atleast_1d(amounts))), _TOOLS[tool].count("{")
    is_sound = amounts == tuple(sorted(amounts)) if tool == "limit" else min(amounts, default=0) >= 0
    if len(amounts) != count or not (is_sound and all(map(math.isfinite, amounts))):
        wanted = ("no amounts", "one amount, of 0 or more", "the lowest and the highest value")[count]
        raise InputError(f"The finishing step {tool!r} takes {wanted}, not {list(amounts)}.")
    if isinstance(label, bool) or not (isinstance(label, int) and 0 <= label <= LARGEST_LABEL):
        raise InputError(f"A finishing step's label must be a whole number, or 0 for every structure, not {label!r}.")
    return FinishingStep(tool, label, amounts)
