"""Keeps the seeds layer and the state's labels in step, and notices every edit."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from napari.layers import Labels, Points
from qtpy.QtCore import QObject, QTimer

from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import MOST_LABELS
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.layers import points
from napari_lscut.gui.layers.new_layers import labels_on, restyle
from napari_lscut.gui.layers.screen import crosshair, move_crosshair, visible_slice
from napari_lscut.gui.layers.view import GESTURES, GRID, NAMES, View, full_resolution
from napari_lscut.gui.layers.voxels import are_same, copied, painted_voxels
from napari_lscut.gui.state.state import State
from napari_lscut.io.label_tables import hex_colour
from napari_lscut.io.volume import Label
from napari_lscut.work.gestures import FrameGestures
from napari_lscut.work.protocol import BACKGROUND, FIRST_LABELS

_SETTLE_MS, _HIDDEN_MS = 30, 250
_FEW_NEIGHBOURS = 0.05
_MOST_CLICKS = 500


class Brush(QObject):
    def __init__(self, viewer: Any, state: State, owner: QObject) -> None:
        super().__init__(owner)
        self._viewer, self._state = viewer, state
        self._followed: Labels | Points | None = None
        self._seen: np.ndarray | None = None
        self._seen_gestures: FrameGestures = {}
        self.revision = 0  # counts the changes of the strokes and the other gestures
        self._timer = QTimer(self, singleShot=True, interval=_SETTLE_MS)
        self._timer.timeout.connect(self.sync)
        # A hidden layer tells nobody of an undo.
        self._watch_hidden = QTimer(self, interval=_HIDDEN_MS)
        self._watch_hidden.timeout.connect(self.sync)
        state.scan.events.seeds.connect(self._follow)
        state.labels.restyled.connect(self._restyle)
        state.labels.events.gestures.connect(self._store_gestures)

    def sync(self) -> bool:
        """Whether the strokes have changed since the last call."""
        layer, labels = self._state.scan.seeds, self._state.labels
        if layer is None or self.is_as_seen():
            return False
        is_stroke, before = self._seen is not None, labels.painted
        self._seen, self.revision = copied(_content(layer)), self.revision + 1
        self._seen_gestures = labels.gestures
        if isinstance(layer, Points):
            labels.painted, labels.on_one_plane = count_labels(self._seen[:, 0].astype(int)), False
        else:
            voxels = painted_voxels(self._seen)
            counts, outlined = count_labels(self._seen.flat[voxels]), (one.labels for one in labels.gestures.values())
            labels.painted = dict.fromkeys(set[int]().union(*outlined), 0) | counts
            labels.on_one_plane, labels.clicks = _are_flat(self._seen, voxels), _single_voxels(self._seen, voxels)
            if is_stroke and (begun := counts.keys() - before.keys() - {labels.background}):
                self._aim_at(voxels[self._seen.flat[voxels] == min(begun)])
        if len(labels.painted) <= MOST_LABELS and (new := labels.painted.keys() - labels.names.keys()):
            own = {value: Label("", _colour_of(layer, value)) for value in new if value > 0}
            labels.list_labels({**labels.names, **own})
            layer.metadata[NAMES] = dict(labels.names)
        self._state.edited.emit()
        return True

    def is_as_seen(self) -> bool:
        layer = self._state.scan.seeds
        if layer is None or self._seen is None or self._seen_gestures != self._state.labels.gestures:
            return False
        return are_same(_content(layer), self._seen)

    def new_seeds(self, data: np.ndarray, names: Mapping[int, Label], gestures: FrameGestures | None = None) -> None:
        scan = self._state.scan
        image = scan.image
        metadata = {GRID: image.metadata.get(GRID), NAMES: dict(names), GESTURES: gestures or {}}
        layer = labels_on(image, data, "seeds", metadata, opacity=0.9)
        layer.brush_size = max(2, round(np.median(data.shape[-2:]) / 60))
        if (replaced := scan.seeds) is not None:
            replaced.visible = False
        self._viewer.add_layer(layer)
        scan.seeds = layer

    def add_label(self) -> None:
        labels = self._state.labels
        last = max((value for value in labels.names if value not in (BACKGROUND, labels.background)), default=0)
        value = next(value for value in itertools.count(last + 1) if value not in labels.names)
        labels.rename({**labels.names, value: Label("")})
        self.choose_label(value)

    def next_label(self) -> None:
        if labels := list(self._state.labels.names):
            self.choose_label(next((label for label in labels if label > self._state.labels.brush_label), labels[0]))

    def choose_label(self, label: int) -> None:
        """And puts the tool back in hand."""
        state, layer, tool = self._state, self._state.scan.seeds, self._state.display.tool
        if isinstance(layer, Points):
            self._viewer.layers.selection.active, layer.visible = layer, True
            state.status.attempt(lambda: points.click_with(layer, label, state.labels.names.get(label)))
        elif layer is not None:
            self.make_room_for(label)
            layer.visible = True
            layer.selected_label, layer.mode = label, "paint" if tool == "brush" else "pan_zoom"
            self._viewer.layers.selection.active = layer
        state.labels.brush_label = label

    def make_room_for(self, label: int) -> None:
        if label > np.iinfo((layer := self._state.scan.seeds).dtype).max:
            layer.data = np.asarray(layer.data, np.int32)

    def require_background(self, taken: Collection[int] = ()) -> int:
        """The label that is marked as the background. A table that has none gains a row, whose value is not `taken`."""
        labels = self._state.labels
        if labels.background is None:
            values = itertools.chain(range(BACKGROUND, 0, -1), itertools.count(BACKGROUND))
            value = next(one for one in values if one not in labels.names and one not in taken)
            labels.rename({**labels.names, value: FIRST_LABELS[BACKGROUND]})
            labels.background = value
        if isinstance(self._state.scan.seeds, Labels):
            self.make_room_for(labels.background)
        return labels.background

    def show_strokes(self) -> None:
        """Brings the planes to the first structure's strokes, or else to its first box or lasso."""
        seen, scan, labels = self._seen, self._state.scan, self._state.labels
        label = min(labels.painted.keys() - {labels.background}, default=0)
        if not label or seen is None or (view := View.of(scan.image)).shape != seen.shape or scan.has_frames:
            return
        if labels.painted[label]:
            voxels = painted_voxels(seen)
            voxels = voxels[seen.take(voxels) == label]
            place = np.r_[0, np.take(np.unravel_index(voxels[len(voxels) // 2], seen.shape), view.axes[0])][-3:]
        else:
            polygon = next(one for drawn in labels.gestures.values() for one in drawn.polygons if one.label == label)
            place = np.insert(np.mean(polygon.corners, axis=0), polygon.axis, polygon.slice_index)
        move_crosshair(self._viewer, scan.image, place)

    def _aim_at(self, voxels: np.ndarray) -> None:
        """A structure's first stroke brings the other two planes to it."""
        viewer, scan = self._viewer, self._state.scan
        if scan.image is None or self._seen is None or (visible := visible_slice(viewer, scan.image)) is None:
            return
        view = View.of(scan.image)
        if view.shape == self._seen.shape:
            places = np.transpose(np.unravel_index(voxels, view.shape))[:, view.axes[0]]
            if (places[:, visible[0]] == crosshair(viewer, view)[visible[0]]).all():
                move_crosshair(viewer, scan.image, places[len(places) // 2])

    def _follow(self) -> None:
        layer = self._state.scan.seeds
        # Undo and redo emit no paint event. They refresh the layer, as a change of slice does.
        for one, change in ((self._followed, "disconnect"), (layer, "connect")):
            if isinstance(one, Points):
                for event in (one.events.data, one.events.features, one.events.face_color, one.events.properties):
                    getattr(event, change)(self._sync_soon)
            elif one is not None:
                for event in (one.events.paint, one.events.data, one.events.set_data):
                    getattr(event, change)(self._sync_soon)
                getattr(one.events.selected_label, change)(self._note_brush)
                getattr(one.events.visible, change)(self._note_visible)
        self._followed, self._seen = layer, None
        self._state.labels.gestures = {} if layer is None else layer.metadata.get(GESTURES, {})
        self._note_visible()
        if layer is not None:
            self._state.labels.set_names(layer.metadata.get(NAMES, {}))
            self._note_brush()
            with self._state.edited.blocked():  # the state emits it for the new layer
                self.sync()

    def _store_gestures(self, gestures: FrameGestures) -> None:
        if self._followed is not None:
            self._followed.metadata[GESTURES] = gestures

    def _sync_soon(self) -> None:
        self._timer.start()

    def _note_visible(self) -> None:
        if isinstance(self._followed, Labels) and not self._followed.visible:
            self._watch_hidden.start()
        else:
            self._watch_hidden.stop()

    def _note_brush(self) -> None:
        self._state.labels.brush_label = getattr(self._state.scan.seeds, "selected_label", 0)

    def _restyle(self) -> None:
        layer, names = self._state.scan.seeds, self._state.labels.names
        if isinstance(layer, Points):
            layer.metadata[NAMES] = dict(names)
            self._state.status.attempt(lambda: points.recolour(layer, names))
        elif layer is not None:
            restyle(layer, names)


def _content(layer: Labels | Points) -> Any:
    """For points, a row for each: its label, and its place."""
    if not isinstance(layer, Points):
        return full_resolution(layer)
    try:
        return np.column_stack([points.labels_of(layer), layer.data])
    except InputError:  # the run will say why
        return np.zeros((0, 1))


def _are_flat(strokes: np.ndarray, voxels: np.ndarray) -> bool:
    """Whether there is an axis along which hardly any of the painted `voxels` has a painted neighbour."""
    voxels, sizes = voxels[:: 1 + len(voxels) // 10_000], strokes.shape[-3:]
    steps = [int(np.prod(sizes[axis + 1 :])) for axis in range(len(sizes))]
    return any(
        np.count_nonzero(strokes.take(voxels + step, mode="wrap")) < _FEW_NEIGHBOURS * len(voxels) for step in steps
    )


def _single_voxels(strokes: np.ndarray, voxels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Those of the painted `voxels` that touch no other by a face."""
    for step in np.cumprod([1, *strokes.shape[:0:-1]])[:3].tolist():
        if step < strokes.size:
            voxels = voxels[(strokes.take(voxels + step, mode="wrap") | strokes.take(voxels - step, mode="wrap")) == 0]
    return np.unravel_index(voxels[:_MOST_CLICKS], strokes.shape)


def _colour_of(layer: Labels | Points, value: int) -> str:
    if isinstance(layer, Points):
        own = layer.face_color[points.labels_of(layer) == value][0]
        return "" if (own == 1).all() else hex_colour(255 * own)  # new points are white, which tells no label apart
    own = layer.colormap.map(value)
    return hex_colour(255 * own) if own[3] else ""  # "show selected" makes all others transparent
