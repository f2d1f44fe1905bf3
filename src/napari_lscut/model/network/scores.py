"""From the network's outputs on a lattice to a label's log-odds at every voxel, so borders are as fine as the image."""

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import in_chunks, inlined, kernel
from napari_lscut._support.simd import SIMD_WIDTH, blended_dot
from napari_lscut.model.network.features import LIMIT, PRIOR_UNIT, Inputs
from napari_lscut.model.network.lattice import Lattice
from napari_lscut.model.network.layers import VOXEL_FEATURES, Outputs
from napari_lscut.model.network.prompts import NO_VOXELS, Prompts

# The score of a voxel outside the mask, or beyond an outline on its slice.
NEVER = np.float32(-30)
_VOXELS_AT_ONCE = 2**17


class Scores:
    """One label's. It keeps only what lies on the lattice, and works out voxels when they are asked for."""

    def __init__(self, prompts: Prompts, label: int, lattice: Lattice, inputs: Inputs, outputs: Outputs) -> None:
        views, self._label = prompts.views, label
        # The grid's axes, with any of length 1 first, so that lines of voxels are long.
        order = np.argsort(lattice.axes)[np.argsort(np.array(views.grid.shape) > 1, kind="stable")]
        self._inside, self.width = views.grid.inside, len(lattice.places[order[2]])
        self._offsets = np.ascontiguousarray(outputs.offsets.transpose(order), np.float32)
        weights = np.ascontiguousarray(outputs.feature_weights.transpose(*order, 3), np.float32)
        if label in prompts.priors and prompts.trust:
            self._offsets, weights = (one * np.float32(1 - prompts.trust) for one in (self._offsets, weights))
            weights[..., -1] += prompts.trust * PRIOR_UNIT
        self._weights = weights.reshape(*weights.shape[:2], -1)
        probe_places = tuple(lattice.places[axis].astype(np.float32) for axis in order)
        self._places = (probe_places, tuple(map(cell_places, probe_places, weights.shape)))
        self._codes = (views.plain.code, views.blurred.code)
        self._tables = (inputs.plain.ravel(), inputs.blurred.ravel())
        self._last, self._prior = prompts.last, prompts.priors.get(label, np.empty(0, np.float32))
        self._barred = np.sort(np.concatenate([NO_VOXELS, *(one.beyond for one in prompts.outlines.get(label, ()))]))

    def fill(self, line: int, wanted: np.ndarray, found: np.ndarray) -> None:
        """Fills `found` for whole lines of `width` voxels, from that `line` on."""
        span = slice(line * self.width, line * self.width + len(found))
        last = np.empty(0, bool) if self._last is None else self._last[span] == self._label
        codes, prior = tuple(code[span] for code in self._codes), self._prior[span]
        _score(line, self._offsets, self._weights, *self._places, codes, self._tables, last, prior, wanted, found)
        found[self._barred[slice(*np.searchsorted(self._barred, (span.start, span.stop)))] - span.start] = NEVER

    def everywhere(self, wanted: np.ndarray | None = None) -> np.ndarray:
        flat, width = (self._inside if wanted is None else wanted).ravel(), self.width
        found = np.empty(len(flat), np.float32)

        def fill(start: int, stop: int) -> None:
            self.fill(start, flat[start * width : stop * width], found[start * width : stop * width])

        in_chunks(fill, len(flat) // width, size=_VOXELS_AT_ONCE // width)
        return found

    def lean(self, odds: float) -> None:
        """Adds to every score."""
        self._offsets = self._offsets + np.float32(odds)

    def keep_connected(self, voxels: np.ndarray) -> None:
        """Bars the regions that the label would win, and that touch none of these `voxels`."""
        wins = self.everywhere() > 0
        wins[voxels] = True
        parts = ndimage.label(wins.reshape(self._inside.shape))[0].ravel()
        won = np.flatnonzero(wins)
        self._barred = np.union1d(self._barred, won[~np.isin(parts[won], parts[voxels])])


class PriorScores:
    """A label's prior as it is, where no gesture has more to say."""

    def __init__(self, prompts: Prompts, label: int) -> None:
        self._prior, self.width = prompts.priors[label], prompts.views.grid.shape[2]

    def fill(self, line: int, wanted: np.ndarray, found: np.ndarray) -> None:
        found[:] = self._prior[line * self.width :][: len(found)]


def cell_places(probe_places: np.ndarray, cells: int) -> np.ndarray:
    return ((probe_places - 0.5) / 2).clip(0, cells - 1)


@inlined
def _blend_line(volume: np.ndarray, z: np.float32, y: np.float32, line: np.ndarray) -> None:
    z0, y0 = int(z), int(y)
    z1, y1 = min(z0 + 1, volume.shape[0] - 1), min(y0 + 1, volume.shape[1] - 1)
    dz, dy = np.float32(z - z0), np.float32(y - y0)
    a, b, c, d = volume[z0, y0], volume[z0, y1], volume[z1, y0], volume[z1, y1]
    for n in range(len(a)):
        near, far = a[n] + dy * (b[n] - a[n]), c[n] + dy * (d[n] - c[n])
        line[n] = near + dz * (far - near)


@kernel
def _score(
    start: int,
    offsets: np.ndarray,
    weights: np.ndarray,
    probe_places: tuple[np.ndarray, ...],
    cell_places: tuple[np.ndarray, ...],
    codes: tuple[np.ndarray, ...],
    tables: tuple[np.ndarray, ...],
    last: np.ndarray,
    prior: np.ndarray,
    inside: np.ndarray,
    found: np.ndarray,
) -> None:
    """Indices are unsigned, which spares numba a test for each."""
    (plain, blurred), height, width, one = codes, len(probe_places[1]), len(probe_places[2]), np.uint64(1)
    probes, cells = probe_places[2].astype(np.uint64), cell_places[2].astype(np.int64) * VOXEL_FEATURES
    beyond_probe, beyond_cell = probe_places[2] % np.float32(1), cell_places[2] % np.float32(1)
    own_offsets, line = (
        np.zeros(offsets.shape[2] + 1, np.float32),
        np.zeros(weights.shape[2] + VOXEL_FEATURES, np.float32),
    )
    for first in range(0, len(found), width):
        used = 0
        for x in range(width):
            found[np.uint64(first + x)] = NEVER
            used += inside[np.uint64(first + x)]
        if not used:
            continue
        z, y = divmod(start + first // width, height)
        _blend_line(offsets, probe_places[0][z], probe_places[1][y], own_offsets)
        _blend_line(weights, cell_places[0][z], cell_places[1][y], line)
        for x in range(width):
            i = np.uint64(first + x)
            if not inside[i]:
                continue
            near, share, rows = cells[x], beyond_cell[x], (SIMD_WIDTH * plain[i], SIMD_WIDTH * blurred[i])
            score = own_offsets[probes[x]] + beyond_probe[x] * (own_offsets[probes[x] + one] - own_offsets[probes[x]])
            score += blended_dot(line, near, near + VOXEL_FEATURES, share, tables, rows)
            at, after = np.uint64(near + VOXEL_FEATURES - 2), np.uint64(near + 2 * VOXEL_FEATURES - 2)
            if len(last):
                weight = line[at] + share * (line[after] - line[at])
                score += weight if last[i] else -weight
            if len(prior):
                weight = line[at + one] + share * (line[after + one] - line[at + one])
                score += weight * np.float32(min(max(prior[i] / PRIOR_UNIT, -LIMIT), LIMIT))
            found[i] = score
