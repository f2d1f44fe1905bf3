"""Layers in, a layer out."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari.layers import Image, Labels, Shapes

from napari_lscut._support.errors import InputError
from napari_lscut._support.progress import Progress, silent
from napari_lscut.gui.layers import NAMES, View, colormap, transforms_of, unwrapped
from napari_lscut.gui.request import Box, Carrier, Outcome, Request
from napari_lscut.gui.session import Session
from napari_lscut.io.volume import Label


def segment_layers(
    image: Image,
    seeds: Labels,
    mask: Labels | Image | Shapes | None = None,
    *,
    channels: Sequence[Image] = (),
    start: Labels | None = None,
    frames: int | str = "all",
    progress: Progress | None = None,
    **settings: Any,
) -> Labels:
    """Segments an Image layer, and returns a new Labels layer that lies exactly on it, for `viewer.add_layer`.

    It works in the caller's process and needs no viewer. The settings are in `layer.metadata["lscut_settings"]`.

    Parameters
    ----------
    image, seeds, mask, start : layers
        As the arrays of `segment`. A Shapes layer as the mask stands for the box around its shapes.
    channels : Image layers
        Further channels of the same scan.
    frames : int, "all" or "channels"
        For a time series: one frame, each frame on its own, or all frames as channels of one volume.
    **settings
        As for `segment`.
    """
    request = request_of(image, seeds, mask, start, channels, settings=settings, frames=frames)
    outcome = Carrier(Session().fill).carry_out(request, progress or silent, lambda frame, plane: None)
    return result_layer(image, outcome, seeds.metadata.get(NAMES, {}))


def request_of(image: Any, seeds: Any, mask: Any, start: Any, channels: Sequence[Any], **rest: Any) -> Request:
    _require_layer(image, Image, "The image", "Open a scan first.")
    _require_layer(seeds, Labels, "The seeds", "Make a Labels layer and paint on it.")
    for layer in filter(None, (start, *channels)):
        _require_layer(layer, Image | Labels, "A channel or a start", "Choose another.")
    if mask is not None:
        _require_layer(mask, Image | Labels | Shapes, "The mask", "Choose another.")
    return Request(
        View.of(image),
        View.of(seeds, copy=True),
        None if mask is None else Box.of(mask) if isinstance(mask, Shapes) else View.of(mask, copy=True),
        None if start is None else View.of(start, copy=True),
        tuple(map(View.of, channels)),
        **rest,
    )


def result_layer(image: Image, outcome: Outcome, names: Mapping[int, Label]) -> Labels:
    names = dict.fromkeys(outcome.millilitres, Label("")) | dict(names)
    return labels_on(image, outcome.labels, "segmentation", outcome.metadata | {NAMES: names}, opacity=0.45)


def labels_on(image: Image, data: Any, role: str, metadata: dict[str, Any], **options: Any) -> Labels:
    options.setdefault("colormap", colormap(metadata.get(NAMES, {})))
    return Labels(data, name=f"{image.name} {role}", metadata=metadata, **transforms_of(unwrapped(image)), **options)


def _require_layer(layer: Any, kind: Any, role: str, cure: str) -> None:
    if not isinstance(layer, kind):
        given = "none was chosen" if layer is None else f"this is a {type(unwrapped(layer)).__name__}"
        wanted = " or ".join(one.__name__ for one in getattr(kind, "__args__", (kind,)))
        raise InputError(f"{role} must be a layer of the type {wanted}, and {given}. {cure}")
