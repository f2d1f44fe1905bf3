"""Puts one volume on another's grid, by their places in the world. All labels that change grids go through here."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nibabel.orientations import aff2axcodes
from scipy import ndimage

from napari_lscut._support import memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.io.label_tables import listed, title_of
from napari_lscut.io.volume import (
    LPS_TO_RAS,
    Label,
    SparseRegion,
    Volume,
    has_size,
    labels_like,
    region_of,
    units_of,
    with_units,
)

# In voxels. Headers hold 32-bit floats, or text of few digits.
_TOLERANCE = 0.02
# The nearest voxel always changes a volume a little. A label that loses more than this share is named.
_ROUNDING_LOSS = 0.2


def describe(volume: Volume) -> str:
    corners = apply_affine(volume.affine, _corners(volume.shape))
    extent = ", ".join(
        f"{a} {low:.5g}…{high:.5g}" for a, low, high in zip("xyz", corners.min(0), corners.max(0), strict=True)
    )
    size = f"{'×'.join(map(str, volume.shape))} voxels of {_voxel_size(volume)}"
    if not volume.traits.placed:
        return f"{size}, {extent}" if volume.traits.stage else f"{size}, with no position"
    return f"{size}, {''.join(aff2axcodes(volume.affine))}, {extent}"


class Placement:
    """Moves labels to the grid of `like`, and counts what each loses on the way. `report` then names that.

    It is exact where the two grids' voxels coincide, and takes the nearest voxel otherwise. With `strokes`, a label
    that is thinner than the new voxels is not lost. With `whole`, the grid goes on beyond its sides. `finer` divides
    each of its voxels along each axis.
    """

    def __init__(
        self, like: Volume, name: str, *, strokes: bool = False, whole: bool = False, finer: Sequence[int] = (1, 1, 1)
    ) -> None:
        self._like, self._name, self._strokes, self._whole = like, name, strokes, whole
        self._shape, self._finer = tuple(np.multiply(like.shape, finer).tolist()), subdivision(finer)
        self._maps: dict[Volume, np.ndarray] = {}
        self._given, self._outside = Counter[int](), Counter[int]()
        self._kept: dict[int, float] = {}  # the share of the volume that should have arrived

    def reoriented(self, labels: Volume) -> np.ndarray | None:
        """If the two grids are the same but for the order and the direction of their axes."""
        to_like = self._map(labels)
        return exactly_moved(labels.data, to_like, self._shape) if self._is_same(labels) else None

    def move(self, grid: Volume, region: SparseRegion, value: int = 1) -> SparseRegion:
        """`value` is the label of a region that is a mask."""
        data, to_like = region.inside, self._map(grid) @ _shift(region.corner)
        if not data.size:
            return SparseRegion((0, 0, 0), data)
        is_mask, data = data.dtype == bool, data.view(np.uint8) if data.dtype == bool else data
        edges = apply_affine(to_like, _corners(np.add(data.shape, 1)) - 0.5)
        low, high = np.floor(edges.min(axis=0) + 0.51).astype(int), np.floor(edges.max(axis=0) + 1.49).astype(int)
        fits = (low >= 0).all() and (high <= self._shape).all()
        given, outside = count_labels(data), Counter[int]() if fits else _count_outside(data, to_like, self._shape)
        if not self._whole:
            low, high = np.clip(low, 0, self._shape), np.clip(high, 0, self._shape)
        shape, to_box = tuple((high - low).tolist()), _shift(-low) @ to_like
        memory.require(3 * math.prod(shape) * data.itemsize, f"Placing {self._name}", "Crop it, or pick structures.")
        if (moved := exactly_moved(data, to_box, shape)) is None:
            is_thin = self._strokes and sum(given.values()) < math.prod(grid.shape) // 20
            moved = _resampled(data, to_box, shape, keep_thin=is_thin)
            arrived, each = count_labels(moved), abs(np.linalg.det(to_like))
            for label, count in given.items():
                if due := count - outside[label] * (not self._whole):
                    self._kept[value if is_mask else label] = arrived.get(label, 0) / (due * each)
        for total, counts in ((self._given, given), (self._outside, outside)):
            total.update({value: counts.get(1, 0)} if is_mask else counts)
        return region_of(moved.view(bool) if is_mask else moved, low)

    def report(self, names: Mapping[int, Label]) -> None:
        """Refuses labels that lie elsewhere."""
        given, outside = self._given.total(), self._outside.total()
        for grid, to_like in self._maps.items() if outside else ():
            is_apart = _covered(grid.shape, to_like, self._shape) < 0.5
            if self._whole:  # where a poor result may well miss the truth's box
                shares_frame = "" != grid.traits.frame_of_reference == self._like.traits.frame_of_reference
                is_elsewhere = outside == given and is_apart and not shares_frame
            else:
                is_elsewhere = outside == given or (2 * outside > given and is_apart)
            if is_elsewhere:
                raise _elsewhere(grid, self._like, self._name, "lies elsewhere in space than the image")
        cut = {} if self._whole else {label: n / self._given[label] for label, n in self._outside.items() if n}
        thinned = {label: 1 - kept for label, kept in self._kept.items() if kept < 1 - _ROUNDING_LOSS}
        said = []
        if not all(map(self._is_same, self._maps)):
            said.append(f"{self._name} is on another grid than the image, and is placed by its position in the world.")
        if cut:
            said.append(f"Cut off from {self._name}, since it lies outside the image: {_shares(cut, names)}.")
        if thinned:
            said.append(f"Lost from {self._name}, as too small for the image's voxels: {_shares(thinned, names)}.")
        if said:
            notice(" ".join(said))

    def _map(self, grid: Volume) -> np.ndarray:
        if grid not in self._maps:
            self._maps[grid] = self._finer @ voxel_map(grid, self._like, self._name)
        return self._maps[grid]

    def _is_same(self, grid: Volume) -> bool:
        to_like = self._map(grid)
        return _signed_permutation(grid.shape, to_like) is not None and _same_extent(grid.shape, to_like, self._shape)


def place_labels(labels: Volume, like: Volume, name: str, *, strokes: bool = False) -> Volume:
    notice_other_frame(labels.traits.frame_of_reference, like, name)
    placement = Placement(like, name, strokes=strokes)
    if (data := placement.reoriented(labels)) is None:
        data = placement.move(labels, region_of(labels.data)).within((0, 0, 0), like.shape)
        placement.report(labels.names)
    return labels_like(like, data, labels.names, labels.traits.codes)


def notice_other_frame(frame_of_reference: str, like: Volume, name: str) -> bool:
    differs = "" != frame_of_reference != like.traits.frame_of_reference != ""
    if differs:
        notice(f"{name} names another frame of reference than the image. Check that the two are aligned.")
    return differs


def subdivision(parts: Sequence[int]) -> np.ndarray:
    """From a grid's voxels to those that it has when each is divided into these parts."""
    return from_matvec(np.diag(np.array(parts, float)), (np.array(parts) - 1) / 2)


def place_image(image: Volume, like: Volume, name: str) -> Volume:
    """Interpolates linearly where the voxels do not coincide. Voxels that `image` does not reach are NaN."""
    notice_other_frame(image.traits.frame_of_reference, like, name)
    to_like = voxel_map(image, like, name)
    if (
        _same_extent(image.shape, to_like, like.shape)
        and (data := exactly_moved(image.data, to_like, like.shape)) is not None
    ):
        return with_units(replace(like, data=data), units_of(image))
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
    return with_units(replace(like, data=data.reshape(*like.shape, *image.data.shape[3:])), units_of(image))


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
    return SparseRegion((*start, *[0] * (data.ndim - 3)), turned).within([0] * data.ndim, (*shape, *data.shape[3:]))


def _resampled(data: np.ndarray, to_target: np.ndarray, shape: tuple[int, ...], *, keep_thin: bool) -> np.ndarray:
    # The nudge settles every tie between two nearest voxels alike, however the spacings were rounded.
    back = _shift([1e-4] * 3) @ np.linalg.inv(to_target)
    moved = ndimage.affine_transform(data, back, 0, shape, order=0, mode="grid-constant")
    if keep_thin:
        painted = np.argwhere(data)
        landing, arrives = _landing(painted, to_target, shape)
        spots, values = tuple(landing[arrives].T), data[tuple(painted[arrives].T)]
        moved[spots] = np.where(moved[spots] == 0, values, moved[spots])
    return moved


def _count_outside(data: np.ndarray, to_target: np.ndarray, shape: tuple[int, ...]) -> Counter[int]:
    outside = Counter[int]()
    for index, plane in enumerate(data):  # a plane at a time, since positions take 24 bytes a voxel
        voxels = np.argwhere(plane[None])
        arrives = _landing(voxels, to_target @ _shift([index, 0, 0]), shape)[1]
        outside.update(count_labels(plane[tuple(voxels[~arrives, 1:].T)]))
    return outside


def _landing(voxels: np.ndarray, to_target: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    landing = np.rint(voxels @ to_target[:3, :3].T + to_target[:3, 3]).astype(np.int64)
    return landing, ((landing >= 0) & (landing < shape)).all(axis=1)


def _shares(lost: Mapping[int, float], names: Mapping[int, Label]) -> str:
    def amount(share: float) -> str:
        return "all" if share == 1 else "under 1%" if share < 0.01 else f"{min(share, 0.99):.0%}"

    worst_first = sorted(lost, key=lambda label: (-lost[label], label))
    return listed([f"{amount(lost[label])} of {title_of(label, names)}" for label in worst_first])


def _shift(by: Sequence[float] | np.ndarray) -> np.ndarray:
    return from_matvec(np.eye(3), by)


def _voxel_size(volume: Volume) -> str:
    return f"{'×'.join(f'{step:.4g}' for step in volume.spacing)} mm"


def _signed_permutation(shape: tuple[int, ...], to_target: np.ndarray) -> np.ndarray | None:
    turn = np.rint(to_target[:3]).astype(np.int64)
    corners = np.column_stack([_corners(shape), np.ones(8)])
    if np.abs(corners @ (to_target[:3] - turn).T).max() > _TOLERANCE or not np.array_equal(
        turn[:, :3] @ turn[:, :3].T, np.eye(3)
    ):
        return None
    return turn


def voxel_map(source: Volume, like: Volume, name: str) -> np.ndarray:
    """From the voxels of `source` to those of `like`."""
    if (on_stage := _map_on_stage(source, like, name)) is not None:
        return on_stage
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
        if has_size(source) and not have_same_spacing(source, like):
            sizes = f"has voxels of {_voxel_size(source)}, and the image of {_voxel_size(like)}"
            notice(f"{name} {sizes}. The two are matched voxel by voxel.")
        return np.eye(4)
    if source.shape == like.shape and any(np.array_equal(source.affine, one) for one in (np.eye(4), LPS_TO_RAS)):
        raise _elsewhere(source, like, name, "has the image's shape but an identity affine, so its position was lost")
    return maps[0]


def have_same_spacing(one: Volume, other: Volume) -> bool:
    """Of two grids of one shape. A picture's depth does not count."""
    return bool(np.isclose(one.spacing, other.spacing, 1e-3, 0)[np.array(one.shape) > 1].all())


def _map_on_stage(source: Volume, like: Volume, name: str) -> np.ndarray | None:
    """Between two OME-Zarr images. Many writers leave the translation out, and mean grids that start at one corner."""
    own, theirs = source.traits.stage, like.traits.stage
    if not own or not theirs or own.has_unit != theirs.has_unit or source.traits.placed or like.traits.placed:
        return None
    to_like, is_at_origin = np.linalg.solve(like.affine, source.affine), not source.affine[:3, 3].any()
    is_flat = source.shape[2] == like.shape[2] == 1
    if is_flat and not (own.has_depth and theirs.has_depth and own.has_translation):
        to_like[2] = 0, 0, 1, 0
    elif not own.has_depth:
        return None
    steps = to_like.diagonal()[:3]
    fills_it = (np.abs(steps * source.shape - like.shape) < np.maximum(steps, 1)).all()
    if source.shape == like.shape and is_at_origin:  # a translation of 0 is often only a default
        if own.has_translation and fills_it and _covered(source.shape, to_like, like.shape) > 0.5:
            return to_like
    elif is_at_origin and not has_size(source) and not has_size(like):
        return None
    elif own.has_translation or (theirs.has_translation and not fills_it):
        return to_like
    if like.affine[:3, 3].any():
        notice(f"{name} lacks the image's translation. It is taken to start at the image's corner.")
    to_like[:3, 3] = (steps - 1) / 2
    return None if source.shape == like.shape else to_like


def _corners(shape: Sequence[int] | np.ndarray) -> np.ndarray:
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
