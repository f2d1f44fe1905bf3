"""A box of the scan as an image of its own, and its solution. Every solve is of one of these."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_lscut._support import memory
from napari_lscut._support.compiled import looked_up
from napari_lscut._support.label_values import label_type
from napari_lscut._support.progress import Progress, part
from napari_lscut._support.settings import Settings
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.engine.solve.cutting import Cut, Pins, recut
from napari_lscut.model.pairwise import neighbour_offsets
from napari_lscut.model.prepare.blocks import Blocks
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.image import Image
from napari_lscut.model.prepare.outlines import Outline
from napari_lscut.model.prepare.strokes import (
    Painted,
    Strokes,
    by_label,
    joined,
    marked,
    overruled,
    voxels_of,
    with_labels,
)
from napari_lscut.model.prepare.tensors import log_tensors
from napari_lscut.model.terms.protocol import DataTerm, Fit
from napari_lscut.solver import paper
from napari_lscut.solver.energy import FREE, OUTSIDE

OVERVIEW_CELLS = 220_000
_BYTES_PER_CELL = 24
_LEAST_SHIFT = 0.15


class Region:
    """Each of the `blocks`' cells is one voxel of its `image`. `means` is (*cells, channels)."""

    def __init__(self, scan: Scan, blocks: Blocks) -> None:
        self.scan, self.blocks = scan, blocks
        self.offsets, count = neighbour_offsets(blocks.shape, scan.settings), int(np.prod(blocks.shape))
        per_cell = _BYTES_PER_CELL + 4 * len(self.offsets) + 8 * scan.pixels.shape[3]
        memory.require(count * per_cell, f"An image of {count:,} voxels")
        if blocks.voxels_per_cell > 1:
            self.means, inside = blocks.means(scan.pixels, scan.grid.inside if scan.has_gaps else None)
            self.grid = Grid(inside, blocks.spacing)
        elif blocks.is_whole and not scan.is_large:  # a large scan's pixels may be the user's own
            self.means, self.grid = scan.pixels, scan.grid
        else:
            self.means = scan.pixels[blocks.box].copy()
            self.grid = Grid(scan.grid.inside[blocks.box].copy(), blocks.spacing)

    @classmethod
    def overview(cls, scan: Scan, finer: int = 0) -> "Region":
        """All of the scan: voxel by voxel, unless it is large. Each step `finer` halves the cells' sides."""
        return cls(scan, Blocks.over(scan.grid, OVERVIEW_CELLS * 8**finer if scan.is_large else np.inf))

    @cached_property
    def image(self) -> Image:
        scan, grid = self.scan, self.grid
        pixels, sample = self.means.reshape(grid.inside.size, -1), scan.sample
        if scan.settings.tensor:
            pixels, sample = log_tensors(pixels, grid.sample), np.empty((0, 6))
        sample = np.concatenate([sample, pixels[grid.sample]], dtype=float)
        dark = np.quantile(sample[np.isfinite(sample).all(axis=1)], 0.001, axis=0)
        costs = scan.maps.costs(self.blocks.sampled, grid.inside) if scan.maps else None
        if scan.prior:
            memory.require(4 * len(scan.prior.labels) * len(pixels), f"A model of {len(scan.prior.labels)} labels")
            return Image(pixels, dark, grid, self.offsets, costs, scan.prior.on(self.blocks), scan.prior.trust)
        return Image(pixels, dark, grid, self.offsets, costs)

    @property
    def scan_pixels(self) -> np.ndarray:
        """Of an overview: (the scan's voxels, channels), as a term sees them. A large scan is never of tensors."""
        return self.scan.pixels.reshape(self.scan.grid.inside.size, -1) if self.scan.is_large else self.image.pixels

    def reduced(self, painted: Painted) -> Painted:
        """The scan's strokes on this grid. A cell takes the label that fills most of it, but no label is lost."""
        if self.blocks.is_whole and all(one.grid is self.grid for one in painted.values()):
            return dict(painted)
        outlined = {
            label: Strokes(self.grid, one.voxels[:0], outlines)
            for label, one in painted.items()
            if (outlines := self._reduced_outlines(one.outlines)) or not one
        }
        return joined(self._reduced_strokes(painted), outlined)

    def _reduced_outlines(self, outlines: tuple[Outline, ...]) -> tuple[Outline, ...]:
        """Those that fall on one slice of cells become one."""
        slices: dict[tuple[int, int], np.ndarray] = {}
        for outline in outlines:
            if len(cells := self.cells_of(outline.voxels)):
                place = (outline.axis, Outline(self.grid, outline.axis, cells).index)
                slices[place] = np.union1d(slices.get(place, cells), cells)
        return tuple(Outline(self.grid, axis, cells) for (axis, _), cells in slices.items())

    def _reduced_strokes(self, painted: Painted) -> Painted:
        if self.blocks.is_whole:
            return {label: Strokes(self.grid, one.voxels) for label, one in painted.items() if len(one.voxels)}
        nothing: np.ndarray = np.empty(0, np.int64)
        cells, values, claims = [nothing], [nothing], [nothing]
        for label, strokes in painted.items():
            own, counts = np.unique(self.cells_of(strokes.voxels), return_counts=True)
            if len(own):
                cells.append(own)
                values.append(np.full(len(own), label))
                claims.append(counts + 0.5 / len(own))  # a tie goes to the rarer label
                claims[-1][counts.argmax()] += self.blocks.voxels_per_cell
        strongest = np.argsort(-np.concatenate(claims), kind="stable")
        taken, first = np.unique(np.concatenate(cells)[strongest], return_index=True)
        return by_label(self.grid, taken, np.concatenate(values)[strongest[first]])

    def training(self, training: Painted, painted: Painted) -> Painted:
        """Reduced, so that it holds every cell of the strokes."""
        reduced = self.reduced(training)
        if self.blocks.is_whole or training == painted:
            return reduced
        unpainted = [label for label, one in reduced.items() if not one]
        return with_labels(overruled(reduced, self.reduced(painted)), unpainted, self.grid)

    def cells_of(self, voxels: np.ndarray) -> np.ndarray:
        """For those of the scan's voxels that lie in the box."""
        if self.blocks.is_whole:
            return voxels
        positions = self.scan.grid.positions(voxels)
        return np.ravel_multi_index(self.blocks.cells_at(positions[self.blocks.holds(positions)]), self.grid.shape)

    def pins(self, strokes: Painted, labels: tuple[int, ...]) -> Pins:
        strokes = strokes if self.scan.settings.pin_seeds else {}
        positions = np.searchsorted(labels, list(strokes))
        return Pins(voxels_of(strokes), np.repeat(positions, [len(one.voxels) for one in strokes.values()]))

    def require_room(self, labels: int) -> None:
        settings, grid = self.scan.settings, self.grid
        if settings.method == "paper":
            voxels = grid.count if settings.slice_axis is None else int(grid.inside.sum(axis=(1, 2)).max())
            paper.require_room(voxels, len(self.offsets), labels, settings.intra_links, settings.sparse_links)
        needed = self.scan.term.bytes_needed(self.image, labels, settings)
        memory.require(needed, f"Costs for {grid.count:,} voxels and {labels} labels")

    def new_term(self, training: Painted, settings: Settings, progress: Progress) -> DataTerm:
        self.require_room(len(training))
        return self.scan.term(self.image, training, settings, part(progress, 0.05, 0.5))

    def solve(
        self, term: DataTerm, fit: Fit, painted: Painted, progress: Progress, before: Cut | None = None
    ) -> "Stage":
        """With the scan's strokes pinned. `before` is the last cut under the same term, if there is one."""
        cut = recut(fit, self.grid, self.pins(self.reduced(painted), fit.labels), before, part(progress, 0.5, 1))
        return Stage(self, fit, cut.labels, cut.pinned, frozenset(fit.labels), term, cut)

    def diluted(self, painted: Painted) -> set[int]:
        """The labels whose strokes look unlike their cells, as those on a vessel do once the cells are wider."""
        scan, own, shifts = self.scan, {}, {}
        for label, strokes in marked(painted).items():
            positions = scan.grid.positions(strokes.examples)
            if len(positions := positions[self.blocks.holds(positions)]):
                voxels = scan.pixels[tuple(positions.T)].astype(float)
                own[label] = np.median(voxels, axis=0)
                shifts[label] = voxels - self.means[self.blocks.cells_at(positions)]

        def is_diluted(label: int) -> bool:
            shift, noise = np.abs(shifts[label].mean(axis=0)), shifts[label].std(axis=0)
            contrast = np.median([np.abs(own[label] - own[other]) for other in own if other != label], axis=0)
            beyond_noise = shift > noise * (0.5 + 2 / np.sqrt(len(shifts[label])))
            return bool((beyond_noise & (shift > _LEAST_SHIFT * contrast)).any())

        return {label for label in own if len(own) > 1 and len(shifts[label]) > 2 and is_diluted(label)}


@dataclass(frozen=True, eq=False)
class Stage:
    """A solved region. `labels` are positions in `fit.labels`, and the cells `pinned` were not open to the solver.

    In its box, it has the last word on where the labels that it `decides` are. The `term` and the `cut` let later
    strokes use this work again.
    """

    region: Region
    fit: Fit
    labels: np.ndarray
    pinned: np.ndarray
    decides: frozenset[int] = frozenset()
    term: DataTerm | None = None
    cut: Cut | None = None

    @property
    def blocks(self) -> Blocks:
        return self.region.blocks

    def values(self) -> np.ndarray:
        """Each cell's label, in the region's shape."""
        return values_at(self.fit.labels, self.labels).reshape(self.blocks.shape)

    def lightened(self) -> "Stage":
        """Without what only a later solve needs, since users keep many results."""
        return replace(self, fit=replace(self.fit, state=None), term=None, cut=None)


def values_at(labels: tuple[int, ...], positions: np.ndarray) -> np.ndarray:
    return looked_up(positions, np.array(labels, label_type(max(labels))))


def positions_in(labels: tuple[int, ...], values: np.ndarray) -> np.ndarray:
    """Each value's position in `labels`: OUTSIDE for 0, and FREE for any other that is not there."""
    known, positions = np.array([0, *labels]), np.arange(OUTSIDE, len(labels), dtype=np.int16)
    if values.dtype == np.uint8:
        table = np.full(256, FREE, np.int16)
        table[known[known < 256]] = positions[known < 256]
        return looked_up(values, table)
    at = np.minimum(np.searchsorted(known, values), len(labels))
    return np.where(known[at] == values, positions[at], np.int16(FREE))
