"""Which voxels are neighbours, and how strongly each pair is linked."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut._support.errors import InputError
from napari_lscut._support.settings import CONTRASTS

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
    weights = np.zeros((inside.size, len(offsets)), np.float32)
    if guide is None:
        guide, contrast = np.zeros((1, 1), np.float32), "none"
    volume = np.ascontiguousarray(inside).reshape(shape)
    arguments = (volume, offsets, steps, strength, guide, CONTRASTS.index(contrast), float(beta), weights)
    in_chunks(_weigh, shape[0] * shape[1], *arguments, size=2**18 // shape[2])
    return Links(steps, weights)


@kernel
def _weigh(
    start: int,
    stop: int,
    inside: np.ndarray,
    offsets: np.ndarray,
    steps: np.ndarray,
    strength: np.ndarray,
    guide: np.ndarray,
    contrast: int,
    beta: float,
    weights: np.ndarray,
) -> None:
    depth, height, width = inside.shape
    for line in range(start, stop):
        z, y = divmod(line, height)
        for d in range(len(steps)):
            z2, y2, dx = z + offsets[d, 0], y + offsets[d, 1], offsets[d, 2]
            if not (0 <= z2 < depth and 0 <= y2 < height):
                continue
            for x in range(max(0, -dx), min(width, width - dx)):
                if not (inside[z, y, x] and inside[z2, y2, x + dx]):
                    continue
                i = line * width + x
                term = 1.0
                if contrast:
                    squared = 0.0
                    for channel in range(guide.shape[1]):
                        squared += (guide[i, channel] - guide[i + steps[d], channel]) ** 2
                    term = np.exp(np.float32(-beta * squared)) if contrast == 1 else 1 / (1 + beta * squared)
                weights[i, d] = strength[d] * term
