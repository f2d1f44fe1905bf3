"""A box of a scan, divided into cells of one voxel or more."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_lscut._support.compiled import in_chunks, kernel
from napari_lscut.model.prepare.cells import block_factors, split_axis
from napari_lscut.model.prepare.grid import Grid

Box = tuple[slice, ...]
# A close-up with more voxels than the first figure gets cells of two voxels a side, and wider ones beyond the second.
# Thin walls between organs vanish in wide cells, however large the organs are.
_CLOSE_UP_CELLS = (500_000, 3_000_000)
# It is worth its time if its cells are at most this share of the last ones.
WORTHWHILE = 0.3
_GROWTH = 0.4
# Before voxels are averaged, they are clipped to this many times the usual range beyond either end of it.
_OUTLYING = 4
_SAMPLE = 50_000


@dataclass(frozen=True, eq=False)
class Blocks:
    """From the voxel `low` of the `grid` to just before `high`. A cell has about `factors` voxels along each axis."""

    grid: Grid
    low: np.ndarray
    high: np.ndarray
    factors: np.ndarray

    @classmethod
    def around(cls, grid: Grid, low: np.ndarray, high: np.ndarray, most_cells: float) -> "Blocks":
        """As fine as `most_cells` allows. The corners may lie off the grid."""
        low, high = np.maximum(np.floor(low), 0).astype(int), np.minimum(np.ceil(high), grid.shape).astype(int)
        return cls(grid, low, high, block_factors(tuple(high - low), grid.spacing, (high - low).prod(), most_cells))

    @classmethod
    def over(cls, grid: Grid, most_cells: float) -> "Blocks":
        return cls.around(grid, np.zeros(3), np.array(grid.shape), most_cells)

    @cached_property
    def edges(self) -> tuple[np.ndarray, ...]:
        """By axis: each cell's first voxel, and the box's end."""
        cells = (
            split_axis(length, factor)[0] for length, factor in zip(self.high - self.low, self.factors, strict=True)
        )
        return tuple(
            low + np.searchsorted(at, np.arange(1, at[-1] + 2)) for low, at in zip(self.low, cells, strict=True)
        )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @property
    def box(self) -> Box:
        return tuple(map(slice, self.low, self.high))

    @property
    def spacing(self) -> np.ndarray:
        return self.grid.spacing * ((self.high - self.low) / self.shape)

    @property
    def open_faces(self) -> np.ndarray:
        """(2, 3): whether the scan goes on beyond the low and the high face on each axis."""
        return np.array([self.low > 0, self.high < self.grid.shape])

    @property
    def voxels_per_cell(self) -> int:
        return int(self.factors.prod())

    @property
    def is_whole(self) -> bool:
        """Whether the cells are just the scan's voxels."""
        return self.shape == self.grid.shape

    def closer(self, low: np.ndarray, high: np.ndarray) -> "Blocks":
        """A close-up of the voxels between two corners."""
        box = Blocks.around(self.grid, low, high, np.inf)
        return Blocks.around(self.grid, low, high, float(np.clip((box.high - box.low).prod() / 4, *_CLOSE_UP_CELLS)))

    def touched_faces(self, marks: np.ndarray) -> np.ndarray:
        """(2, 3): the open faces on which a marked cell lies."""
        return self.open_faces & [[marks.take(end, axis).any() for axis in range(3)] for end in (0, -1)]

    def widened(self, faces: np.ndarray) -> "Blocks":
        """Cells that are finer than usual, for the sake of something thin, stay so."""
        step = _GROWTH * ((self.high - self.low) * self.grid.spacing).max() / self.grid.spacing
        wider = self.closer(self.low - faces[0] * step, self.high + faces[1] * step)
        is_finer = (self.factors < self.closer(self.low, self.high).factors).any()
        return replace(wider, factors=self.factors) if is_finer else wider

    def joined_to(self, marks: np.ndarray, voxels: np.ndarray) -> np.ndarray:
        """The marked cells that others join to the cell of one of the grid's `voxels`."""
        parts, count = ndimage.label(marks)
        joins = np.zeros(count + 1, bool)
        joins[parts[self.cells_at(self.grid.positions(voxels))]] = True
        return joins[parts] & marks

    def borders(self, values: np.ndarray) -> np.ndarray:
        """The cells with a neighbour of another value, along the axes on which they are coarse. 0 is no neighbour."""
        found = np.zeros(values.shape, bool)
        for axis in np.flatnonzero(self.factors > 1):
            sides, marks = np.moveaxis(values, axis, 0), np.moveaxis(found, axis, 0)
            differs = (sides[1:] != sides[:-1]) & (sides[1:] != 0) & (sides[:-1] != 0)
            marks[1:] |= differs
            marks[:-1] |= differs
        return found

    def corners(self, cells: Box) -> np.ndarray:
        """(2, 3): the low and high voxels of a box of cells."""
        return np.array([edges[[part.start, part.stop]] for edges, part in zip(self.edges, cells, strict=True)]).T

    def holds(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(((positions >= self.low) & (positions < self.high)).all(axis=1))

    def cells_along(self, axis: int, voxels: np.ndarray) -> np.ndarray:
        """A voxel outside the box gets the nearest cell."""
        return np.searchsorted(self.edges[axis][1:-1], voxels, side="right")

    def cells_at(self, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(self.cells_along(axis, at) for axis, at in enumerate(positions.T))

    def sampled(self, volume: np.ndarray) -> np.ndarray:
        """A volume on the grid, at each cell's middle."""
        return volume[self.box] if self.voxels_per_cell == 1 else volume[np.ix_(*self._middles)]

    def are_middles(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(np.all([np.isin(*pair) for pair in zip(positions.T, self._middles, strict=True)], axis=0))

    def sampled_from(self, other: "Blocks", cells: np.ndarray) -> np.ndarray:
        return cells[np.ix_(*(other.cells_along(axis, at) for axis, at in enumerate(self._middles)))]

    def spread(self, cells: np.ndarray, box: np.ndarray) -> None:
        """Gives each voxel of the `box` its cell's value."""
        if cells.shape == box.shape:
            box[...] = cells
            return
        layers, (rows, columns) = self.edges[0] - self.low[0], map(np.diff, self.edges[1:])

        def fill(start: int, stop: int) -> None:
            for z in range(start, stop):
                box[layers[z] : layers[z + 1]] = cells[z].repeat(columns, axis=1).repeat(rows, axis=0)

        in_chunks(fill, len(cells), size=1 + len(cells) // 4)

    def means(self, image: np.ndarray, inside: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Of an `image` (*grid, channels) over the voxels `inside`, and which cells have any."""
        sums, counts = np.zeros((*self.shape, image.shape[3])), np.zeros(self.shape, np.int32)
        lines, gaps = image.reshape(*image.shape[:2], -1), np.empty((0, 0, 0), bool) if inside is None else inside
        limits = (np.tile(one, self.high[2] - self.low[2]) for one in self._limits(image))
        in_chunks(_add_up, self.shape[0] * self.shape[1], lines, gaps, self.edges, *limits, sums, counts, size=256)
        exact_enough = np.result_type(image.dtype, np.float32)
        return (sums / np.maximum(counts, 1)[..., None]).astype(exact_enough), counts > 0

    def _limits(self, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each channel. Without them, one outlier would outweigh the rest of its cell."""
        sides = self.high - self.low
        stride = max(1, round((sides.prod() / _SAMPLE) ** (1 / np.count_nonzero(sides > 1))))
        sample = image[self.box][::stride, ::stride, ::stride].reshape(-1, image.shape[3]).astype(float)
        sample = sample[np.isfinite(sample).all(axis=1)]
        low, high = np.quantile(sample, (0.005, 0.995), axis=0) if len(sample) else np.zeros((2, image.shape[3]))
        reach = np.where(high > low, _OUTLYING * (high - low), np.inf)
        return low - reach, high + reach

    @cached_property
    def _middles(self) -> list[np.ndarray]:
        return [(edges[:-1] + edges[1:]) // 2 for edges in self.edges]


@kernel
def _add_up(
    start: int,
    stop: int,
    lines: np.ndarray,
    inside: np.ndarray,
    edges: tuple[np.ndarray, ...],
    lowest: np.ndarray,
    highest: np.ndarray,
    sums: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Whole lines are added first, which the processor does many voxels at a time."""
    channels, first, last = sums.shape[3], edges[2][0], edges[2][-1]
    total, used = np.empty((last - first) * channels), np.empty(last - first, np.int32)
    for index in range(start, stop):
        layer, row = divmod(index, sums.shape[1])
        total[:] = 0
        used[:] = 0 if inside.size else (edges[0][layer + 1] - edges[0][layer]) * (edges[1][row + 1] - edges[1][row])
        for z in range(edges[0][layer], edges[0][layer + 1]):
            for y in range(edges[1][row], edges[1][row + 1]):
                line = lines[z, y, first * channels : last * channels]
                if not inside.size:
                    for n in range(len(line)):
                        total[n] += min(max(line[n], lowest[n]), highest[n])
                    continue
                for x in range(last - first):
                    if inside[z, y, first + x]:
                        used[x] += 1
                        for n in range(x * channels, (x + 1) * channels):
                            total[n] += min(max(line[n], lowest[n]), highest[n])
        for column in range(sums.shape[2]):
            for x in range(edges[2][column] - first, edges[2][column + 1] - first):
                counts[layer, row, column] += used[x]
                for channel in range(channels):
                    sums[layer, row, column, channel] += total[x * channels + channel]
