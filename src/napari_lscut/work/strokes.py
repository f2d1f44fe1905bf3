"""The strokes, boxes and lassos of saved work, on a scan's grid.

They are stored as their image's layer was laid out, which depends on the reader that opened it. That layer's checksum
is stored too, so the layout is the flip and turn of the scan that has this checksum.
"""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import nibabel as nib
import numpy as np

from napari_lscut._support import notices
from napari_lscut._support.errors import InputError, LscutError
from napari_lscut._support.label_values import label_type
from napari_lscut.io import reading
from napari_lscut.io.geometry import place_labels
from napari_lscut.io.volume import Volume, labels_like
from napari_lscut.work.gestures import Polygon
from napari_lscut.work.saved_work import ENDING, Work, layer_checksum, read_work

_REVERSED = np.array([[2, 1], [1, 1], [0, 1]])


def is_work(path: Path) -> bool:
    return path.suffix.lower() == ENDING


class SavedGestures(NamedTuple):
    """`outlines` has an array for each box or lasso. `background` is the one that those or clicks leave unpainted."""

    seeds: Volume
    outlines: list[Volume]
    background: int | None


def read_strokes(path: Path, like: Volume) -> Volume:
    return read_gestures(path, like).seeds


def read_gestures(path: Path, like: Volume) -> SavedGestures:
    """If `like` is not the scan that was painted on, that one is read too, and they are placed by their position."""
    saved = read_work(path)
    polygons = [polygon for one in saved.gestures.values() for polygon in one.polygons]
    is_edited = saved.held or any(one.cleared for one in saved.gestures.values())
    unused = [name for name, one in (("settings", saved.settings), ("mask", saved.mask), ("edits", is_edited)) if one]
    for scan in itertools.chain([like], _painted_scans(saved, path)):
        if layout := _layout(saved, scan):
            if unused:
                notices.notice(f"The gestures and names of {path} are used, and not its {' or '.join(unused)}.")
            turn, grid, frames_at = layout
            drawn = [
                _one_frame(saved.seeds.squeeze(), grid, frames_at, path),
                *(_filled(one, grid) for one in polygons),
            ]
            volumes = (labels_like(scan, nib.apply_orientation(one, _inverse(turn)), saved.names) for one in drawn)
            seeds, *outlines = (place_labels(one, like, str(path), strokes=True) for one in volumes)
            return SavedGestures(
                seeds, outlines, saved.choices.background if saved.choices and saved.choices.pointed else None
            )
    raise InputError(
        f"The strokes of {path} were painted on {saved.image['name']!r}, which is not this scan. Give that scan, or "
        "put its file beside the saved work, or save the strokes from napari as NIfTI."
    )


def read_result(path: Path, scan: Volume) -> Volume | None:
    """None if the work has none, or was done on another scan."""
    saved = read_work(path)
    if saved.result is None or not (layout := _layout(saved, scan)):
        return None
    turn, grid, frames_at = layout
    result = _one_frame(saved.result.squeeze(), grid, frames_at, path)
    return labels_like(scan, nib.apply_orientation(result, _inverse(turn)), saved.names)


def _painted_scans(saved: Work, path: Path) -> Iterator[Volume]:
    """Where it was, or beside the work if a study has moved."""
    was = saved.image["path"]
    for place in (Path(was), path.parent / PureWindowsPath(was).name) if was else ():
        with suppress(LscutError):
            with notices.unheard():
                scan = reading.read_image(place)
            yield scan


def _layout(saved: Work, scan: Volume) -> tuple[np.ndarray, tuple[int, ...], int | None] | None:
    """How the layer turned the scan, the grid's shape then, and the place of the frames."""
    sides, _, checksum = saved.image["checksum"].rpartition("-")
    wanted = "x".join(side for side in sides.split("x") if side != "1") + f"-{checksum}"
    for turn in _turns(scan, saved.image["plugin"]):
        turned = nib.apply_orientation(scan.data, turn)
        for layer, frames_at in _layouts(turned):
            # Colours are no axis of a layer.
            for count in {layer.ndim, layer.ndim - (frames_at == -1)}:
                if layer_checksum(layer, layer.shape[:count]) == wanted:
                    return turn, turned.shape[:3], frames_at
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


def _filled(polygon: Polygon, grid: tuple[int, ...]) -> np.ndarray:
    if 1 in grid:  # a layer may have had its one slice's axis elsewhere
        sides = np.delete(grid, grid.index(1))
        polygon, shape = polygon._replace(axis=0), (1, *sides.tolist())
    else:
        shape = grid
    filled = np.zeros(shape, label_type(polygon.label))
    filled[polygon.positions(shape)] = polygon.label
    return filled.reshape(grid)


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
