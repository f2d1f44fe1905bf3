"""Finds where a border runs within its cells.

Each voxel leans to the labels of the nearby cells that look like it, and a cut with the usual links decides.
"""

import numpy as np

from napari_lscut._support.compiled import kernel, on_threads
from napari_lscut._support.progress import Progress
from napari_lscut.engine.large.level import Level
from napari_lscut.engine.setup.scan import neighbour_offsets
from napari_lscut.engine.solve import cutting
from napari_lscut.model.borders import USUAL_BETA
from napari_lscut.model.learned.costs import MOST_COST, empty_costs, rows_for
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.terms.learned import SMOOTHNESS
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy
from napari_lscut.solver.links import link_grid
from napari_lscut.solver.priors import named_prior

_TILE = 2**18
_TILES_AT_ONCE = 32
_SAMPLE = 5000
# A cell counts half as much if it differs from the voxel by this many times a voxel's usual distance from its own.
_TOLERANCE = 2.0
_SHARPNESS = np.float32(2)
_LIMIT = 1e6


def sharpen(level: Level, cells: np.ndarray, band: np.ndarray, box: np.ndarray, progress: Progress) -> None:
    """In the level's `box` of voxels, which holds the `cells`' values, cuts again those of the cells in the `band`."""
    if len(marked := np.argwhere(band)):
        cutter, long = _Cutter(level, cells, marked, box), np.array(box.shape) > 1
        tile = marked // np.ceil(_TILE ** (1 / long.sum()) / level.blocks.factors).astype(int)
        number = np.ravel_multi_index(tuple(tile.T), tuple(tile.max(axis=0) + 1))
        order = np.argsort(number, kind="stable")
        tiles = np.split(marked[order], np.flatnonzero(np.diff(number[order])) + 1)
        for done in range(0, len(tiles), _TILES_AT_ONCE):
            progress("Drawing borders", done / len(tiles))
            on_threads(cutter.cut, tiles[done : done + _TILES_AT_ONCE])


class _Cutter:
    def __init__(self, level: Level, cells: np.ndarray, marked: np.ndarray, box: np.ndarray) -> None:
        self._scan, self._blocks, self._box = level.scan, level.blocks, box
        settings, self._values = level.scan.settings, np.union1d(cells, cells.dtype.type(0))
        self._labels = (np.searchsorted(self._values, cells) - 1).astype(np.int16)
        self._tables = empty_costs(0, len(self._values) - 1)
        smoothness = SMOOTHNESS if settings.smoothness is None else settings.smoothness
        self._prior = (smoothness * named_prior("potts", len(self._values) - 1, 0))[None]
        self._offsets = neighbour_offsets(level.scan.grid.shape, settings)

        some = marked[:: 1 + len(marked) // _SAMPLE]
        firsts, lasts = (
            np.stack([e[at + n] - n for e, at in zip(self._blocks.edges, some.T, strict=True)]) for n in (0, 1)
        )
        own = level.means[tuple(some.T)].astype(float)
        voxels = np.stack([self._scan.box[tuple(at)] for at in (firsts, lasts)]).astype(float)
        apart = (
            np.where(np.stack([self._scan.grid.inside[tuple(at)] for at in (firsts, lasts)])[..., None], voxels, own)
            - own
        )
        usual = np.maximum(
            np.median(np.abs(apart), axis=(0, 1)), 0.3 * np.abs(apart).clip(0, np.ptp(own, axis=0)).mean(axis=(0, 1))
        )
        self._centre = np.median(own, axis=0)
        self._gain = 1 / (_TOLERANCE * np.sqrt(len(usual)) * np.where(usual > 0, usual, 1))
        self._means = self._scaled(level.means)
        # In these units, neighbours differ by about 1.
        self._beta = USUAL_BETA if settings.beta is None else settings.beta

    def cut(self, cells: np.ndarray) -> None:
        scan, blocks, tables = self._scan, self._blocks, self._tables
        low, high = blocks.corners(tuple(map(slice, cells.min(axis=0), cells.max(axis=0) + 1)))
        place = tuple(map(slice, low, high))
        pixels, wanted = self._scaled(scan.box[place]), np.zeros(high - low, bool)
        rows = np.zeros((2, wanted.size), np.int32)
        edges = tuple(along - start for along, start in zip(blocks.edges, low, strict=True))
        _vote(pixels, cells, edges, blocks.factors > 1, self._means, self._labels, tables.steps, wanted, rows)
        if scan.has_gaps:
            wanted &= scan.grid.inside[place]
        guide, settings = pixels.reshape(wanted.size, -1), scan.settings
        links = link_grid(wanted, self._offsets, scan.grid.spacing, guide, settings.contrast, self._beta)
        energy = GridEnergy(tables.table, rows[0], tables.extra, rows[1], links.steps, links.weights, self._prior)
        labels = np.where(wanted.ravel(), np.int16(FREE), np.int16(OUTSIDE))
        cutting.cut(energy, labels, Grid(wanted, scan.grid.spacing), settings, thorough=False)
        drawn = self._box[tuple(map(slice, low - blocks.low, high - blocks.low))]
        drawn[wanted] = self._values[labels[wanted.ravel()] + 1]

    def _scaled(self, pixels: np.ndarray) -> np.ndarray:
        """Voxels that take no part may be NaN, which becomes a number."""
        exact_enough = np.result_type(pixels.dtype, np.float32)
        with np.errstate(all="ignore"):
            scaled = (pixels - self._centre.astype(exact_enough)) * self._gain.astype(exact_enough)
        return np.fmax(np.fmin(scaled, _LIMIT, out=scaled), -_LIMIT, out=scaled).astype(np.float32, "C", copy=False)


@kernel
def _vote(
    pixels: np.ndarray,
    cells: np.ndarray,
    edges: tuple[np.ndarray, ...],
    coarse: np.ndarray,
    means: np.ndarray,
    labels: np.ndarray,
    steps: int,
    wanted: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Marks the cells' voxels as `wanted`, and gives them their two `rows` of costs. Nearness is a B-spline."""
    widest = max([np.diff(along).max() for along in edges])
    bells, channels = np.zeros((3, 3, widest), np.float32), pixels.shape[3]
    near, slots, present = np.empty((27, 3), np.int64), np.empty(27, np.int64), np.empty(27, np.int64)
    looks, votes = (
        np.empty((27, channels), np.float32),
        np.empty((27, widest**3 if coarse[0] else widest**2), np.float32),
    )
    own, squares = np.empty((channels, votes.shape[1]), np.float32), np.empty(votes.shape[1], np.float32)
    first, size = np.empty(3, np.int64), np.empty(3, np.int64)
    for cell in cells:
        for axis in range(3):
            first[axis], size[axis] = edges[axis][cell[axis]], edges[axis][cell[axis] + 1] - edges[axis][cell[axis]]
            for n in range(size[axis]):
                t = (n + 0.5) / size[axis] - 0.5
                bells[axis, 0, n], bells[axis, 1, n], bells[axis, 2, n] = (
                    (0.5 - t) ** 2 / 2,
                    0.75 - t * t,
                    (0.5 + t) ** 2 / 2,
                )
        count = kinds = 0
        for way in range(27):
            dz, dy, dx = way // 9 - 1, way // 3 % 3 - 1, way % 3 - 1
            z, y, x = cell[0] + dz, cell[1] + dy, cell[2] + dx
            if (dz and not coarse[0]) or (dy and not coarse[1]) or (dx and not coarse[2]):
                continue
            if (
                0 <= z < labels.shape[0]
                and 0 <= y < labels.shape[1]
                and 0 <= x < labels.shape[2]
                and labels[z, y, x] >= 0
            ):
                slot, present[kinds] = 0, labels[z, y, x]
                while present[slot] != present[kinds]:
                    slot += 1
                kinds = max(kinds, slot + 1)
                near[count, 0], near[count, 1], near[count, 2], slots[count] = dz + 1, dy + 1, dx + 1, slot
                for channel in range(channels):
                    looks[count, channel] = means[z, y, x, channel]
                count += 1
        voxels = size[0] * size[1] * size[2]
        for n in range(voxels):
            z, y, x = first[0] + n // (size[1] * size[2]), first[1] + n // size[2] % size[1], first[2] + n % size[2]
            for channel in range(channels):
                own[channel, n] = pixels[z, y, x, channel]
        votes[:kinds, :voxels] = 1e-30
        for voter in range(count):
            squares[:voxels] = 1
            for channel in range(channels):
                look = looks[voter, channel]
                for n in range(voxels):
                    squares[n] += (own[channel, n] - look) ** 2
            for n in range(voxels):
                squares[n] = 1 / (squares[n] * squares[n])
            n, slot, (a, b, c) = 0, slots[voter], near[voter]
            for z in range(size[0]):
                for y in range(size[1]):
                    across = bells[0, a, z] * bells[1, b, y]
                    for x in range(size[2]):
                        votes[slot, n + x] += across * bells[2, c, x] * squares[n + x]
                    n += size[2]
        for n in range(voxels):
            best = runner_up = present[0]
            most = second = third = np.float32(0)
            for slot in range(kinds):
                vote = votes[slot, n]
                runner_up = best if vote > most else present[slot] if vote > second else runner_up
                best = present[slot] if vote > most else best
                third = max(third, min(second, vote))
                most, second = max(most, vote), max(second, min(most, vote))
            z, y, x = first[0] + n // (size[1] * size[2]), first[1] + n // size[2] % size[1], first[2] + n % size[2]
            over_second = _SHARPNESS * np.log(most / second) if kinds > 1 else np.float32(MOST_COST)
            over_third = _SHARPNESS * np.log(most / third) if kinds > 2 else np.float32(MOST_COST)
            i = (z * wanted.shape[1] + y) * wanted.shape[2] + x
            rows[0, i], rows[1, i] = rows_for(best, runner_up, over_second, over_third, steps)
            wanted[z, y, x] = True
