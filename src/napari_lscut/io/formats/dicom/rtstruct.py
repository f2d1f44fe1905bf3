"""An RT Structure Set. It has outlines and no grid, so they are filled on a scan's."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pydicom
from nibabel.affines import apply_affine

from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.io import payload
from napari_lscut.io.formats.dicom.headers import File
from napari_lscut.io.label_tables import hex_colour
from napari_lscut.io.structures import Region, Structure, Structures, region_of
from napari_lscut.io.volume import LPS_TO_RAS, Label, Traits, Volume

# In voxels: how far an outline may lie from its slice, and a corner from a voxel's centre.
_OFF_SLICE = 0.2
_OFF_CENTRE = 0.02
# In slices: how far apart two outlines of one plane may lie.
_SAME_PLANE = 0.05
_CONTOUR_DATA = 0x30060050


def contoured(file: File, like: Volume | None, scan_near: Callable[[], Volume | None]) -> Structures:
    header = file.header
    names = {int(roi.ROINumber): str(roi.get("ROIName") or "") for roi in header.get("StructureSetROISequence") or ()}
    outlines: dict[int, list[np.ndarray]] = defaultdict(list)
    colours, unfilled = {}, []
    for roi in header.get("ROIContourSequence") or ():
        number, contours = int(roi.ReferencedROINumber), roi.get("ContourSequence") or ()
        if len(colour := roi.get("ROIDisplayColor") or ()) == 3:
            colours[number] = hex_colour(map(float, colour))
        closed = [one for one in contours if str(one.get("ContourGeometricType") or "CLOSED").startswith("CLOSED")]
        outlines[number] += [points for points in map(_points, closed) if len(points)]
        if contours and not closed:
            unfilled.append(number)
    if unfilled:
        listed = ", ".join(repr(names.get(number, number)) for number in unfilled)
        notice(f"In {file.path}, only points or open lines make up {listed}. They are passed over.")
    every = [points for drawn in outlines.values() for points in drawn]
    if not every:
        raise InputError(f"{file.path} holds no closed contours. It is truncated or empty: export it again.")
    across = None if like is None else _axis_of_mixed_planes(outlines.values(), like)
    if like is not None and across is not None and not ((scan := scan_near()) and _slices_of(every, scan)):
        notice(f"The structures of {file.path} were drawn on different slices. Each slice takes the nearest contours.")
        grid, axis, fill = _hollow(like), across, _filled_from_nearest
    else:
        (grid, axis), fill = _grid(every, like, scan_near, file), _filled
    to_voxels = np.linalg.inv(LPS_TO_RAS @ grid.affine)
    if fill is _filled:
        _notice_sparse({names.get(n, n): _depths(drawn, to_voxels, axis) for n, drawn in outlines.items()}, file)
    found = [
        Structure(
            number,
            Label(names.get(number, ""), colours.get(number)),
            partial(fill, outlines[number], to_voxels, grid.shape, axis),
        )
        for number in sorted((names.keys() | outlines.keys()) - set(unfilled))
    ]
    depths = np.rint(_depths(every, to_voxels, axis))
    if beyond := np.count_nonzero((depths < 0) | (depths >= grid.shape[axis])):
        notice(f"{beyond:,} of the contours of {file.path} lie beyond the image's slices.")
    return Structures(grid, found)


def _points(contour: pydicom.Dataset) -> np.ndarray:
    """From the bytes, since pydicom would make an object of each of a million numbers."""
    values = contour.get_item(_CONTOUR_DATA).value if _CONTOUR_DATA in contour else None
    if isinstance(values, bytes):
        values = values.rstrip(b"\0 ").split(b"\\") if values.strip(b"\0 ") else None
    points = np.array([float(value) for value in values or ()]).reshape(-1, 3)
    if not np.isfinite(points).all() or len(points) < int(contour.get("NumberOfContourPoints") or 0):
        raise ValueError("a contour lacks some of its points")
    return points


def _depths(outlines: list[np.ndarray], to_voxels: np.ndarray, axis: int) -> np.ndarray:
    return np.array([apply_affine(to_voxels, points.mean(axis=0))[axis] for points in outlines])


def _gaps(depths: np.ndarray) -> np.ndarray:
    gaps = np.diff(np.sort(depths))
    return gaps[gaps > _SAME_PLANE]


def _notice_sparse(depths: dict[object, np.ndarray], file: File) -> None:
    """Of those that skip slices which others use."""
    gaps = {name: _gaps(np.rint(own)) for name, own in depths.items()}
    sparse = [repr(name) for name, own in gaps.items() if len(own) > 1 and own.min() > 1]
    if sparse and 1 in _gaps(np.rint(np.concatenate(list(depths.values())))):
        notice(f"In {file.path}, no two contours of {', '.join(sparse)} lie on neighbouring slices. Gaps stay empty.")


def _axis_of_mixed_planes(structures: Iterable[list[np.ndarray]], scan: Volume) -> int | None:
    """The scan's axis across the outlines, if some lie between its slices and the structures share no one stack."""
    to_voxels, structures = np.linalg.inv(LPS_TO_RAS @ scan.affine), list(structures)
    every = [points for drawn in structures for points in drawn]
    if _slices_of(every, scan):
        return None
    extent = np.max([np.ptp(apply_affine(to_voxels, points), axis=0) for points in every], axis=0)
    axis = int(extent.argmin())
    depths = [_depths(drawn, to_voxels, axis) for drawn in structures]
    own, together = np.concatenate([_gaps(part) for part in depths]), np.concatenate(depths)
    if extent[axis] > _OFF_SLICE or not len(own) or not ((together > -1) & (together < scan.shape[axis])).any():
        return None
    return axis if _gaps(together).min() < own.min() - _OFF_SLICE else None


def _grid(
    outlines: list[np.ndarray], like: Volume | None, scan_near: Callable[[], Volume | None], file: File
) -> tuple[Volume, int]:
    """A grid that has the outlines on its slices, and the axis across those."""
    fit = None if like is None else _slices_of(outlines, like)
    skips = fit is not None and len(fit[1]) > 1 and np.diff(fit[1]).min() > 1
    if (fit is None or skips) and (scan := scan_near()) and (near := _slices_of(outlines, scan)):
        return _hollow(scan), near[0]
    if like is not None and fit is not None:
        if skips:
            notice(f"No two contours of {file.path} lie on neighbouring slices. The slices between them stay empty.")
        return _hollow(like), fit[0]
    pixel = 1.0 if like is None else min(like.spacing) / 2
    if like is None:
        notice(f"The scan of {file.path} is not beside it, so its contours are filled on a grid of {pixel:g} mm.")
    return _own_grid(outlines, pixel, file), 2


def _hollow(volume: Volume) -> Volume:
    return replace(volume, data=np.broadcast_to(np.uint8(0), volume.shape))


def _slices_of(outlines: list[np.ndarray], scan: Volume) -> tuple[int, np.ndarray] | None:
    """The axis across the scan's slices that the outlines lie on, and those slices."""
    to_voxels = np.linalg.inv(LPS_TO_RAS @ scan.affine)
    placed = [apply_affine(to_voxels, points) for points in outlines]
    middles = np.rint([points.mean(axis=0) for points in placed])
    if not ((middles >= 0) & (middles < scan.shape)).all(axis=1).any():
        return None
    off = np.max([np.abs(points - middle).max(axis=0) for points, middle in zip(placed, middles, strict=True)], axis=0)
    axis = 2 if off[2] <= _OFF_SLICE else int(off.argmin())
    return (axis, np.unique(middles[:, axis])) if off[axis] <= _OFF_SLICE else None


def _own_grid(outlines: list[np.ndarray], pixel: float, file: File) -> Volume:
    """Square to the outlines' planes, with a slice for each."""
    centred = np.concatenate([points - points.mean(axis=0) for points in outlines])
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    normal *= np.sign(normal[np.abs(normal).argmax()])
    if np.abs(centred @ normal).max() > 0.5:
        raise InputError(f"The contours of {file.path} do not lie on parallel planes. Convert it to a label volume.")
    across = np.eye(3)[np.abs(normal).round(3).argmin()]
    across -= normal * (across @ normal)
    across /= np.linalg.norm(across)
    axes = np.stack([across, np.cross(normal, across), normal], axis=1)
    depths = np.sort([(points @ normal).mean() for points in outlines])
    gaps = np.diff(depths)[np.diff(depths) > 0.05]
    steps = np.rint(gaps / gaps.min()) if len(gaps) else np.ones(1)
    thickness = gaps.sum() / steps.sum() if len(gaps) else pixel
    if len(gaps) and np.abs(gaps / thickness - steps).max() > _OFF_SLICE:
        raise InputError(f"The contours of {file.path} are unevenly spaced. Give the scan that they were drawn on.")
    sizes, points = np.array([pixel, pixel, thickness]), np.concatenate(outlines) @ axes
    low = np.array([*(points.min(axis=0)[:2] - pixel / 2), depths[0]])
    shape = [int(size) for size in np.rint((points.max(axis=0) - low) / sizes) + 1]
    payload.require_payload(file.path, shape, 2, np.inf)
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes * sizes, axes @ low])
    return Volume(np.broadcast_to(np.uint8(0), shape), LPS_TO_RAS @ affine, traits=Traits())


def _filled(outlines: list[np.ndarray], to_voxels: np.ndarray, shape: tuple[int, ...], axis: int) -> Region:
    by_slice: dict[int, dict[bytes, np.ndarray]] = defaultdict(dict)
    for points in outlines:
        placed = apply_affine(to_voxels, points)
        # Keyed by its points, so that an outline that stands twice does not cancel itself.
        by_slice[round(placed[:, axis].mean())][points.tobytes()] = np.delete(placed, axis, axis=1)
    inside = np.zeros((shape[axis], *np.delete(shape, axis)), bool)
    for depth, polygons in by_slice.items():
        if 0 <= depth < len(inside):
            _fill(inside[depth], list(polygons.values()))
    return region_of(np.moveaxis(inside, 0, axis))


def _filled_from_nearest(
    outlines: list[np.ndarray], to_voxels: np.ndarray, shape: tuple[int, ...], axis: int
) -> Region:
    """Each outline stands for a slab as thick as the structure's own slices."""
    depths, inside = _depths(outlines, to_voxels, axis), np.zeros((shape[axis], *np.delete(shape, axis)), bool)
    gaps = _gaps(depths)
    thickness = max(gaps.min(), 1) if len(gaps) > 1 else 1
    for depth, plane in enumerate(inside if outlines else ()):
        nearest = depths[np.abs(depths - depth).argmin()]
        if -thickness / 2 < depth - nearest <= thickness / 2:
            there = {outlines[n].tobytes(): outlines[n] for n in np.flatnonzero(abs(depths - nearest) <= _SAME_PLANE)}
            _fill(plane, [np.delete(apply_affine(to_voxels, points), axis, axis=1) for points in there.values()])
    return region_of(np.moveaxis(inside, 0, axis))


def _fill(plane: np.ndarray, polygons: Sequence[np.ndarray]) -> None:
    """Marks each pixel whose centre an odd number of polygons enclose, so that an outline within another is a hole."""
    starts, ends = np.concatenate(polygons), np.concatenate([np.roll(points, -1, axis=0) for points in polygons])
    # Tools that trace a mask draw through the centres of its outermost pixels, which then belong to it.
    traced = np.abs(starts - np.rint(starts)).max() <= _OFF_CENTRE
    if traced:
        starts, ends = np.rint(starts), np.rint(ends)
    rows, columns = plane.shape
    first, last = (np.ceil(pick(starts[:, 0], ends[:, 0]).clip(0, rows)).astype(int) for pick in (np.fmin, np.fmax))
    edge, along = _counted(last - first)
    row, run = first[edge] + along, (ends - starts)[edge]
    crossing = starts[edge, 1] + (row - starts[edge, 0]) * run[:, 1] / run[:, 0]
    turns = np.zeros((rows, columns + 1), np.uint8)
    np.bitwise_xor.at(turns, (row, np.ceil(crossing.clip(0, columns)).astype(int)), 1)
    plane |= np.bitwise_xor.accumulate(turns, axis=1)[:, :-1].view(bool)
    if traced and np.abs(starts).max() < 10 * max(plane.shape):
        runs = (ends - starts).astype(int)
        parts = np.maximum(np.gcd(*runs.T), 1)
        edge, along = _counted(parts)
        spots = starts[edge].astype(int) + along[:, None] * (runs // parts[:, None])[edge]
        plane[tuple(spots[((spots >= 0) & (spots < plane.shape)).all(axis=1)].T)] = True


def _counted(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count, and beside it 0, 1, 2 and so on."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]
