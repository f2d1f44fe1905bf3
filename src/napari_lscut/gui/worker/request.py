"""What is asked of the solver in terms of layers, and what comes back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Points, Shapes

from napari_lscut._support.errors import InputError
from napari_lscut.engine.setup.held import Held
from napari_lscut.gui.layers.new_layers import labels_on
from napari_lscut.gui.layers.points import seeds_view
from napari_lscut.gui.layers.view import NAMES, Box, View, unwrapped
from napari_lscut.gui.state.basis import Basis
from napari_lscut.gui.state.change import ChangedRegions
from napari_lscut.gui.worker.process import SolveReply
from napari_lscut.io.volume import Label
from napari_lscut.model.transfer import Model


@dataclass(frozen=True)
class Request:
    """`frames` is a frame's number, "all" or "channels". Axes count among the three of the image's grid.

    `visible` is the axis and index of the slice on screen, and `locked` holds finished labels in the image's shape.
    With a `basis`, the strokes correct that result unless they are solved `afresh`.
    """

    image: View
    seeds: View
    mask: View | Box | None = None
    start: View | None = None
    channels: tuple[View, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    frames: int | str = "all"
    locked: np.ndarray | None = None
    visible: tuple[int, int] | None = None
    only_visible: bool = False
    preview: bool = False
    uncertainty: bool = False
    basis: Basis | None = None
    held: Held = field(default_factory=Held)
    afresh: bool = False
    model: Model | None = None
    wants_model: bool = False


@dataclass(frozen=True)
class LayerResult:
    """`labels` and `uncertainty` have the image layer's shape. `reply` is that of the last frame.

    `unedited` is `labels` without the user's edits on top.
    """

    labels: np.ndarray
    unedited: np.ndarray
    uncertainty: np.ndarray | None
    reply: SolveReply
    metadata: dict[str, Any]
    millilitres: dict[int, float]
    notices: list[str]
    basis: Basis
    change: ChangedRegions | None


def request_of(image: Any, seeds: Any, mask: Any, start: Any, channels: Sequence[Any], **rest: Any) -> Request:
    _require_layer(image, Image, "The image", "Open a scan first.")
    _require_layer(seeds, Labels | Points, "The seeds", "Make a Labels layer and paint on it.")
    for layer in filter(None, (start, *channels)):
        _require_layer(layer, Image | Labels, "A channel or a start", "Choose another.")
    if mask is not None:
        _require_layer(mask, Image | Labels | Shapes, "The mask", "Choose another.")
    view = View.of(image)
    return Request(
        view,
        seeds_view(seeds, image),
        None if mask is None else Box.of(mask, view) if isinstance(mask, Shapes) else View.of(mask, copy=True),
        None if start is None else View.of(start, copy=True),
        tuple(map(View.of, channels)),
        **rest,
    )


def result_layer(image: Image, outcome: LayerResult, names: Mapping[int, Label]) -> Labels:
    names = dict.fromkeys(outcome.millilitres, Label("")) | dict(names)
    return labels_on(image, outcome.labels, "segmentation", outcome.metadata | {NAMES: names}, opacity=0.45)


def _require_layer(layer: Any, kind: Any, role: str, cure: str) -> None:
    if not isinstance(layer, kind):
        given = "none was chosen" if layer is None else f"this is a {type(unwrapped(layer)).__name__}"
        wanted = " or ".join(one.__name__ for one in getattr(kind, "__args__", (kind,)))
        raise InputError(f"{role} must be a layer of the type {wanted}, and {given}. {cure}")
