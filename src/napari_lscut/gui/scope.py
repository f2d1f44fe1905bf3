"""The fields that say what to segment."""

import re
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Shapes
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QComboBox, QWidget

from napari_lscut._support.errors import InputError
from napari_lscut.gui.layers import SETTINGS, View
from napari_lscut.gui.parts import LayerChoice, form, narrow, row

SCOPES = (
    "Whole volume (3D)",
    "Current slice only",
    "Every slice, along axis 0",
    "Every slice, along axis 1",
    "Every slice, along axis 2",
)
FRAMES = ("Current frame", "Every frame", "Frames as channels")
_FIRST_AXIS = 2


class Scope(QWidget):
    edited = Signal()

    def __init__(self, viewer: Any, new_seeds: QWidget) -> None:
        super().__init__()
        self._viewer = viewer
        self.image = LayerChoice(viewer, Image, "image", "The scan to segment.")
        self.seeds = LayerChoice(viewer, Labels, "seeds", "The Labels layer that holds your strokes.")
        self.mask = LayerChoice(
            viewer, Labels | Image | Shapes, "mask", "Optional: a mask layer, or a Shapes layer with a box."
        )
        self.extent, self.frames = narrow(QComboBox()), narrow(QComboBox())
        self.extent.addItems(SCOPES)
        self.extent.setToolTip("Slices without strokes use what all the strokes teach.")
        self.frames.addItems(FRAMES)
        self.frames.setToolTip("A frame without strokes uses those of the nearest painted frame.")
        self._form = form(self)
        self._form.addRow("Image", self.image.native)
        self._form.addRow("Seeds", row(self.seeds.native, new_seeds, stretch=0))
        self._form.addRow("Within", self.mask.native)
        self._form.addRow("Scope", self.extent)
        self._form.addRow("Time", self.frames)
        self.mask.changed.connect(lambda: self.edited.emit())
        for box in (self.extent, self.frames):
            box.currentIndexChanged.connect(self.edited)
        self.image.changed.connect(self._show_what_applies)
        self._show_what_applies()

    @property
    def slice_axis(self) -> int | None:
        index = self.extent.currentIndex()
        return index - _FIRST_AXIS if index >= _FIRST_AXIS and self.extent.isEnabled() else None

    def restore(self, slice_axis: int | None) -> None:
        self.extent.setCurrentIndex(0 if slice_axis is None else slice_axis + _FIRST_AXIS)

    def current_frame(self) -> int:
        view = View.of(self.image.value)
        return 0 if view.axes[1] is None else int(np.clip(self._voxel_on_screen()[view.axes[1]], 0, view.frames - 1))

    def request_fields(self) -> dict[str, Any]:
        visible = self._visible()
        only_visible = self.extent.isEnabled() and self.extent.currentIndex() == 1
        if only_visible and visible is None:
            raise InputError("No one slice of the image is on screen. Show one in 2D, or choose another scope.")
        frames = (self.current_frame(), "all", "channels")[self.frames.currentIndex()]
        return {"frames": frames, "visible": visible, "only_visible": only_visible}

    def go_to(self, voxel: tuple[int, ...]) -> None:
        """Shows the slice through a voxel of the image's grid, with that voxel in the middle."""
        image, dims = self.image.value, self._viewer.dims
        axes = View.of(image).axes[0]
        place = self._voxel_on_screen()
        place[axes] = voxel[-len(axes) :]
        world = np.array(dims.point, float)
        world[-image.ndim :] = image.data_to_world(place)
        dims.point = tuple(world)
        self._viewer.camera.center = tuple(world[list(dims.displayed)])

    def adopt_layers(self) -> None:
        """Those in the viewer now, and each that is added."""
        self._viewer.layers.events.inserted.connect(self._inserted)
        for layer in self._viewer.layers:
            self._adopt(layer)

    def _inserted(self, event: Any) -> None:
        self._adopt(event.value)

    def _adopt(self, layer: Any) -> None:
        """Fills empty fields with the obvious layer. A mask is taken only by its name, and a truth is never seeds."""
        name = layer.name.lower()
        if isinstance(layer, Image) and self.image.value is None:
            self.image.value = layer
        elif isinstance(layer, Labels) and SETTINGS not in layer.metadata:
            if re.search(r"seed|stroke|scribble|(^|- )labels( \[\d+\])?$", name) and self.seeds.value is None:
                self.seeds.value = layer
            elif (
                re.search(r"mask(?![a-z])", name)
                and not re.search(r"preview|differences", name)
                and self.mask.value is None
            ):
                self.mask.value = layer

    def _voxel_on_screen(self) -> np.ndarray:
        return np.rint(self.image.value.world_to_data(self._viewer.dims.point)).astype(int)

    def _visible(self) -> tuple[int, int] | None:
        """The axis and index of the slice on screen, whichever way the view is rolled or the image turned."""
        view, dims = View.of(self.image.value), self._viewer.dims
        axes = view.axes[0]
        hidden = [axis - dims.ndim for axis in dims.not_displayed if axis - dims.ndim in axes]
        if len(axes) < 3 or len(hidden) != 1:
            return None
        axis = int(
            np.abs(
                np.linalg.inv(view.affine[:3, :3])[:, axes.index(hidden[0])]
                * np.linalg.norm(view.affine[:3, :3], axis=0)
            ).argmax()
        )
        index = int(self._voxel_on_screen()[axes[axis]])
        return (axis, index) if 0 <= index < view.grid_shape[axis] else None

    def _show_what_applies(self) -> None:
        shape = () if self.image.value is None else View.of(self.image.value).shape
        long = sum(size > 1 for size in shape)
        for box, applies in ((self.extent, long > 2), (self.frames, long > 3)):
            box.setEnabled(applies)
            box.setVisible(applies)
            self._form.labelForField(box).setVisible(applies)
