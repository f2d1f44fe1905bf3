"""Every option's default, range and help text. The API, the flags, the widget and saved records all read this."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

from napari_lscut._support.errors import InputError

METHODS = ("paper", "ls", "refined")
# Each is a module of `model.terms`.
DATA_TERMS = ("learned", "mixture", "gaussian", "published")
CONTRASTS = ("none", "gaussian", "reciprocal")
NAMED_PRIORS = ("potts", "linear", "quadratic", "truncated-linear", "truncated-quadratic")
MOST_LABELS = 256
LARGEST_LABEL = 2**31 - 1
LARGEST_NUMBER = 1e6

Kind = Literal["choice", "number", "flag", "label", "labels", "pairs", "costs"]


class Option(NamedTuple):
    kind: Kind
    help: str
    choices: tuple[Any, ...] = ()


def _option(default: object, kind: Kind, text: str, choices: tuple[Any, ...] = ()) -> Any:
    return field(default=default, metadata={"option": Option(kind, text, choices)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The keyword options of `segment` and `Segmenter`. "auto" and None are chosen from the image and strokes."""

    method: str = _option(
        "refined", "choice", "The published cut, our best single cut, or that cut followed by moves.", METHODS
    )
    appearance: str = _option(
        "auto",
        "choice",
        "The data term. learned weighs many features, mixture fits up to three Gaussians to a label, and gaussian one.",
        ("auto", *DATA_TERMS),
    )
    smoothness: float | None = _option(None, "number", "The cost of a border. Higher gives smoother regions.")
    locality: float | None = _option(None, "number", "mixture: how strongly a label keeps near its strokes. 0 is off.")
    shares: float | None = _option(None, "number", "mixture: how strongly large labels are favoured. 0 is off.")
    bias: str = _option(
        "auto", "choice", "Correct slow shading, as in MR. auto does so only if it helps.", ("auto", "on", "off")
    )
    contrast: str = _option("gaussian", "choice", "How much cheaper a border is where intensity changes.", CONTRASTS)
    beta: float | None = _option(None, "number", "The contrast term's sensitivity to a change of intensity.")
    neighbours: int | None = _option(
        None, "choice", "4 or 8 in a plane; 6, 18 or 26 in 3D. Faces by default.", (4, 8, 6, 18, 26)
    )
    prior: str = _option("potts", "choice", "What a border costs for each pair of labels.", NAMED_PRIORS)
    truncation: float = _option(2.0, "number", "The ceiling of the truncated priors.")
    order: tuple[int, ...] = _option((), "labels", "Labels from inside to outside. Only successive ones may touch.")
    never_touch: tuple[tuple[int, int], ...] = _option((), "pairs", "Pairs of labels that never share a border.")
    pair_costs: tuple[tuple[int, int, float], ...] = _option(
        (), "costs", "(label, label, cost) entries that replace the prior's, both ways unless both are given."
    )
    background: int | None = _option(None, "label", "The label that is written as 0.")
    connected: tuple[int, ...] | bool = _option(
        (), "labels", "Labels that keep only the regions that touch their own strokes."
    )
    locked: tuple[int, ...] = _option((), "labels", "Labels of the starting segmentation that must not change.")
    slice_axis: int | None = _option(None, "choice", "Cut slice by slice along this axis, not in 3D.", (0, 1, 2))
    tensor: bool = _option(False, "flag", "The channels are a diffusion tensor: compare its matrix logarithm.")
    pin_seeds: bool = _option(True, "flag", "Painted voxels keep their label. Otherwise they only train the model.")
    intra_links: bool = _option(True, "flag", "paper: link the bits within each voxel.")
    sparse_links: bool = _option(False, "flag", "paper: link only equal bits of neighbouring voxels.")
    exact: bool = _option(False, "flag", "Switch off the shortcuts for speed. Slower, and needs more memory.")

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if entry.name == "connected" and isinstance(value, bool):
                object.__setattr__(self, "connected", value or ())
            elif value is not None or entry.default is not None:
                object.__setattr__(self, entry.name, _checked(entry.name, value))
        if len(set(self.order)) < len(self.order):
            raise InputError(f"order names a label twice: {self.order}. Name each once.")
        if any(one == other for one, other in self.never_touch):
            raise InputError(f"never_touch needs pairs of different labels, not {self.never_touch}.")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        for name in options.keys() - OPTIONS.keys():
            close = difflib.get_close_matches(name, OPTIONS, 1)
            cure = f"Did you mean {close[0]!r}?" if close else f"The settings are {', '.join(OPTIONS)}."
            raise InputError(f"There is no setting {name!r}. {cure}")
        return cls(**options)

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)

    def changed(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        defaults = Settings().as_dict()
        return {name: value for name, value in self.as_dict().items() if value != defaults[name]}

    def keeps_connected(self, label: int) -> bool:
        return self.connected if isinstance(self.connected, bool) else label in self.connected

    @property
    def term(self) -> str:
        """The data term that `appearance` stands for."""
        if self.appearance != "auto":
            return self.appearance
        if self.method == "paper":
            return "published"
        return "learned" if self.locality is None and self.shares is None else "mixture"


OPTIONS: dict[str, Option] = {entry.name: entry.metadata["option"] for entry in fields(Settings)}
_WANTED = {
    "number": f"a number from 0 to {LARGEST_NUMBER:,.0f}",
    "flag": "true or false",
    "label": "a label's value, a whole number above 0",
    "labels": "a list of label values",
    "pairs": "a list of pairs of label values",
    "costs": f"a list of (label, label, cost), with costs from 0 to {LARGEST_NUMBER:,.0f}",
}


def _checked(name: str, value: Any) -> Any:
    kind, _, choices = OPTIONS[name]
    try:
        match kind:
            case "choice" if not isinstance(value, bool):
                return choices[choices.index(value)]
            case "flag":
                return (False, True)[(False, True).index(value)]
            case "number":
                return _number(value)
            case "label":
                return _label(value)
            case "labels":
                return tuple(map(_label, value))
            case "pairs":
                return tuple((_label(one), _label(other)) for one, other in value)
            case "costs":
                return tuple((_label(one), _label(other), _number(cost)) for one, other, cost in value)
    except (TypeError, ValueError, OverflowError):
        pass
    wanted = _WANTED.get(kind) or f"one of {', '.join(map(str, choices))}"
    raise InputError(f"{name} must be {wanted}, not {value!r}.")


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= LARGEST_NUMBER:
        raise ValueError(value)
    return float(value)


def _label(value: Any) -> int:
    whole = isinstance(value, Integral) or (isinstance(value, Real) and math.floor(value) == value)
    if isinstance(value, bool) or not whole or not 0 < value <= LARGEST_LABEL:
        raise ValueError(value)
    return int(value)
