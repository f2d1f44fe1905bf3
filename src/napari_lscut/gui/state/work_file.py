"""Saved work: a zip of the strokes and the result as arrays, and of names, colours and settings as JSON."""

import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_lscut._support import documents, files
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import whole_labels
from napari_lscut._support.settings import Settings
from napari_lscut.engine.setup.held import Held
from napari_lscut.io import payload
from napari_lscut.io.label_tables import names_from_json, names_to_json
from napari_lscut.io.volume import Label

ENDING = ".lscut"
_VERSION = 2
_ARRAYS = ("seeds", "locked", "result", "solved", "held", "held labels")
_EDITED, _APPROVED = 1, 2


@dataclass(frozen=True)
class Work:
    """`seeds` has the shape of the image layer, or of one frame of it. `locked` holds the labels that were locked.

    `image` and `mask` describe the layers that the work was done on: name, path, plugin and checksum. The `result`
    answered the strokes `solved`, and `held` are the edits and approvals. Version 1 has none of these three.
    """

    seeds: np.ndarray
    names: dict[int, Label]
    settings: dict[str, Any]
    image: dict[str, Any]
    mask: dict[str, Any] | None = None
    locked: np.ndarray | None = None
    result: np.ndarray | None = None
    solved: np.ndarray | None = None
    held: Held = field(default_factory=Held)


def write_work(path: Path, work: Work) -> None:
    content = {"names": names_to_json(work.names), "settings": work.settings, "image": work.image, "mask": work.mask}
    with (
        files.replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("work.json", documents.document_text("work", _VERSION, content))
        for name, array in zip(
            _ARRAYS, (work.seeds, work.locked, work.result, work.solved, *_marks(work)), strict=True
        ):
            if array is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.save(entry, array, allow_pickle=False)


def read_work(path: Path) -> Work:
    try:
        with zipfile.ZipFile(path) as archive:
            content = documents.checked_document(
                documents.read_archived_json(archive, "work.json", path), path, "work", _VERSION
            )
            seeds, locked, result, solved, marks, values = (
                _array(archive, name, path) if name in archive.namelist() else None
                for name in (f"{name}.npy" for name in _ARRAYS)
            )
    except InputError:
        raise
    except Exception as error:  # zipfile and numpy raise all sorts on a damaged file
        raise InputError(f"{path} is no saved work, or is damaged ({error}). Choose a {ENDING} file.") from error
    with documents.damage_reported(path, "work"):
        if seeds is None:
            raise KeyError("seeds")
        if any(array is not None and array.shape != seeds.shape for array in (result, solved, marks, values)):
            raise ValueError("its arrays differ in shape")
        image, mask = (
            part and {key: part[key] for key in ("name", "path", "plugin", "checksum")}
            for part in (content["image"], content["mask"])
        )
        return Work(
            seeds,
            names_from_json(content["names"]),
            Settings.of(content["settings"]).changed(),
            dict(image),
            mask,
            locked,
            result,
            solved,
            Held() if values is None or marks is None else _held(marks, values, seeds if solved is None else solved),
        )


def _marks(work: Work) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Which voxels are held and why, and their labels."""
    if not work.held:
        return None, None
    marks = np.zeros(work.seeds.shape, np.uint8)
    marks.flat[work.held.edited] = _EDITED
    marks.flat[work.held.approved] |= _APPROVED
    return marks, work.held.laid_on(np.zeros_like(marks))


def _held(marks: np.ndarray, labels: np.ndarray, seeds: np.ndarray) -> Held:
    edited, approved = np.flatnonzero(marks & _EDITED), np.flatnonzero(marks & _APPROVED)
    return Held(edited, labels.flat[edited], seeds.flat[edited], approved, labels.flat[approved])


def _array(archive: zipfile.ZipFile, name: str, path: Path) -> np.ndarray:
    with archive.open(name) as entry:
        np.lib.format.read_magic(entry)
        shape, _, kind = np.lib.format.read_array_header_1_0(entry)
        payload.require_payload(path, shape, kind.itemsize, archive.getinfo(name).file_size)
    with archive.open(name) as entry:
        return whole_labels(np.lib.format.read_array(entry, allow_pickle=False), str(path))
