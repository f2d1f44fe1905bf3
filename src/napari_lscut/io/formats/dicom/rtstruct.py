"""An RT Structure Set. It has contours and no grid, so they are filled on a scan's."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pydicom
from nibabel.affines import apply_affine

from napari_lscut._support import memory
from napari_lscut._support.errors import InputError
from napari_lscut._support.notices import notice
from napari_lscut.analysis import contours
from napari_lscut.analysis.contours import SAME_PLANE, Slab
from napari_lscut.io import payload
from napari_lscut.io.formats.dicom.headers import File
from napari_lscut.io.formats.dicom.references import References
from napari_lscut.io.geometry import subdivision
from napari_lscut.io.label_tables import hex_colour, listed
from napari_lscut.io.structures import Structure, Structures
from napari_lscut.io.volume import LPS_TO_RAS, Label, SparseRegion, Traits, Volume, hollow, region_of

# In voxels: how far a contour may lie from its slice.
_OFF_SLICE = 0.2
# A structure that holds no voxel's centre is filled on a grid that is so much finer, and its loss is then named.
_FINER = 9
_THICKEST = 10.5  # of any scan's slices, in millimetres
_CLOSED = ("CLOSED_PLANAR", "CLOSEDPLANAR_XOR", "INTERPOLATED_PLANAR")
_CONTOUR_DATA = 0x30060050


@dataclass
class _Roi:
    """`outlines` are in LPS, and each has the `images` that it was drawn on. `unfilled` counts its other contours."""

    name: str = ""
    frame_of_reference: str = ""
    colour: str | None = None
    outlines: list[np.ndarray] = field(default_factory=list)
    images: list[frozenset[tuple[str, str]]] = field(default_factory=list)
    exclusive: bool = False
    unfilled: int = 0


def contoured(file: File, like: Volume | None, references: References) -> Structures:
    rois = _rois(file, references)
    drawn = {number: roi for number, roi in rois.items() if roi.outlines}
    if not drawn:
        raise InputError(f"{file.path} holds no closed contours. It is truncated or empty: export it again.")
    grid, axis = _grid(list(drawn.values()), like, references, file)
    borders = _borders(drawn, grid, axis, references, file)
    _notice_odd_planes(
        drawn, borders, file, scan_is_known=_is_own_scan(grid, axis, references) or bool(len(references.positions))
    )
    found = [
        Structure(
            number,
            Label(roi.name, roi.colour),
            partial(_region, roi, borders.get(number, np.empty((0, 2))), grid, axis),
            roi.frame_of_reference,
            frozenset(image for images in roi.images for image, _ in images) - {""},
        )
        for number, roi in sorted(rois.items())
        if roi.outlines or not roi.unfilled
    ]
    return Structures(grid, found, references.series)


def _rois(file: File, references: References) -> dict[int, _Roi]:
    only_frame = min(references.frames) if len(references.frames) == 1 else ""
    rois = defaultdict[int, _Roi](lambda: _Roi(frame_of_reference=only_frame))
    for stated in file.header.get("StructureSetROISequence") or ():
        frame = str(stated.get("ReferencedFrameOfReferenceUID") or only_frame)
        rois[int(stated.ROINumber)] = _Roi(str(stated.get("ROIName") or ""), frame)
    for stated in file.header.get("ROIContourSequence") or ():
        roi = rois[int(stated.ReferencedROINumber)]
        if len(colour := stated.get("ROIDisplayColor") or ()) == 3:
            roi.colour = hex_colour(map(float, colour))
        for contour in stated.get("ContourSequence") or ():
            kind = str(contour.get("ContourGeometricType") or _CLOSED[0]).upper()
            roi.exclusive |= kind.endswith("XOR")
            if kind not in _CLOSED and not kind.startswith("CLOSED"):
                roi.unfilled += 1
            elif len(points := _points(contour)):
                images = contour.get("ContourImageSequence") or ()
                roi.outlines.append(points)
                roi.images.append(
                    frozenset(
                        (str(one.get("ReferencedSOPInstanceUID") or ""), str(one.get("ReferencedFrameNumber") or 1))
                        for one in images
                    )
                )
    if wholly := [repr(roi.name or number) for number, roi in rois.items() if roi.unfilled and not roi.outlines]:
        notice(f"In {file.path}, only points or open lines make up {listed(wholly)}. They are passed over.")
    if partly := [f"{roi.unfilled} of {roi.name or n!r}" for n, roi in rois.items() if roi.unfilled and roi.outlines]:
        notice(f"In {file.path}, some contours are points or open lines, and are passed over: {listed(partly)}.")
    return rois


def _points(contour: pydicom.Dataset) -> np.ndarray:
    """From the bytes, since pydicom would make an object of each of a million numbers."""
    values = contour.get_item(_CONTOUR_DATA).value if _CONTOUR_DATA in contour else None
    if isinstance(values, bytes):
        values = values.rstrip(b"\0 ").split(b"\\") if values.strip(b"\0 ") else None
    points = np.array([float(value) for value in values or ()]).reshape(-1, 3)
    if not np.isfinite(points).all() or len(points) < int(contour.get("NumberOfContourPoints") or 0):
        raise ValueError("a contour lacks some of its points")
    return points


def _depths(outlines: Sequence[np.ndarray], to_voxels: np.ndarray, axis: int) -> np.ndarray:
    return np.array([points.mean(axis=0) for points in outlines]) @ to_voxels[axis, :3] + to_voxels[axis, 3]


def _grid(rois: list[_Roi], like: Volume | None, references: References, file: File) -> tuple[Volume, int]:
    """A grid whose slices are parallel to the contours, and the axis across those."""
    outlines = [points for roi in rois for points in roi.outlines]
    axis = _axis_across(outlines, like) if like else None
    # Only the pixels that contours were traced through tell how much those hold.
    if (
        like
        and axis is not None
        and (_is_own_scan(like, axis, references) or not _traced_elsewhere(outlines, like, references))
    ):
        return replace(like, data=hollow(like.shape)), axis
    if (scan := references.scan) and (axis := _axis_across(outlines, scan)) is not None:
        return scan, axis
    pixel = 1.0 if like is None else min(like.spacing) / 2
    if like is None:
        why = "has uneven slices" if len(references.positions) else "is not beside it"
        notice(f"The scan of {file.path} {why}, so its contours are filled on a grid of {pixel:g} mm.")
    frames = [roi.frame_of_reference for roi in rois]
    return _own_grid(rois, pixel, Traits(frame_of_reference=max(frames, key=frames.count)), references, file), 2


def _axis_across(outlines: list[np.ndarray], scan: Volume) -> int | None:
    """None unless the outlines are parallel to the scan's slices, and some of them reach it."""
    placed = [apply_affine(np.linalg.inv(LPS_TO_RAS @ scan.affine), points) for points in outlines]
    low, high = (np.array([end(points, axis=0) for points in placed]) for end in (np.min, np.max))
    extent = (high - low).max(axis=0)
    axis = 2 if extent[2] <= 2 * _OFF_SLICE else int(extent.argmin())
    return axis if extent[axis] <= 2 * _OFF_SLICE and ((high > -1) & (low < scan.shape)).all(axis=1).any() else None


def _is_own_scan(scan: Volume, axis: int, references: References) -> bool:
    """A converted scan has no UID, but still as many slices as the file lists images."""
    return scan.traits.series in references.series or references.image_count == scan.shape[axis]


def _traced_elsewhere(outlines: list[np.ndarray], like: Volume, references: References) -> bool:
    def traced_on(scan: Volume | None) -> bool:
        if scan is None or (axis := _axis_across(outlines, scan)) is None:
            return False
        placed = apply_affine(np.linalg.inv(LPS_TO_RAS @ scan.affine), np.concatenate(outlines))
        return contours.is_traced(np.delete(placed, axis, axis=1))

    return not traced_on(like) and traced_on(references.scan)


def _own_grid(rois: list[_Roi], pixel: float, traits: Traits, references: References, file: File) -> Volume:
    """Square to the contours' planes, with a slice for each, or with finer slices where they are uneven."""
    outlines = [points for roi in rois for points in roi.outlines]
    centred = np.concatenate([points - points.mean(axis=0) for points in outlines])
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    normal *= np.sign(normal[np.abs(normal).argmax()])
    if np.abs(centred @ normal).max() > 0.5:
        raise InputError(f"The contours of {file.path} do not lie on parallel planes. Convert it to a label volume.")
    across = np.eye(3)[np.abs(normal).round(3).argmin()]
    across -= normal * (across @ normal)
    across /= np.linalg.norm(across)
    axes = np.stack([across, np.cross(normal, across), normal], axis=1)
    planes = [contours.distinct_planes(np.array([(one @ normal).mean() for one in roi.outlines])) for roi in rois]
    slabs = [_slabs(own, planes, references.positions @ normal, _THICKEST) for own in planes]
    borders = np.concatenate(
        [own[:, None] + (-pixel / 2, pixel / 2) if one is None else one for own, one in zip(planes, slabs, strict=True)]
    )
    borders = np.sort(borders, axis=0)
    thickness = np.diff(borders).mean()
    steps = (borders - borders[0, 0]) / thickness
    if not np.allclose(np.diff(borders), thickness, 0.02) or np.abs(steps - np.rint(steps)).max() > _OFF_SLICE:
        thickness = max(np.diff(borders).min(), pixel / 2) / 2
    sizes, points = np.array([pixel, pixel, thickness]), np.concatenate(outlines) @ axes
    low = np.array([*(points.min(axis=0)[:2] - pixel / 2), borders[0, 0] + thickness / 2])
    high = np.array([*points.max(axis=0)[:2], borders[-1, 1] - thickness / 2])
    shape = [int(size) for size in np.rint((high - low) / sizes) + 1]
    payload.require_payload(file.path, shape, 2, np.inf)
    affine = np.eye(4)
    affine[:3] = np.column_stack([axes * sizes, axes @ low])
    return Volume(hollow(shape), LPS_TO_RAS @ affine, traits=traits)


def _borders(
    rois: dict[int, _Roi], grid: Volume, axis: int, references: References, file: File
) -> dict[int, np.ndarray]:
    """For each contour of each structure, the depths that it stands for. They follow the stack that it was drawn on."""
    to_voxels, is_own = np.linalg.inv(LPS_TO_RAS @ grid.affine), _is_own_scan(grid, axis, references)
    depths = {number: _depths(roi.outlines, to_voxels, axis) for number, roi in rois.items()}
    planes = {number: contours.distinct_planes(own) for number, own in depths.items()}
    borders, guessed, thickest = {}, [], _THICKEST * float(np.linalg.norm(to_voxels[axis, :3]))
    for number, own in planes.items():
        slices, found = np.rint(own), None
        on_slices = np.abs(own - slices).max() <= _OFF_SLICE and np.diff(slices).all()
        if not (on_slices and is_own):
            positions = references.positions @ to_voxels[axis, :3] + to_voxels[axis, 3]
            # One gap alone may as well lie between two lesions.
            is_lone_gap = on_slices and sum(len(other) - 1 for other in planes.values()) == 1 < np.ptp(slices)
            found = _slabs(own, list(planes.values()), positions, 0 if is_lone_gap else thickest)
            guessed += [repr(rois[number].name or number)] * (found is None)
        found = (slices if on_slices else own)[:, None] + (-0.5, 0.5) if found is None else found
        edges = np.floor(found) + 0.5
        found = np.where(np.abs(found - edges) <= 2 * SAME_PLANE, edges, found)
        borders[number] = found[contours.nearest(own, depths[number])]
    if guessed:
        notice(
            f"Nothing in {file.path} tells how thick the slices of {listed(guessed)} are, and {grid.spacing[axis]:.3g} "
            "mm is used. For the right volume, give the scan that they were drawn on."
        )
    return borders


def _slabs(own: np.ndarray, structures: list[np.ndarray], slices: np.ndarray, thickest: float) -> np.ndarray | None:
    """For each of a structure's planes: by its scan's `slices` if it lies on those, or else by all the contours."""
    if len(stack := contours.distinct_planes(slices)) > 1:
        at = contours.nearest(stack, own)
        if np.abs(stack[at] - own).max() <= _OFF_SLICE * np.diff(stack).min() and np.diff(at).all():
            return contours.slab_borders(stack)[at]
    return contours.inferred_borders(own, structures, thickest)


def _notice_odd_planes(
    rois: dict[int, _Roi], borders: dict[int, np.ndarray], file: File, *, scan_is_known: bool
) -> None:
    between, sparse, skipping, repeated = [], [], [], []
    for number, roi in rois.items():
        title, (slabs, slab_of) = repr(roi.name or number), np.unique(borders[number], axis=0, return_inverse=True)
        if (slabs % 1 != 0.5).any() or (np.diff(slabs) != 1).any():
            between.append(title)
        gaps = slabs[1:, 0] - slabs[:-1, 1]
        if len(slabs) > 2 and (gaps > SAME_PLANE).all():
            sparse.append(title)
        elif not scan_is_known and np.isclose(gaps, np.diff(slabs).min(), 0.1).any():
            skipping.append(title)
        images = {(slab, images) for slab, images in zip(slab_of.ravel().tolist(), roi.images, strict=True) if images}
        if len(images) > len({slab for slab, _ in images}):
            repeated.append(title)
    if between:
        notice(
            f"In {file.path}, {listed(between)} was drawn on different slices than the grid's. "
            "Each contour stands for its own slice's thickness."
        )
    if sparse:
        notice(f"In {file.path}, no two contours of {listed(sparse)} lie on neighbouring slices. Gaps stay empty.")
    if skipping:
        notice(
            f"In {file.path}, {listed(skipping)} skips a slice, which stays empty. Is its scan uneven? Put it beside."
        )
    if repeated:
        notice(f"In {file.path}, {listed(repeated)} was drawn on several time points of one slice. They are united.")


def _region(roi: _Roi, borders: np.ndarray, grid: Volume, axis: int, finer: int = 1) -> SparseRegion:
    if not roi.outlines:
        return region_of(np.zeros((1, 1, 1), bool))
    to_finer, by_slab = subdivision([finer] * 3), defaultdict(list)
    to_voxels = to_finer @ np.linalg.inv(LPS_TO_RAS @ grid.affine)
    for points, (low, high) in zip(roi.outlines, (finer * borders + (finer - 1) / 2).tolist(), strict=True):
        by_slab[low, high].append(np.delete(apply_affine(to_voxels, points), axis, axis=1))
    slabs = [Slab(*ends, polygons) for ends, polygons in by_slab.items()]
    corner, shape = contours.box_of(slabs)
    memory.require(4 * shape.prod(), f"Filling {roi.name!r}", "Pick other structures, or give a coarser scan.")
    inside = np.moveaxis(contours.filled(slabs, exclusive=roi.exclusive), 0, axis)
    region = region_of(inside, np.insert(corner[1:], axis, corner[0]).tolist())
    if finer > 1:
        return region._replace(
            grid=Volume(hollow([finer * size for size in grid.shape]), grid.affine @ np.linalg.inv(to_finer))
        )
    return region if region.inside.size or shape.prod() > 10_000 else _region(roi, borders, grid, axis, _FINER)
