"""Which voxels are neighbours, and how strongly each pair is linked."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut._support.errors import InputError

_AXES_CROSSED = {2: {4: 1, 8: 2}, 3: {6: 1, 18: 2, 26: 3}}


@dataclass(frozen=True)
class Links:
    """`weights[i, d]` links flat voxel `i` to `i + steps[d]`. It is 0 off the grid or the mask."""

    steps: np.ndarray
    weights: np.ndarray


def forward_offsets(ndim: int, neighbours: int | None = None) -> np.ndarray:
    """The half of a neighbourhood that comes later in array order: faces by axis, then diagonals."""
    known = _AXES_CROSSED[ndim]
    if neighbours is not None and neighbours not in known:
        raise InputError(f"A {ndim}D grid has {' or '.join(map(str, known))} neighbours, not {neighbours}.")
    crossed = 1 if neighbours is None else known[neighbours]
    later = [offset for offset in itertools.product((1, 0, -1), repeat=ndim) if offset > (0,) * ndim]
    return np.array(sorted((o for o in later if np.count_nonzero(o) <= crossed), key=np.count_nonzero))


def checked_spacing(spacing: Sequence[float] | None, ndim: int) -> np.ndarray:
    try:
        sizes = np.ones(ndim) if spacing is None else np.asarray(spacing, float)
    except (TypeError, ValueError):
        sizes = np.empty(0)
    if sizes.shape != (ndim,) or not (np.isfinite(sizes) & (sizes > 0)).all():
        raise InputError(f"spacing must be {ndim} positive numbers, one for each axis, not {spacing!r}.")
    return sizes


def link_grid(
    inside: np.ndarray,
    offsets: np.ndarray,
    spacing: np.ndarray,
    guide: np.ndarray | None = None,
    contrast: str = "none",
    beta: float = 1.0,
) -> Links:
    """Weights are the shortest link's length over the link's own, times the contrast term.

    `guide` is (voxels, channels), and Δ² is summed over its channels.
    """
    lengths = np.linalg.norm(offsets * spacing, axis=1)
    exists = (np.abs(offsets) < inside.shape).all(axis=1)
    strength = lengths[exists].min(initial=np.inf if exists.any() else 1) / lengths
    shape = (1,) * (3 - inside.ndim) + inside.shape
    offsets = np.pad(offsets, ((0, 0), (3 - inside.ndim, 0)))
    steps = np.maximum(offsets @ np.array([shape[1] * shape[2], shape[2], 1]), 1)
    weights = np.empty((inside.size, len(offsets)), np.float32)
    if guide is None or contrast == "none":
        guide = np.zeros((0, 0), np.float32)
    volume = np.ascontiguousarray(inside).reshape(shape)
    strength = np.tile(strength.astype(np.float32), shape[2])

    def weigh(start: int, stop: int) -> None:
        lines = weights.reshape(-1, len(strength))[start:stop]
        _squares(start, stop, volume, offsets, steps, guide, np.float32(beta), weights)
        if contrast == "reciprocal":
            np.divide(strength, 1 + lines, out=lines)
        else:  # numpy's exp takes many values at once
            np.multiply(np.exp(np.negative(lines, out=lines), out=lines), strength, out=lines)

    in_chunks(weigh, shape[0] * shape[1], size=2**15 // shape[2])
    return Links(steps, weights)


@kernel
def _squares(
    start: int,
    stop: int,
    inside: np.ndarray,
    offsets: np.ndarray,
    steps: np.ndarray,
    guide: np.ndarray,
    beta: np.float32,
    found: np.ndarray,
) -> None:
    """`beta` times each link's Δ², and infinity where there is no link."""
    (depth, height, width), live = inside.shape, inside.ravel()
    for line in range(start, stop):
        z, y = divmod(line, height)
        found[line * width : (line + 1) * width] = np.inf
        for d in range(len(steps)):
            if not (0 <= z + offsets[d, 0] < depth and 0 <= y + offsets[d, 1] < height):
                continue
            for x in range(max(0, -offsets[d, 2]), min(width, width - offsets[d, 2])):
                i, j = np.uint64(line * width + x), np.uint64(line * width + x + steps[d])
                if live[i] & live[j]:
                    squared = np.float32(0)
                    for channel in range(guide.shape[1]):
                        squared += (guide[i, channel] - guide[j, channel]) ** 2
                    found[i, d] = beta * squared
