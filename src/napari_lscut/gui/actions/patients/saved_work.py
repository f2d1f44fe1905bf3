"""Saving and reopening the work."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Shapes

from napari_lscut._support import files
from napari_lscut._support.errors import InputError
from napari_lscut.gui.actions.brush import Brush
from napari_lscut.gui.actions.display.view_controls import ViewControls
from napari_lscut.gui.actions.layer_choices import LayerChoices
from napari_lscut.gui.actions.patients.autosave import Autosave
from napari_lscut.gui.actions.patients.snapshot import snapshot
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.actions.scan_switcher import ScanSwitcher
from napari_lscut.gui.layers.new_layers import labels_on, place, transforms_of
from napari_lscut.gui.layers.reading import LayerData, read_scan
from napari_lscut.gui.layers.screen import fit_camera
from napari_lscut.gui.layers.view import GRID, NAMES, View, checksum, is_voxels, path_of
from napari_lscut.gui.layers.voxels import are_same
from napari_lscut.gui.state.models import OPENING, Basis
from napari_lscut.gui.state.state import State
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.work.recovery import orphaned_recoveries
from napari_lscut.work.saved_work import Work, read_work, write_work

_OUR_READER = (None, "napari-lscut")


@dataclass(frozen=True)
class Fetched:
    """Saved work, and those of its scans that our reader has read for it, by their checksums."""

    path: Path
    work: Work
    scans: dict[str, LayerData]


def fetch(path: Path, at_hand: Sequence[View], moved_to: Sequence[Path] = ()) -> Fetched:
    """On any thread. `moved_to` is where the image and its channels may lie now."""
    work, scans = read_work(path), {}
    known = {checksum(view) for view in at_hand}
    for at, described in enumerate([work.image, *(work.choices.channels if work.choices else ())]):
        ours = described["plugin"] in _OUR_READER and described["checksum"] not in known
        if ours and (file := _file_of(described, path, moved_to[at : at + 1])):
            scans[described["checksum"]] = read_scan(file, described["name"])
    return Fetched(path, work, scans)


class SavedWork:
    def __init__(
        self,
        viewer: Any,
        state: State,
        brush: Brush,
        results: ResultLayers,
        view_controls: ViewControls,
        switcher: ScanSwitcher,
        choices: LayerChoices,
        autosave: Autosave,
        tasks: BackgroundTasks,
    ) -> None:
        self._viewer, self._state, self._brush, self._results = viewer, state, brush, results
        self._view_controls, self._switcher, self._choices = view_controls, switcher, choices
        self._autosave, self._tasks = autosave, tasks

    def save(self, path: Path) -> Future[None]:
        state, revision = self._state, self._autosave.revision()
        files.require_writable(path, [*filter(None, map(path_of, self._viewer.layers)), *state.patients.study_files])
        work = snapshot(state, state.scan.image)

        def then(_: None) -> None:
            self._autosave.note_saved(revision)
            state.status.say(f"Saved {path.name}.")

        return self._tasks.write("Saving the work", lambda: write_work(path, work()), then)

    def open(self, path: Path) -> Future[None]:
        return self._tasks.write(f"{OPENING} {path.name}", self._fetching(path), self.show)

    def recover(self) -> Future[None]:
        path = self._state.patients.recoverable[0].path

        def then(fetched: Fetched) -> None:
            self.show(fetched)
            self._autosave.adopt_copy(path)
            self._state.patients.recoverable = tuple(orphaned_recoveries())

        return self._tasks.write(f"{OPENING} the unsaved work", self._fetching(path), then)

    def discard_recoverable(self) -> None:
        self._state.patients.recoverable[0].path.unlink(missing_ok=True)
        self._state.patients.recoverable = tuple(orphaned_recoveries())

    def show(self, fetched: Fetched) -> None:
        """Adds a new seeds layer, so that nothing in the viewer is overwritten."""
        work, state = fetched.work, self._state
        self._autosave.flush()
        with self._choices.paused():
            if (image := self._find(work.image, fetched)) is None:
                raise InputError(
                    f"These strokes were painted on {work.image['name']}, which is not open, or whose file has "
                    "changed. Open it and try again."
                )
            if work.seeds.shape != View.of(image).shape:
                raise InputError(f"{fetched.path} is damaged: its strokes do not have its image's shape.")
            with state.edited.blocked():
                self._switcher.begin(image)
                missing = self._set_inputs(fetched)
                self._set_work(work)
        # Only gestures that the saved result lacks are solved, since a fresh solve would replace it.
        is_behind = work.solved is not None and not (
            are_same(work.seeds, work.solved) and work.gestures == work.solved_gestures
        )
        state.result.is_current = work.result is not None
        if not missing and (work.result is None or is_behind):
            state.edited.emit()
        self._brush.choose_label(min(work.names, default=1))
        self._brush.show_strokes()
        self._autosave.note_saved(self._autosave.revision())
        if missing:
            self._state.status.say(f"Cannot find {', '.join(missing)}. Open it, and choose it again.", problem=True)
        else:
            self._state.status.say(f"Opened {fetched.path.name}.")

    def _fetching(self, path: Path) -> partial[Fetched]:
        return partial(fetch, path, [View.of(layer) for layer in self._viewer.layers if isinstance(layer, Image)])

    def _set_inputs(self, fetched: Fetched) -> list[str]:
        """Returns what is missing."""
        work, choices, scan = fetched.work, fetched.work.choices, self._state.scan
        image, missing, channels = scan.image, [], []
        if choices:
            try:
                place(image, choices.placement)
            except Exception as error:  # whatever napari makes of a wrong transform
                raise InputError(f"{fetched.path} is damaged: its image's transforms do not fit ({error}).") from error
            fit_camera(self._viewer, image)
            if choices.window:
                self._view_controls.show_window(*choices.window)
        for at, described in enumerate(choices.channels if choices else ()):
            if (channel := self._find(described, fetched)) is None and at in work.pictures:
                rgb = work.pictures[at].ndim > image.ndim
                channel = self._add(Image(work.pictures[at], name=described["name"], rgb=rgb, **transforms_of(image)))
            if channel is None:
                missing.append(f"the channel {described['name']}")
                continue
            if choices and View.of(channel).shape == View.of(image).shape and not View.of(image).as_opened:
                place(channel, choices.placement)
            channel.visible = channel is image
            channels.append(channel)
        scan.channels = tuple(channels)
        if choices and choices.box:
            count = len(choices.box[0][0])
            matrix = View.of(image).matrix[-count - 1 :, -count - 1 :]
            look = {"face_color": "transparent", "edge_color": "yellow", "units": image.units[-count:]}
            shapes = [np.array(shape) for shape in choices.box]
            kinds = ["polygon" if len(shape) > 2 else "line" for shape in shapes]
            scan.mask = self._add(Shapes(shapes, shape_type=kinds, name=f"{image.name} box", affine=matrix, **look))
        elif work.inside is not None:
            scan.mask = self._labels(work.inside, "mask", scan.mask)
        else:
            scan.mask = work.mask and self._find(work.mask, fetched)
            missing += [f"the mask {work.mask['name']}"] if work.mask and scan.mask is None else []
        scan.start = None if work.start is None else self._labels(work.start, "start", scan.start)
        return missing

    def _set_work(self, work: Work) -> None:
        state, choices, options = self._state, work.choices, self._state.options
        self._brush.new_seeds(work.seeds, work.names, work.gestures)
        marks = {"background": choices.background, "connected": choices.connected} if choices else {}
        state.restore(work.settings | marks, work.locked)
        if choices:
            state.labels.pointed = choices.pointed
            options.scope = "slice on screen" if choices.one_slice else options.scope
            options.frames = choices.frames  # type: ignore[assignment]
        state.result.held = work.held
        if work.result is not None:
            self._results.reopen(work.result, work.solved)
            state.result.basis = None if work.solved is None else Basis(work.solved, work.result, work.solved_gestures)

    def _labels(self, data: np.ndarray, role: str, chosen: Any) -> Labels:
        """The layer that is `chosen` already, if it holds just that."""
        image = self._state.scan.image
        if isinstance(chosen, Labels) and np.array_equal(chosen.data, data):
            return chosen
        return self._add(labels_on(image, data, role, {GRID: image.metadata.get(GRID), NAMES: {}}, visible=False))

    def _add(self, layer: Layer) -> Layer:
        return self._viewer.add_layer(layer)

    def _find(self, described: dict[str, Any], fetched: Fetched) -> Any:
        """The layer with these voxels, opened from its file if need be."""
        viewer = self._viewer

        def match(layers: list[Any]) -> Any:
            alike = [one for one in layers if is_voxels(one) and checksum(View.of(one)) == described["checksum"]]
            return max(alike, key=lambda one: (isinstance(one, Image), one.name == described["name"]), default=None)

        if (found := match(list(viewer.layers))) is not None:
            return found
        if read := fetched.scans.get(described["checksum"]):
            found = match([Layer.create(*read)])
            return found and self._add(found)
        if file := _file_of(described, fetched.path, ()):
            try:
                return match(viewer.open(file, plugin=described["plugin"] or "napari-lscut"))
            except Exception as error:  # whatever that reader raises
                raise InputError(f"Cannot open {file}: {error}. Open it yourself, and try again.") from error
        return None


def _file_of(described: dict[str, Any], work: Path, moved_to: Sequence[Path]) -> Path | None:
    if not described["path"]:
        return None
    was = Path(described["path"])
    # One file of a folder stands for the series that the user chose there.
    likely = [new / was.name if new.is_dir() and (new / was.name).is_file() else new for new in moved_to]
    return next(filter(Path.exists, [*likely, was, work.parent / was.name]), None)
