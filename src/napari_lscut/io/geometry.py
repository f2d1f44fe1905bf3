"""Puts one volume on another's grid, by their places in the world."""

from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine
from nibabel.orientations import aff2axcodes
from scipy import ndimage

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io.volume import LPS_TO_RAS, Volume, labels_like

# In voxels. Headers hold 32-bit floats, or text of few digits.
_TOLERANCE = 0.02


def describe(volume: Volume) -> str:
    corners = apply_affine(volume.affine, _corners(volume.shape))
    extent = ", ".join(
        f"{a} {low:.5g}…{high:.5g}" for a, low, high in zip("xyz", corners.min(0), corners.max(0), strict=True)
    )
    size = f"{'×'.join(map(str, volume.shape))} voxels of {'×'.join(f'{step:.4g}' for step in volume.spacing)} mm"
    if not volume.traits.placed:
        return f"{size}, with no position"
    return f"{size}, {''.join(aff2axcodes(volume.affine))}, {extent}"


def place_labels(labels: Volume, like: Volume, name: str, *, strokes: bool = False) -> Volume:
    """Exact where the two grids' voxels coincide, and by the nearest voxel otherwise.

    With `strokes`, a label that is thinner than the new voxels is not lost.
    """
    to_like = _voxel_map(labels, like, name)
    data = exactly_moved(labels.data, to_like, like.shape)
    if data is not None and _same_extent(labels.shape, to_like, like.shape):
        return labels_like(like, data, labels.names)

    painted = np.argwhere(labels.data)
    landing = np.rint(apply_affine(to_like, painted)).astype(np.int64)
    arrives = ((landing >= 0) & (landing < like.shape)).all(axis=1)
    if len(painted) and (
        not arrives.any() or (arrives.mean() < 0.5 and _covered(labels.shape, to_like, like.shape) < 0.5)
    ):
        raise _elsewhere(labels, like, name, "lies elsewhere in space than the image")
    if data is None:
        data = ndimage.affine_transform(
            labels.data, np.linalg.inv(to_like), 0, like.shape, order=0, mode="grid-constant"
        )
        if strokes and len(painted) < labels.data.size // 20:
            spots, values = tuple(landing[arrives].T), labels.data[tuple(painted[arrives].T)]
            data[spots] = np.where(data[spots] == 0, values, data[spots])
    lost = "" if arrives.all() else f" {np.count_nonzero(~arrives):,} of its voxels lie outside the image."
    notice(f"{name} is on another grid than the image, and is placed by its position in the world.{lost}")
    return labels_like(like, data, labels.names)


def place_image(image: Volume, like: Volume, name: str) -> Volume:
    """Interpolates linearly where the voxels do not coincide. Voxels that `image` does not reach are NaN."""
    to_like = _voxel_map(image, like, name)
    if (
        _same_extent(image.shape, to_like, like.shape)
        and (data := exactly_moved(image.data, to_like, like.shape)) is not None
    ):
        return replace(like, data=data)
    back = np.linalg.inv(to_like)
    reached = ndimage.affine_transform(
        np.ones(image.shape, np.uint8), back, 0, like.shape, order=0, mode="grid-constant"
    )
    if not reached.any():
        raise _elsewhere(image, like, name, "lies elsewhere in space than the image")
    notice(f"{name} is on another grid than the image, and is resampled by its position in the world.")
    channels = np.moveaxis(image.data.reshape(*image.shape, -1), 3, 0)
    moved = [ndimage.affine_transform(channel, back, 0, like.shape, np.float32, 1, "nearest") for channel in channels]
    data = np.where(reached[..., None], np.stack(moved, axis=3), np.float32(np.nan))
    return replace(like, data=data.reshape(*like.shape, *image.data.shape[3:]))


def exactly_moved(data: np.ndarray, to_target: np.ndarray, shape: tuple[int, ...]) -> np.ndarray | None:
    """By flipping, transposing, cropping and padding with 0. None if the voxels do not coincide."""
    turn = _signed_permutation(data.shape[:3], to_target)
    if turn is None:
        return None
    axes = np.abs(turn[:, :3]).argmax(axis=1)
    flipped = tuple(axis for axis in range(3) if turn[axis, axes[axis]] < 0)
    turned = np.flip(data.transpose(*axes, *range(3, data.ndim)), flipped)
    start = (_corners(data.shape[:3]) @ turn[:, :3].T + turn[:, 3]).min(axis=0)
    if not start.any() and turned.shape[:3] == shape:
        return turned
    moved = np.zeros((*shape, *data.shape[3:]), data.dtype)
    low, high = np.clip(start, 0, shape), np.clip(start + turned.shape[:3], 0, shape)
    if (high > low).all():
        moved[tuple(map(slice, low, high))] = turned[tuple(map(slice, low - start, high - start))]
    return moved


def _signed_permutation(shape: tuple[int, ...], to_target: np.ndarray) -> np.ndarray | None:
    turn = np.rint(to_target[:3]).astype(np.int64)
    corners = np.column_stack([_corners(shape), np.ones(8)])
    if np.abs(corners @ (to_target[:3] - turn).T).max() > _TOLERANCE or not np.array_equal(
        turn[:, :3] @ turn[:, :3].T, np.eye(3)
    ):
        return None
    return turn


def _voxel_map(source: Volume, like: Volume, name: str) -> np.ndarray:
    """From the voxels of `source` to those of `like`."""
    pairs = [
        (a, b) for a in (source.affine, source.traits.rival_affine) for b in (like.affine, like.traits.rival_affine)
    ]
    maps = [np.linalg.solve(b, a) for a, b in pairs if a is not None and b is not None]
    # Where a header's two forms disagree, the program that made the other file may have used either.
    for to_like in maps:
        coincide = _signed_permutation(source.shape, to_like) is not None
        trusted = source.traits.placed == like.traits.placed or np.allclose(to_like, np.eye(4), atol=_TOLERANCE)
        if coincide and trusted and _same_extent(source.shape, to_like, like.shape):
            return to_like
    if not (source.traits.placed and like.traits.placed):
        if source.shape != like.shape:
            raise _elsewhere(source, like, name, "has another shape than the image, and one of them has no position")
        if source.traits.placed or like.traits.placed:
            notice(
                f"{name} is matched to the image voxel by voxel, since one of them has no position in the world. "
                "It may be mirrored, if it was saved as a viewer showed it. Check that, or save it as NIfTI or NRRD."
            )
        return np.eye(4)
    if source.shape == like.shape and any(np.array_equal(source.affine, one) for one in (np.eye(4), LPS_TO_RAS)):
        raise _elsewhere(source, like, name, "has the image's shape but an identity affine, so its position was lost")
    return maps[0]


def _corners(shape: tuple[int, ...]) -> np.ndarray:
    return np.argwhere(np.ones((2, 2, 2))) * (np.array(shape) - 1)


def _same_extent(shape: tuple[int, ...], to_target: np.ndarray, target: tuple[int, ...]) -> bool:
    corners = apply_affine(to_target, _corners(shape))
    return bool(np.allclose([corners.min(axis=0), corners.max(axis=0) + 1], [(0, 0, 0), target], atol=0.5))


def _covered(shape: tuple[int, ...], to_target: np.ndarray, target: tuple[int, ...]) -> float:
    """The share of the target's box that the source's box covers."""
    spots = apply_affine(np.linalg.inv(to_target), np.argwhere(np.ones((9, 9, 9))) / 8 * (np.array(target) - 1))
    return float(((spots >= -0.5) & (spots <= np.array(shape) - 0.5)).all(axis=1).mean())


def _elsewhere(source: Volume, like: Volume, name: str, cause: str) -> InputError:
    return InputError(
        f"{name} {cause}. Use a file that was made for this scan, and save it with the scan's geometry.\n"
        f"  that file: {describe(source)}\n  the image: {describe(like)}"
    )
