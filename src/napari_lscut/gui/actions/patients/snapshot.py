"""The work in hand, as it is saved."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes

from napari_lscut._support.errors import InputError
from napari_lscut.gui.layers.new_layers import placement_of
from napari_lscut.gui.layers.placing import layer_shaped
from napari_lscut.gui.layers.points import seeds_view
from napari_lscut.gui.layers.view import Box, View, checksum, is_voxels
from napari_lscut.gui.state.state import State
from napari_lscut.work.saved_work import WidgetChoices, Work


def snapshot(state: State, image: Any, *, with_pictures: bool = True) -> Callable[[], Work]:
    """Takes what it needs of the layers now. The function that it returns may run on any thread."""
    scan, labels, options, result = state.scan, state.labels, state.options, state.result
    if image is None or scan.seeds is None:
        raise InputError("There are no strokes to save yet.")
    view, seeds = View.of(image), seeds_view(scan.seeds, image)
    names, settings, locked, held = (dict(labels.names), _settings(state), labels.locked_voxels, result.held)
    # A result for one slice is nothing to go on correcting in the whole volume.
    basis, latest = None if options.scope == "slice on screen" else result.basis, result.latest
    basis = basis if labels.painted or latest is not None else None  # it is still there for redo
    shown = np.array(latest.data) if not basis and latest is not None and latest.data.shape == view.shape else None
    gestures = labels.gestures
    mask, start = (View.of(one, copy=True) if is_voxels(one) else None for one in (scan.mask, scan.start))
    embeds_mask = isinstance(scan.mask, Labels) or not (mask and mask.path)
    channels = [View.of(layer) for layer in scan.channels]
    plugins = [one.source.reader_plugin for one in (image, *scan.channels)]
    mask_plugin = scan.mask.source.reader_plugin if mask else None
    choices = WidgetChoices(
        placement_of(image),
        state.display.window,
        _box(scan.mask, view) if isinstance(scan.mask, Shapes) else None,
        one_slice=options.scope == "slice on screen",
        frames=options.frames,
        background=labels.background,
        connected=tuple(sorted(labels.connected)),
        pointed=labels.pointed,
    )

    def work() -> Work:
        solved = basis.seeds if basis else None
        standing = held.standing(solved)
        described = list(map(describe, (view, *channels), plugins))
        return Work(
            layer_shaped(view, seeds, "strokes"),
            names,
            settings,
            described[0],
            describe(mask, mask_plugin) if mask else None,
            locked,
            standing.laid_on(basis.labels.copy()) if basis else shown,
            solved,
            standing,
            layer_shaped(view, mask.as_mask(), "labels") if mask and embeds_mask else None,
            layer_shaped(view, start, "labels") if start else None,
            {
                at: np.asarray(one.data)
                for at, one in enumerate(channels)
                if with_pictures and not one.path and one.shape == view.shape
            },
            replace(choices, channels=tuple(described[1:])),
            gestures,
            basis.gestures if basis else {},
        )

    return work


def _settings(state: State) -> dict[str, Any]:
    """An order that is half typed must not keep the strokes from being saved."""
    try:
        return state.settings()
    except InputError:
        return state.settings(order_text="")


def describe(view: View, plugin: str | None) -> dict[str, Any]:
    return {
        "name": view.name,
        "path": view.path and str(Path(view.path).absolute()),
        "plugin": plugin,
        "checksum": checksum(view),
    }


def _box(layer: Shapes, image: View) -> list[list[list[float]]]:
    """Each shape's corners in the image's voxels, with as many of the last axes as the shapes have."""
    corners, count = Box.of(layer, image).corners[:, -len(image.shape) :], min(layer.ndim, len(image.shape))
    matrix = image.matrix[-count - 1 :, -count - 1 :]
    voxels = np.linalg.solve(matrix[:-1, :-1], (corners - matrix[:-1, -1]).T).T
    return [part.tolist() for part in np.split(voxels, np.cumsum([len(shape) for shape in layer.data]))[:-1]]
