"""Saved work: a zip of the strokes as an array, and of names, colours and settings as JSON."""

import os
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
import psutil

from napari_lscut._support import files
from napari_lscut._support.errors import InputError
from napari_lscut._support.label_values import whole_labels
from napari_lscut._support.settings import Settings
from napari_lscut.gui.layers import View
from napari_lscut.io import payload
from napari_lscut.io.label_tables import names_from_json, names_to_json
from napari_lscut.io.volume import Label

ENDING = ".lscut"
_VERSION = 1


@dataclass(frozen=True)
class Work:
    """`seeds` has the shape of the image layer, or of one frame of it. `locked` holds the labels that were locked.

    `image` and `mask` describe the layers that the work was done on: see `describe`.
    """

    seeds: np.ndarray
    names: dict[int, Label]
    settings: dict[str, Any]
    image: dict[str, Any]
    mask: dict[str, Any] | None = None
    locked: np.ndarray | None = None


def describe(view: View, plugin: str | None) -> dict[str, Any]:
    return {
        "name": view.name,
        "path": view.path and str(Path(view.path).absolute()),
        "plugin": plugin,
        "checksum": checksum(view),
    }


def checksum(view: View) -> str:
    """Of the shape and a few thousand voxels: enough to tell one scan, or one orientation of it, from another."""
    spots = np.asarray(view.data[tuple(slice(size // 32, None, 1 + size // 16) for size in view.shape)], "<f4")
    return f"{'x'.join(map(str, view.shape))}-{zlib.crc32(np.nan_to_num(spots).tobytes()):08x}"


def write_work(path: Path, work: Work) -> None:
    content = {"names": names_to_json(work.names), "settings": work.settings, "image": work.image, "mask": work.mask}
    with (
        files.replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("work.json", files.document_text("work", _VERSION, content))
        for name, array in (("seeds", work.seeds), ("locked", work.locked)):
            if array is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.save(entry, array, allow_pickle=False)


def read_work(path: Path) -> Work:
    try:
        with zipfile.ZipFile(path) as archive:
            content = files.checked_document(
                files.parse_json(archive.read("work.json").decode(), path), path, "work", _VERSION
            )
            seeds, locked = (
                _array(archive, name, path) if name in archive.namelist() else None
                for name in ("seeds.npy", "locked.npy")
            )
    except InputError:
        raise
    except Exception as error:  # zipfile and numpy raise all sorts on a damaged file
        raise InputError(f"{path} is no saved work, or is damaged ({error}). Choose a {ENDING} file.") from error
    with files.damage_reported(path, "work"):
        if seeds is None:
            raise KeyError("seeds")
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
        )


def recovery_path(owner: object) -> Path:
    return (
        files.make_folder(_recovery_folder())
        / f"{os.getpid()}-{round(psutil.Process().create_time())}-{id(owner):x}{ENDING}"
    )


def orphaned_recoveries() -> list[Path]:
    """Those of processes that have ended, newest first."""
    found = [path for path in _recovery_folder().glob(f"*-*-*{ENDING}") if not _is_running(*path.name.split("-")[:2])]
    return sorted(found, key=lambda path: path.stat().st_mtime, reverse=True)


def _recovery_folder() -> Path:
    return Path(os.environ.get("LSCUT_CACHE") or platformdirs.user_state_dir("napari-lscut")) / "recovery"


def _is_running(process_id: str, started: str) -> bool:
    try:
        process = psutil.Process(int(process_id))
        return abs(process.create_time() - int(started)) < 2 and process.status() != psutil.STATUS_ZOMBIE
    except (psutil.Error, ValueError):
        return False


def _array(archive: zipfile.ZipFile, name: str, path: Path) -> np.ndarray:
    with archive.open(name) as entry:
        np.lib.format.read_magic(entry)
        shape, _, kind = np.lib.format.read_array_header_1_0(entry)
        payload.require_payload(path, shape, kind.itemsize, archive.getinfo(name).file_size)
    with archive.open(name) as entry:
        return whole_labels(np.lib.format.read_array(entry, allow_pickle=False), str(path))
