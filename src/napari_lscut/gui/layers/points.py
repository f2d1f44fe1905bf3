"""A Points layer as seeds: each point is one click."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Points

from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import label_type, real_array, whole_labels
from napari_lscut._support.notices import notice
from napari_lscut.gui.layers.view import View, millimetres_of, unit_ratios, unwrapped
from napari_lscut.io.volume import Label

COLUMN = "label"
_NUMBERS = "lscut_colour_labels"


def seeds_view(seeds: Any, image: Any) -> View:
    """A copy of the strokes, or the clicks as voxels of a layer that lies exactly on the image."""
    seeds = unwrapped(seeds)
    if not isinstance(seeds, Points):
        return View.of(seeds, copy=True).beside(View.of(image))
    view, labels = View.of(image), labels_of(seeds)
    if seeds.ndim < len(view.shape):
        raise InputError(
            f"{seeds.name} is {seeds.ndim}D and {view.name} is {len(view.shape)}D. Make a new Points layer."
        )
    world = np.reshape([seeds.data_to_world(point)[-len(view.shape) :] for point in seeds.data], (-1, len(view.shape)))
    world = world * unit_ratios(millimetres_of(seeds.units), view.millimetres)[-len(view.shape) :]
    voxels = np.rint(np.linalg.solve(view.matrix[:-1, :-1], (world - view.matrix[:-1, -1]).T).T).astype(np.int64)
    inside = ((voxels >= 0) & (voxels < view.shape)).all(axis=1)
    if not inside.all():
        notice(f"{np.count_nonzero(~inside)} of the points in {seeds.name} lie outside {view.name}, and are ignored.")
    data = np.zeros(view.shape, label_type(int(labels.max(initial=0))))
    data[tuple(voxels[inside].T)] = labels[inside]
    return replace(view, name=seeds.name, data=data, path=None)


def labels_of(layer: Points) -> np.ndarray:
    """From the feature `label`. Without it each colour is a label, numbered as they first appear."""
    if COLUMN in layer.features:
        name = f"the feature {COLUMN!r} of {layer.name}"
        return whole_labels(real_array(layer.features[COLUMN].tolist(), name), name)
    numbers = layer.metadata.setdefault(_NUMBERS, {})  # so that deleting a point renumbers nothing
    return np.array([numbers.setdefault(tuple(colour.tolist()), len(numbers) + 1) for colour in layer.face_color], int)


def click_with(layer: Points, value: int, label: Label | None) -> None:
    """The next clicks get this label, and its colour."""
    layer.selected_data = set()
    if COLUMN not in layer.features:
        layer.features = layer.features.assign(**{COLUMN: labels_of(layer).astype(int)})
    layer.feature_defaults = layer.feature_defaults.assign(**{COLUMN: value})
    if label and label.colour:
        layer.current_face_color = label.colour
    layer.mode = "add"


def recolour(layer: Points, names: Mapping[int, Label]) -> None:
    if COLUMN in layer.features and len(layer.data):
        layer.face_color = [names.get(value, Label("")).colour or "white" for value in labels_of(layer).tolist()]
