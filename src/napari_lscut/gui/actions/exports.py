"""Writes the result in each form that `lscut export` has, and its tables."""

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_lscut._support import files
from napari_lscut._support.errors import InputError
from napari_lscut.analysis.tables import volume_rows
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.gui.actions.result_layers import ResultLayers
from napari_lscut.gui.layers.placing import placed_on
from napari_lscut.gui.layers.screen import current_frame
from napari_lscut.gui.layers.view import ONE_VOLUME, View, path_of
from napari_lscut.gui.layers.writing import grid_to_save, images_among, save_layer, volume_of
from napari_lscut.gui.state.models import LabelsModel, PatientsModel, ScanModel, StatusModel
from napari_lscut.gui.worker import subprocess_tasks
from napari_lscut.gui.worker.background_tasks import BackgroundTasks
from napari_lscut.io.label_tables import completed, table_beside
from napari_lscut.io.sheets import write_sheet
from napari_lscut.io.volume import image_like, with_units


class Exports:
    """Each takes the result as it is on screen, with any edits by hand."""

    def __init__(
        self,
        viewer: Any,
        scan: ScanModel,
        labels: LabelsModel,
        patients: PatientsModel,
        status: StatusModel,
        results: ResultLayers,
        tasks: BackgroundTasks,
    ) -> None:
        self._scan, self._labels, self._patients, self._status = scan, labels, patients, status
        self._viewer, self._results, self._tasks = viewer, results, tasks

    def suggestion(self, ending: str) -> Path:
        image, study = self._scan.image, self._patients.study
        if study and image is not None and image.name == study.case.name:
            return study.folder / f"{study.case.stem}_{ending}"
        source = Path(path) if image is not None and (path := path_of(image)) else Path.cwd() / "scan"
        return source.with_name(f"{table_beside(source).stem}_{ending}")

    def save_result(self, path: Path) -> Future[None]:
        result, images = self._taken(path), images_among(self._viewer.layers)
        return self._write(path, lambda: save_layer(path, result, images))

    def export(self, path: Path, *, split: bool = False, rtstruct: bool = False) -> Future[None]:
        """The frame on screen, in the format that the ending names."""
        result, image = self._taken(path), View.of(self._scan.image)
        frame, is_dicom = current_frame(self._viewer, self._scan.image), path.suffix.lower() == ".dcm"
        if is_dicom and not image.path:
            raise InputError(f"{image.name} came from no file, and DICOM objects refer to the scan's DICOM images.")

        def work() -> list[Path]:
            grid = grid_to_save(result, [image])
            like = image.path if is_dicom else None
            if path.suffix.lower() in (".png", ".pdf"):
                like = grid.file_volume(image.volume(frame))  # type: ignore[assignment]
            labels = volume_of(result, grid, result.volume(frame))
            options = {"split": split, "rtstruct": rtstruct}
            if split:
                ending = path.name[len(table_beside(path).stem) :]
                for value in count_labels(labels.data):
                    files.require_writable(path.with_name(f"{table_beside(path).stem}_{value}{ending}"), inputs)
            return self._tasks.in_subprocess(subprocess_tasks.public, "export", (path, labels, like), options)

        def then(written: list[Path]) -> None:
            self._status.say(f"Saved {', '.join(one.name for one in written)}.")

        inputs = self._inputs()
        return self._tasks.run(f"Writing {path.name}", work, then)

    def save_measures(self, path: Path) -> Future[None]:
        """The table of `lscut measure`, with the sizes that the widget shows."""
        result, image = self._taken(path), View.of(self._scan.image)
        channels = [View.of(layer) for layer in self._scan.channels if layer is not self._scan.image]

        def work() -> None:
            grid, rows = grid_to_save(result, [image]), []
            if not np.allclose(np.linalg.norm(grid.affine[:3, :3], axis=0), image.spacing, 1e-4):
                affine = image.physical_affine() @ np.linalg.inv(grid.to_file)
                grid = replace(grid, volume=replace(grid.volume, affine=affine))
            for frame in (frames := _frames(result)):
                labels = volume_of(result, grid, result.volume(frame))
                scans = {}
                for one in (image, *channels):
                    data = image.volume(frame) if one is image else placed_on(image, one, frame, "image")
                    scans[one.name] = with_units(image_like(labels, grid.file_volume(data).data), one.units)
                found = self._tasks.in_subprocess(subprocess_tasks.public, "measure", (labels, scans), {})
                rows += [row | ({"frame": frame} if len(frames) > 1 else {}) for row in found]
            if not rows:
                raise InputError("The result is empty, so there is nothing to measure.")
            write_sheet(path, [list(rows[0]), *(list(row.values()) for row in rows)])

        return self._tasks.run("Measuring", work, lambda _: self._status.say(f"Saved {path.name}."))

    def save_volumes(self, path: Path) -> Future[None]:
        view = self._taken(path)
        names, painted, affine = self._labels.names, self._labels.painted, View.of(self._scan.image).physical_affine()

        def work() -> None:
            rows: list[list[Any]] = [["label", "name", "painted voxels", "voxels", "mL", "frame"]]
            for frame in (frames := _frames(view)):
                counts = count_labels(view.volume(frame))
                for row in volume_rows(counts, completed(names, counts), affine):
                    rows.append([row.label, row.name, painted.get(row.label, 0), row.voxels, row.mL, frame])
            write_sheet(path, [cells if len(frames) > 1 else cells[:-1] for cells in rows])

        return self._write(path, work)

    def save_table(self, path: Path, rows: list[list[Any]]) -> None:
        files.require_writable(path, self._inputs())
        write_sheet(path, rows)
        self._status.say(f"Saved {path.name}.")

    def _taken(self, path: Path) -> View:
        result = self._results.require_latest()
        files.require_writable(path, self._inputs())
        return View.of(result, copy=True).beside(View.of(self._scan.image))

    def _inputs(self) -> list[str]:
        """A segmentation that is open only to look at may be saved over."""
        used = [layer for layer in (self._scan.seeds, self._scan.mask, self._scan.start) if layer is not None]
        return [
            *filter(None, map(path_of, used)),
            *(view.path for view in images_among(self._viewer.layers) if view.path),
            *map(str, self._patients.study_files),
        ]

    def _write(self, path: Path, work: Callable[[], None]) -> Future[None]:
        return self._tasks.write(f"Writing {path.name}", work, lambda _: self._status.say(f"Saved {path.name}."))


def _frames(result: View) -> range:
    return range(1 if result.metadata.get(ONE_VOLUME) else result.frames)
