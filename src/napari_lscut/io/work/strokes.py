"""The strokes of saved work, on a scan's grid.

They are stored as their image's layer was laid out, which depends on the reader that opened it. That layer's checksum
is stored too, so the layout is the flip and turn of the scan that has this checksum.
"""

import itertools
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import nibabel as nib
import numpy as np

from napari_lscut._support import documents, notices
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.label_values import whole_labels
from napari_lscut.io import payload, reading
from napari_lscut.io.geometry import place_labels
from napari_lscut.io.label_tables import names_from_json
from napari_lscut.io.opening import explained, require_content
from napari_lscut.io.volume import Label, Volume, labels_like

ENDING = ".lscut"
_VERSION = 3
_REVERSED = np.array([[2, 1], [1, 1], [0, 1]])


class _Saved(NamedTuple):
    """The last four describe the image's layer."""

    seeds: np.ndarray
    names: dict[int, Label]
    unused: list[str]
    name: str
    path: str
    plugin: str | None
    checksum: str


def is_work(path: Path) -> bool:
    return path.suffix.lower() == ENDING


def read_strokes(path: Path, like: Volume) -> Volume:
    """If `like` is not the scan that was painted on, that one is read too, and they are placed by their position."""
    saved = _read(path)
    for scan in itertools.chain([like], _painted_scans(saved, path)):
        if (data := _on_grid(saved, scan, path)) is not None:
            if saved.unused:
                notices.notice(f"The strokes and names of {path} are used, and not its {' or '.join(saved.unused)}.")
            return place_labels(labels_like(scan, data, saved.names), like, str(path), strokes=True)
    raise InputError(
        f"The strokes of {path} were painted on {saved.name!r}, which is not this scan. Give that scan, or put its "
        "file beside the saved work, or save the strokes from napari as NIfTI."
    )


def _read(path: Path) -> _Saved:
    with explained(path):
        require_content(path)
        with zipfile.ZipFile(path) as archive:
            content = documents.read_archived_json(archive, "work.json", path)
            content = documents.checked_document(content, path, "work", _VERSION)
            with archive.open("seeds.npy") as entry:
                np.lib.format.read_magic(entry)
                shape, _, kind = np.lib.format.read_array_header_1_0(entry)
                payload.require_payload(path, shape, kind.itemsize, archive.getinfo("seeds.npy").file_size)
                entry.seek(0)
                seeds = whole_labels(np.lib.format.read_array(entry, allow_pickle=False), str(path))
            edits = "held.npy" in archive.namelist()
    with documents.damage_reported(path, "work"):
        others = {"settings": content["settings"], "mask": content["mask"], "edits": edits}
        image, unused = content["image"], [name for name, there in others.items() if there]
        layer = (str(image["name"]), str(image["path"] or ""), image["plugin"], str(image["checksum"]))
        return _Saved(seeds, names_from_json(content["names"]), unused, *layer)


def _painted_scans(saved: _Saved, path: Path) -> Iterator[Volume]:
    """Where it was, or beside the work if a study has moved."""
    for place in (Path(saved.path), path.parent / PureWindowsPath(saved.path).name) if saved.path else ():
        with suppress(LscutError):
            with notices.unheard():
                scan = reading.read_image(place)
            yield scan


def _on_grid(saved: _Saved, scan: Volume, path: Path) -> np.ndarray | None:
    wanted, _, checksum = saved.checksum.rpartition("-")
    sides = [side for side in wanted.split("x") if side != "1"]
    for turn in _turns(scan, saved.plugin):
        turned = nib.apply_orientation(scan.data, turn)
        for layer, frames_at in _layouts(turned):
            # Colours are no axis of a layer.
            for count in {layer.ndim, layer.ndim - (frames_at == -1)}:
                if list(map(str, layer.shape[:count])) == sides and _checksum(layer, count) == checksum:
                    seeds = _one_frame(saved.seeds.squeeze(), turned.shape[:3], frames_at, path)
                    return nib.apply_orientation(seeds, _inverse(turn))
    return None


def _turns(scan: Volume, plugin: str | None) -> Iterator[np.ndarray]:
    """All 48. A symmetric image fits several, so those that readers use come first, led by this reader's."""
    own, to = nib.io_orientation(scan.affine), nib.orientations
    upright, nifti = (to.ornt_transform(own, to.axcodes2ornt(codes)) for codes in ("IPL", "SAR"))
    if plugin in (None, "napari-lscut") and scan.traits.placed:
        yield upright
    yield nifti if plugin == "napari-nifti" else _REVERSED
    for order, signs in itertools.product(itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)):
        yield np.column_stack([order, signs])


def _inverse(turn: np.ndarray) -> np.ndarray:
    order = np.argsort(turn[:, 0])
    return np.column_stack([order, turn[order, 1]])


def _layouts(turned: np.ndarray) -> Iterator[tuple[np.ndarray, int | None]]:
    """Without axes of length 1, each with the place of its frames or colours. One channel may be a layer of its own."""
    if turned.ndim == 3:
        yield turned.squeeze(), None
        return
    yield np.moveaxis(turned, 3, 0).squeeze(), 0
    yield turned.squeeze(), -1
    for channel in np.moveaxis(turned, 3, 0):
        yield channel.squeeze(), None


def _checksum(layer: np.ndarray, axes: int) -> str:
    """As the widget takes it."""
    spots = np.asarray(layer[tuple(slice(size // 32, None, 1 + size // 16) for size in layer.shape[:axes])], "<f4")
    return f"{zlib.crc32(np.nan_to_num(spots).tobytes()):08x}"


def _one_frame(seeds: np.ndarray, grid: tuple[int, ...], frames_at: int | None, path: Path) -> np.ndarray:
    """Frames are channels here, so the strokes of all count."""
    sides = tuple(side for side in grid if side > 1)
    frames = np.moveaxis(seeds, frames_at, 0) if frames_at is not None and seeds.ndim > len(sides) else seeds[None]
    if frames.shape[1:] != sides:
        raise InputError(f"{path} is damaged: its strokes do not have its image's shape. Save it again.")
    united = frames.max(axis=0)
    if any(((frame != 0) & (frame != united)).any() for frame in frames):
        raise InputError(f"The frames of {path} give one voxel different labels. Save one frame's strokes as NIfTI.")
    return united.reshape(grid)
