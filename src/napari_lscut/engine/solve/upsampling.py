"""From cells' labels to voxels' labels.

Within the cells on a border, each voxel leans to the labels of the nearby cells that look like it, and a cut with the
usual links decides.
"""

from collections.abc import Callable

import numpy as np

from napari_lscut._support.compiled import in_chunks, kernel, on_threads
from napari_lscut._support.label_values import label_type
from napari_lscut._support.progress import Progress, part, silent
from napari_lscut.engine.solve import cutting
from napari_lscut.engine.solve.region import Region, Stage, values_at
from napari_lscut.model.packed_costs import MOST_COST, SMOOTHNESS, empty_costs, rows_for
from napari_lscut.model.pairwise import USUAL_BETA, neighbour_offsets
from napari_lscut.model.prepare.blocks import Blocks
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.strokes import Painted, Strokes
from napari_lscut.solver.energy import FREE, OUTSIDE, GridEnergy
from napari_lscut.solver.links import link_grid
from napari_lscut.solver.priors import named_prior

_SLAB = 2**19
_TILE = 2**18
_TILES_AT_ONCE = 32
_OVERLAP = 4
_SAMPLE = 5000
# A cell counts half as much if it differs from the voxel by this many times a voxel's usual distance from its own.
_TOLERANCE = 2.0
_SHARPNESS = np.float32(2)
_LIMIT = 1e6


def upsample(stages: list[Stage], painted: Painted, progress: Progress) -> np.ndarray:
    """The scan's values."""
    scan = stages[0].region.scan
    if stages[0].blocks.is_whole:
        return stages[0].values().ravel()
    values = np.empty(scan.grid.shape, label_type(max(max(stage.fit.labels) for stage in stages)))
    for number, stage in enumerate(stages):
        step, blocks = part(progress, number / len(stages), (number + 1) / len(stages)), stage.blocks
        fine = np.empty(blocks.high - blocks.low, values.dtype) if number else values
        if scan.maps:
            _by_probabilities(stage, painted, fine, step)
        else:
            upsample_band(stage.region, stage.values(), _band(stage, stages[number + 1 :]), fine, step)
        if number:
            _take(stage.decides, fine, values[blocks.box])
    for label, strokes in painted.items() if scan.settings.pin_seeds else ():
        values.flat[strokes.voxels] = label
    return values.ravel()


def upsample_band(region: Region, cells: np.ndarray, band: np.ndarray, box: np.ndarray, progress: Progress) -> None:
    """Fills the region's `box` of voxels with its `cells`' values, and cuts the cells of the `band` voxel by voxel."""
    _spread(region, cells, box)
    if len(marked := np.argwhere(band)):
        _by_tiles(region.blocks, marked, _BorderCutter(region, cells, marked, box).cut, progress)


def _spread(region: Region, cells: np.ndarray, box: np.ndarray) -> None:
    region.blocks.spread(cells, box)
    if region.scan.has_gaps:
        box *= region.scan.grid.inside[region.blocks.box]


def _band(stage: Stage, later: list[Stage]) -> np.ndarray:
    """The borders of the labels that it decides, but for those that a later stage draws again."""
    blocks, values = stage.blocks, stage.values()
    for finer in later:
        ends = blocks.cells_at(np.array([finer.blocks.low, finer.blocks.high - 1]))
        within = values[tuple(slice(first, last + 1) for first, last in ends)]
        within[np.isin(within, list(finer.decides))] = 0
    others = (values != 0) & ~np.isin(values, list(stage.decides))
    if others.any():
        values[others] = values[others][0]
    return blocks.borders(values)


def _take(labels: frozenset[int], fine: np.ndarray, box: np.ndarray) -> None:
    """Copies `fine` to the `box` wherever either has one of the labels."""

    def copy(start: int, stop: int) -> None:
        new, old = fine[start:stop], box[start:stop]
        wanted = np.zeros(new.shape, bool)
        for label in labels:
            wanted |= (new == label) | (old == label)
        np.copyto(old, new, where=wanted)

    in_chunks(copy, len(box), size=_SLAB // box[0].size)


def _by_tiles(blocks: Blocks, marked: np.ndarray, cut: Callable[[np.ndarray], None], progress: Progress) -> None:
    """Calls `cut` with the `marked` cells of each tile."""
    side = _TILE ** (1 / np.count_nonzero(blocks.high - blocks.low > 1))
    tile = marked // np.ceil(side / blocks.factors).astype(int)
    number = np.ravel_multi_index(tuple(tile.T), tuple(tile.max(axis=0) + 1))
    order = np.argsort(number, kind="stable")
    tiles = np.split(marked[order], np.flatnonzero(np.diff(number[order])) + 1)
    for done in range(0, len(tiles), _TILES_AT_ONCE):
        progress("Drawing borders", done / len(tiles))
        on_threads(cut, tiles[done : done + _TILES_AT_ONCE])


def _by_probabilities(overview: Stage, painted: Painted, values: np.ndarray, progress: Progress) -> None:
    """They are exact at any scale. So a tile is solved voxel by voxel wherever they disagree with the overview."""
    scan, blocks, cells, labels = overview.region.scan, overview.blocks, overview.values(), overview.fit.labels
    assert scan.maps
    _spread(overview.region, cells, values)
    disagree = (values != values_at(labels, scan.maps.winners.ravel()).reshape(values.shape)) & (values != 0)
    for axis, edges in enumerate(blocks.edges):
        disagree = np.logical_or.reduceat(disagree, edges[:-1], axis)

    def cut(marked: np.ndarray) -> None:
        low, high = blocks.corners(tuple(map(slice, marked.min(axis=0), marked.max(axis=0) + 1)))
        tile = Region(scan, Blocks.around(scan.grid, low - _OVERLAP, high + _OVERLAP, np.inf))
        training = dict.fromkeys(labels, Strokes(tile.grid, tile.grid.sample))  # the term reads only the labels
        term = tile.new_term(training, scan.settings, silent)
        found = tile.solve(term, term.fit(training), painted, silent).values()
        values[tuple(map(slice, low, high))] = found[tuple(map(slice, low - tile.blocks.low, high - tile.blocks.low))]

    if len(marked := np.argwhere(disagree | blocks.borders(cells))):
        _by_tiles(blocks, marked, cut, progress)


class _BorderCutter:
    def __init__(self, region: Region, cells: np.ndarray, marked: np.ndarray, box: np.ndarray) -> None:
        self._scan, self._blocks, self._box = region.scan, region.blocks, box
        settings, self._values = region.scan.settings, np.union1d(cells, cells.dtype.type(0))
        self._labels = (np.searchsorted(self._values, cells) - 1).astype(np.int16)
        self._tables = empty_costs(0, len(self._values) - 1)
        smoothness = SMOOTHNESS if settings.smoothness is None else settings.smoothness
        self._prior = (smoothness * named_prior("potts", len(self._values) - 1, 0))[None]
        self._offsets = neighbour_offsets(region.scan.grid.shape, settings)

        some = marked[:: 1 + len(marked) // _SAMPLE]
        firsts, lasts = (
            np.stack([e[at + n] - n for e, at in zip(self._blocks.edges, some.T, strict=True)]) for n in (0, 1)
        )
        own = region.means[tuple(some.T)].astype(float)
        voxels = np.stack([self._scan.pixels[tuple(at)] for at in (firsts, lasts)]).astype(float)
        apart = (
            np.where(np.stack([self._scan.grid.inside[tuple(at)] for at in (firsts, lasts)])[..., None], voxels, own)
            - own
        )
        usual = np.maximum(
            np.median(np.abs(apart), axis=(0, 1)), 0.3 * np.abs(apart).clip(0, np.ptp(own, axis=0)).mean(axis=(0, 1))
        )
        self._centre = np.median(own, axis=0)
        self._gain = 1 / (_TOLERANCE * np.sqrt(len(usual)) * np.where(usual > 0, usual, 1))
        self._means = self._scaled(region.means)
        # In these units, neighbours differ by about 1.
        self._beta = USUAL_BETA if settings.beta is None else settings.beta

    def cut(self, cells: np.ndarray) -> None:
        scan, blocks, tables = self._scan, self._blocks, self._tables
        low, high = blocks.corners(tuple(map(slice, cells.min(axis=0), cells.max(axis=0) + 1)))
        place = tuple(map(slice, low, high))
        pixels, wanted = self._scaled(scan.pixels[place]), np.zeros(high - low, bool)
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
        target = self._box[tuple(map(slice, low - blocks.low, high - blocks.low))]
        target[wanted] = self._values[labels[wanted.ravel()] + 1]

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
    voter_means, votes = (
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
                    voter_means[count, channel] = means[z, y, x, channel]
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
                mean = voter_means[voter, channel]
                for n in range(voxels):
                    squares[n] += (own[channel, n] - mean) ** 2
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
