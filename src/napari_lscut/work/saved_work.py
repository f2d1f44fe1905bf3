"""Saved work: a zip of the strokes and the result as arrays, and of names, colours and settings as JSON."""

import zipfile
import zlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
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
from napari_lscut.io.opening import explained, require_content
from napari_lscut.io.volume import Label
from napari_lscut.work.gestures import FrameGestures, gestures_from_json, gestures_to_json
from napari_lscut.work.protocol import checked_window

ENDING = ".lscut"
_VERSION = 4
_ARRAYS = ("seeds", "locked", "result", "solved", "held", "held labels", "mask", "start")
_EDITED, _APPROVED = 1, 2


@dataclass(frozen=True)
class WidgetChoices:
    """The rest of what the user chose. Versions 1 and 2 have none of it.

    `placement` holds the image layer's transforms, `box` the corners of each shape under Within in the image's voxels,
    and `channels` describe layers as `Work.image` does. `background` and `connected` are the rows' marks, whether or
    not those labels are painted. Once the user has `pointed` at a structure, that background needs no strokes.
    """

    placement: dict[str, Any]
    window: tuple[float, float] | None = None
    box: list[list[list[float]]] | None = None
    channels: tuple[dict[str, Any], ...] = ()
    one_slice: bool = False
    frames: str = "current"
    background: int | None = None
    connected: tuple[int, ...] = ()
    pointed: bool = False


@dataclass(frozen=True)
class Work:
    """`seeds` has the shape of the image layer, or of one frame of it. `locked` holds the labels that were locked.

    `image` and `mask` describe the layers that the work was done on: name, path, plugin and checksum. The `result`
    answered the strokes `solved`, and `held` are the edits and approvals. Version 1 has none of these three.
    `inside` is the mask, and `start` the segmentation to start from. `pictures` holds, by their place in the list, the
    extra channels that no file has. Those three are on the image's grid. Since version 4, `gestures` go with the
    seeds, and `solved_gestures` with `solved`.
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
    inside: np.ndarray | None = None
    start: np.ndarray | None = None
    pictures: dict[int, np.ndarray] = field(default_factory=dict)
    choices: WidgetChoices | None = None
    gestures: FrameGestures = field(default_factory=dict)
    solved_gestures: FrameGestures = field(default_factory=dict)

    @property
    def checksum(self) -> str | None:
        """Of the result and its names."""
        if self.result is None:
            return None
        flat = np.ascontiguousarray(self.result, np.min_scalar_type(int(self.result.max())))
        names = [(value, self.names[value].name) for value in sorted(self.names) if (flat == value).any()]
        return f"{zlib.crc32(flat.data, zlib.crc32(repr(names).encode())):08x}"


def layer_checksum(data: Any, shape: Sequence[int]) -> str:
    """Of the `shape`, without colours, and a few thousand voxels: enough to tell scans and orientations apart."""
    spots = np.asarray(data[tuple(slice(size // 32, None, 1 + size // 16) for size in shape)], "<f4")
    return f"{'x'.join(map(str, shape))}-{zlib.crc32(np.nan_to_num(spots).tobytes()):08x}"


def write_work(path: Path, work: Work) -> None:
    content: dict[str, Any] = {
        "names": names_to_json(work.names),
        "settings": work.settings,
        "image": work.image,
        "mask": work.mask,
        "gestures": gestures_to_json(work.gestures),
        "solved gestures": gestures_to_json(work.solved_gestures),
    }
    content["setting"] = work.choices and asdict(work.choices)
    arrays = (work.seeds, work.locked, work.result, work.solved, *_marks(work), work.inside, work.start)
    named = dict(zip(_ARRAYS, arrays, strict=True)) | {f"channel {at}": one for at, one in work.pictures.items()}
    with (
        files.replacing(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr("work.json", documents.document_text("work", _VERSION, content))
        for name, array in named.items():
            if array is not None:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.save(entry, array, allow_pickle=False)


def read_work(path: Path) -> Work:
    with explained(path):
        require_content(path)
    try:
        with zipfile.ZipFile(path) as archive:
            content = documents.checked_document(
                documents.read_archived_json(archive, "work.json", path), path, "work", _VERSION
            )
            seeds, locked, result, solved, marks, values, inside, start = (
                whole_labels(_array(archive, name, path), str(path)) if name in archive.namelist() else None
                for name in (f"{name}.npy" for name in _ARRAYS)
            )
            members = [name for name in archive.namelist() if name.startswith("channel ")]
            pictures = {int(name[8:-4]): _array(archive, name, path) for name in members}
    except InputError:
        raise
    except Exception as error:  # zipfile and numpy raise all sorts on a damaged file
        raise InputError(
            f"{path} is no saved work, or is truncated or damaged ({error}). Choose a {ENDING} file."
        ) from error
    with documents.damage_reported(path, "work"):
        if seeds is None:
            raise KeyError("seeds")
        others = (result, solved, marks, values, inside, start, *pictures.values())
        if any(array is not None and array.shape[: seeds.ndim] != seeds.shape for array in others):
            raise ValueError("its arrays differ in shape")
        return Work(
            seeds,
            names_from_json(content["names"]),
            Settings.of(content["settings"]).changed(),
            _described(content["image"]),
            content["mask"] and _described(content["mask"]),
            locked,
            result,
            solved,
            Held() if values is None or marks is None else _held(marks, values, seeds if solved is None else solved),
            inside,
            start,
            pictures,
            _choices(content["setting"]) if content.get("setting") else None,
            gestures_from_json(content.get("gestures", {})),
            gestures_from_json(content.get("solved gestures", {})),
        )


def scan_name(path: Path) -> str | None:
    """Of the work's image, without reading its arrays. None if the file is damaged."""
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        return str(documents.read_archived_json(archive, "work.json", path)["image"]["name"])
    return None


def _described(layer: dict[str, Any]) -> dict[str, Any]:
    name, path, plugin, checksum = (layer[key] for key in ("name", "path", "plugin", "checksum"))
    return {"name": str(name), "path": path and str(path), "plugin": plugin, "checksum": str(checksum)}


def _choices(entries: dict[str, Any]) -> WidgetChoices:
    given = WidgetChoices(**entries)
    if given.frames not in ("current", "all", "channels"):
        raise ValueError(f"frames is {given.frames!r}")
    marks = Settings(background=given.background, connected=given.connected)
    return WidgetChoices(
        dict(given.placement),
        checked_window(given.window),
        given.box and [np.array(shape, float).tolist() for shape in given.box],
        tuple(map(_described, given.channels)),
        bool(given.one_slice),
        given.frames,
        marks.background,
        tuple(given.connected),
        bool(given.pointed),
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
        return np.lib.format.read_array(entry, allow_pickle=False)
