"""The result as a surface in 3D."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Surface

from napari_lscut._support.errors import InputError
from napari_lscut.gui.layers.screen import camera_of, current_frame, to_world
from napari_lscut.gui.layers.view import View
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker import subprocess_tasks
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.io.label_tables import completed, rgb


class SurfaceView:
    """While it shows, the other layers are hidden, since the scan would cover it."""

    def __init__(self, viewer: Any, state: State, tasks: BackgroundTasks) -> None:
        self._viewer, self._state, self._tasks = viewer, state, tasks
        self._layer: Surface | None = None
        self._hidden: list[Any] = []
        self._before: tuple[Any, ...] = ()
        state.display.events.show_surface.connect(self._toggled)
        for event in (state.scan.events.image, state.result.events.millilitres):
            event.connect(self._leave, priority=20)
        viewer.dims.events.ndisplay.connect(self._leave_in_2d)
        viewer.layers.events.removed.connect(self._removed)

    def _toggled(self, on: bool) -> None:
        state, scan = self._state, self._state.scan
        if not on:
            self._take_away()
        elif state.result.latest is None or not scan.has_slices:
            state.status.say("A surface needs a result on a volume. Press Segment first.", problem=True)
            state.display.show_surface = False
        else:
            view = View.of(state.result.latest, copy=True).beside(View.of(scan.image))
            labels = view.volume(current_frame(self._viewer, scan.image))
            made = self._tasks.run(
                "Making the surface",
                partial(self._tasks.in_subprocess, subprocess_tasks.surfaces, labels),
                partial(self._show, view),
            )
            made.add_done_callback(lambda _: self._leave() if self._layer is None else None)

    def _show(self, view: View, surfaces: dict[int, tuple[np.ndarray, np.ndarray]]) -> None:
        viewer, state = self._viewer, self._state
        if not state.display.show_surface or self._layer is not None:
            return
        if not surfaces:
            raise InputError("The result is empty, so it has no surface.")
        counts, names = [len(points) for points, _ in surfaces.values()], completed(state.labels.names, surfaces)
        points = np.concatenate([points for points, _ in surfaces.values()])
        faces = np.concatenate(
            [faces + at for (_, faces), at in zip(surfaces.values(), np.cumsum([0, *counts]), strict=False)]
        )
        colours = np.repeat([rgb(label) for label in names.values()], counts, axis=0) / 255
        used = [axis - 1 for axis in view.axes[0]]
        matrix = to_world(viewer, view)
        world = points @ matrix[np.ix_(used, used)].T + matrix[used, -1]
        units = getattr(viewer.dims, "units", None)
        camera = camera_of(viewer)
        self._hidden = [layer for layer in viewer.layers if layer.visible]
        self._before = (viewer.layers.selection.active, viewer.dims.point, camera.center, camera.zoom)
        for layer in self._hidden:
            layer.visible = False
        name = f"{state.scan.image.name} surface"
        self._layer = Surface(
            (world, faces), vertex_colors=colours, name=name, shading="smooth", units=units and units[-3:]
        )
        viewer.layers.append(self._layer)
        viewer.dims.ndisplay = 3
        # From the front, with the head up, for a scan that our reader has laid out.
        camera.set_view_direction(view_direction=(0, 1, 0), up_direction=(-1, 0, 0))
        camera.center = tuple((world.min(axis=0) + world.max(axis=0)) / 2)
        extent = np.ptp(viewer.layers.extent.world[:, -3:], axis=0).max()
        camera.zoom = self._before[3] * 0.8 * extent / max(np.ptp(world, axis=0).max(), extent / 4)
        state.status.say("Drag to turn the surface. Untick 3D to go on painting.")

    def _take_away(self) -> None:
        viewer, (layer, self._layer) = self._viewer, (self._layer, None)
        if layer is None:
            return
        if layer in viewer.layers:
            viewer.layers.remove(layer)
        viewer.dims.ndisplay = 2
        for hidden in self._hidden:
            hidden.visible = True
        active, viewer.dims.point, camera_of(viewer).center, camera_of(viewer).zoom = self._before
        if active in viewer.layers:
            viewer.layers.selection.active = active
        self._hidden, self._before = [], ()
        self._state.status.say("")

    def _leave(self) -> None:
        self._state.display.show_surface = False

    def _leave_in_2d(self) -> None:
        if self._viewer.dims.ndisplay == 2:
            self._leave()

    def _removed(self, event: Any) -> None:
        if event.value is self._layer:
            self._leave()
