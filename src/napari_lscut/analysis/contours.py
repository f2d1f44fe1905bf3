"""From closed contours on parallel planes to voxels, and back. Lengths are in voxels, and planes lie across axis 0."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

# How far apart two contours of one plane may lie, and a corner from the voxel's centre that it was traced through.
SAME_PLANE, _OFF_CENTRE = 0.02, 0.02
# A hole in a thin wall may cross the outer contour here and there.
_ENCLOSED = 0.95
# Each is a right turn from the one before.
_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))
_EAST, _SOUTH, _WEST, _NORTH = range(4)
_Edge = tuple[int, int, int]


class Slab(NamedTuple):
    """The polygons of one plane stand for the depths from `low` to `high`."""

    low: float
    high: float
    polygons: list[np.ndarray]


def distinct_planes(depths: np.ndarray) -> np.ndarray:
    depths = np.sort(depths)
    return depths[np.diff(depths, prepend=-np.inf) > SAME_PLANE]


def nearest(stack: np.ndarray, depths: np.ndarray) -> np.ndarray:
    return np.searchsorted((stack[1:] + stack[:-1]) / 2, depths)


def slab_borders(stack: np.ndarray, usual: float = math.inf) -> np.ndarray:
    """For each of a stack's sorted planes, the depths that it reaches from and to: half way to its neighbours.

    A gap of twice the `usual` distance or more is where nothing was drawn.
    """
    gaps = np.diff(stack)
    if not len(joined := np.flatnonzero(gaps < 1.9 * usual)):
        return stack[:, None] + np.array([-0.5, 0.5]) * usual
    # Beside such a gap and at the ends, a plane is as thick as the nearest that have neighbours.
    reach = gaps[joined[nearest(joined, np.arange(-1, len(stack)))]] / 2
    return np.column_stack([stack - reach[:-1], stack + reach[1:]])


def inferred_borders(own: np.ndarray, structures: Sequence[np.ndarray], thickest: float) -> np.ndarray | None:
    """As `slab_borders`, for one of several structures' planes, whose scan is unknown. None if nothing tells.

    No slice is thicker than `thickest`, so planes that lie further apart belong to separate parts.
    """
    gaps = np.concatenate([np.diff(planes) for planes in structures])
    if not (gaps <= thickest).any():
        return None
    step, every = gaps.min(), distinct_planes(np.concatenate(structures))
    if (
        np.allclose(np.diff(every) / step, np.rint(np.diff(every) / step), atol=0.05)
        and np.diff(every).min() > step / 2
    ):
        stack = every
    else:
        stack = distinct_planes(np.concatenate([planes for planes in structures if _lies_on(own, planes)]))
        step = np.diff(stack).min() if (np.diff(stack) <= thickest).any() else step
    # Thicker slices show as equal gaps in a row, within which no other structure has a plane.
    for planes in structures:
        gaps, is_next = np.diff(planes), np.diff(nearest(stack, planes)) == 1
        repeats = np.isclose(gaps[1:], gaps[:-1], 0.02) & is_next[1:] & is_next[:-1] & (gaps[1:] <= thickest)
        step = gaps[1:][repeats].max(initial=step) if _lies_on(planes, stack) else step
    return slab_borders(stack, step)[nearest(stack, own)]


def _lies_on(planes: np.ndarray, stack: np.ndarray) -> bool:
    """Whether the two overlap, and there all of the planes are the stack's."""
    shared = planes[(planes >= stack[0] - SAME_PLANE) & (planes <= stack[-1] + SAME_PLANE)]
    return bool(len(shared)) and np.abs(stack[nearest(stack, shared)] - shared).max() <= SAME_PLANE


def box_of(slabs: Sequence[Slab]) -> tuple[np.ndarray, np.ndarray]:
    """The first voxel, and the shape."""
    corners = np.concatenate([polygon for slab in slabs for polygon in slab.polygons])
    low = np.floor([min(slab.low for slab in slabs) + 0.5, *corners.min(axis=0)])
    high = np.ceil([max(slab.high for slab in slabs) - 0.5, *corners.max(axis=0)])
    return low, np.maximum(high - low, 0) + 1


def filled(slabs: Sequence[Slab], *, exclusive: bool) -> np.ndarray:
    """Within `box_of`. Where slabs cover slices in part, the fullest voxels count, as many as keep the volume."""
    low, shape = (one.astype(int) for one in box_of(slabs))
    are_slices = all(slab.high - slab.low == 1 and slab.low % 1 == 0.5 for slab in slabs)
    covered = np.zeros(shape, bool if are_slices else np.float32)
    for slab in slabs:
        plane = filled_plane([polygon - low[1:] for polygon in slab.polygons], shape[1:].tolist(), exclusive=exclusive)
        for depth in range(math.floor(slab.low + 0.5), math.ceil(slab.high + 0.5)):
            share = min(slab.high, depth + 0.5) - max(slab.low, depth - 0.5)
            covered[depth - low[0]] += plane if are_slices else share * plane
    if are_slices:
        return covered
    voxels, count = np.flatnonzero(covered), round(float(covered.sum(dtype=float)))
    # Of equally full voxels, those go first that lie deepest in their slice's part.
    inward = np.stack([ndimage.distance_transform_edt(np.pad(plane, 1))[1:-1, 1:-1].astype("f4") for plane in covered])
    inside = np.zeros(shape, bool)
    inside.flat[voxels[np.lexsort((-inward.flat[voxels], -covered.flat[voxels].round(2)))[:count]]] = True
    return inside


def filled_plane(polygons: Sequence[np.ndarray], shape: Sequence[int], *, exclusive: bool) -> np.ndarray:
    """A polygon within the larger ones is a hole, and others add to them. With `exclusive`, all overlaps cancel."""
    plane = np.zeros(shape, bool)
    distinct = {np.unique(polygon.round(3), axis=0).tobytes(): polygon for polygon in polygons}
    for polygon in sorted(distinct.values(), key=_area, reverse=True):
        low, high = np.floor(polygon.min(axis=0)).astype(int), np.ceil(polygon.max(axis=0)).astype(int) + 1
        part = plane[low[0] : high[0], low[1] : high[1]]
        inside, path = _pixels(polygon - low, part.shape)
        if exclusive:
            part ^= inside
        elif inside.any() and part[inside].mean() >= _ENCLOSED:
            part &= ~inside
        else:
            part |= inside
        part |= path
    return plane


def is_traced(polygon: np.ndarray) -> bool:
    """Tools that trace a mask draw through the centres of its outermost pixels, which then belong to it."""
    return bool(np.abs(polygon - np.rint(polygon)).max() <= _OFF_CENTRE)


def _area(polygon: np.ndarray) -> float:
    following = np.roll(polygon, -1, axis=0)
    return abs(float((polygon[:, 0] * following[:, 1] - polygon[:, 1] * following[:, 0]).sum())) / 2


def _pixels(polygon: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Those whose centres it winds around an odd number of times, and those that it was traced through."""
    traced, (rows, columns) = is_traced(polygon), shape
    starts = np.rint(polygon) if traced else polygon
    ends = np.roll(starts, -1, axis=0)
    first, last = (np.ceil(pick(starts[:, 0], ends[:, 0]).clip(0, rows)).astype(int) for pick in (np.fmin, np.fmax))
    edge, along = _counted(last - first)
    row, run = first[edge] + along, (ends - starts)[edge]
    crossing = starts[edge, 1] + (row - starts[edge, 0]) * run[:, 1] / run[:, 0]
    turns, path = np.zeros((rows, columns + 1), np.uint8), np.zeros(shape, bool)
    np.bitwise_xor.at(turns, (row, np.ceil(crossing.clip(0, columns)).astype(int)), 1)
    if traced:
        runs = (ends - starts).astype(int)
        parts = np.maximum(np.gcd(*runs.T), 1)
        edge, along = _counted(parts)
        path[tuple((starts[edge].astype(int) + along[:, None] * (runs // parts[:, None])[edge]).T)] = True
    return np.bitwise_xor.accumulate(turns, axis=1)[:, :-1].view(bool), path


def _counted(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each index as often as its count, and beside it 0, 1, 2 and so on."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def outlines(mask: np.ndarray) -> list[np.ndarray]:
    """One polygon of (row, column) corners for each region. Pixel centres are whole numbers.

    A hole is joined to the outline around it by a slit of no width, which DICOM calls a keyhole. It then stays a hole
    whether a reader unites the polygons or takes their exclusive or.
    """
    padded = np.pad(mask, 1)
    # The four pixels around each corner.
    upper_left, upper_right = padded[:-1, :-1], padded[:-1, 1:]
    lower_left, lower_right = padded[1:, :-1], padded[1:, 1:]
    sides = (lower_right & ~upper_right, lower_left & ~lower_right, upper_left & ~lower_left, upper_right & ~upper_left)
    edges = {(row, column, way) for way, side in enumerate(sides) for row, column in np.argwhere(side).tolist()}
    inner = upper_left & upper_right
    for row, column, way in [min(loop) for loop in _loops(edges)]:
        # The first edge of a hole leads south, and that of a region east.
        while way == _SOUTH and inner[row, column]:
            edges |= {(row, column, _NORTH), (row - 1, column, _SOUTH)}
            row -= 1
    return [np.array(loop)[:, :2] - 0.5 for loop in _loops(edges)]


def _loops(edges: set[_Edge]) -> list[list[_Edge]]:
    """Follows edges with the inside on their right, and keeps those that begin at a turn."""
    left, loops = edges.copy(), []
    for edge in sorted(edges):
        loop = []
        while edge in left:
            left.remove(edge)
            row, column, way = edge
            row, column = row + _STEPS[way][0], column + _STEPS[way][1]
            edge = next(step for turn in (1, 0, 3) if (step := (row, column, (way + turn) % 4)) in edges)
            if edge[2] != way:
                loop.append(edge)
        if loop:
            loops.append(loop)
    return loops
