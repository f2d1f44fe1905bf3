"""Closed outlines along the edges of a picture's pixels."""

import numpy as np

# Each is a right turn from the one before.
_STEPS = ((0, 1), (1, 0), (0, -1), (-1, 0))
_EAST, _SOUTH, _WEST, _NORTH = range(4)
_Edge = tuple[int, int, int]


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
