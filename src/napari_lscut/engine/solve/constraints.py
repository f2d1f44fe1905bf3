"""What an energy cannot hold: a start's say, outlines, cleared slices, connected labels and locks."""

from collections.abc import Collection, Iterable
from functools import partial

import numpy as np

from napari_lscut._support.label_values import label_type
from napari_lscut._support.notices import notice
from napari_lscut.analysis.reshaping import give_to_nearest
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.engine.setup.seeds import ClearedSlices
from napari_lscut.engine.solve.connectivity import reached, regrow
from napari_lscut.engine.solve.cutting import forbidden_borders
from napari_lscut.engine.solve.region import Stage, positions_in, values_at
from napari_lscut.model.pairwise import forbids
from napari_lscut.model.prepare.strokes import Painted, voxels_of
from napari_lscut.solver.energy import FREE, OUTSIDE


class Labelling:
    """A scan's `values`, which are changed in place, and a log of those changes."""

    def __init__(self, scan: Scan, values: np.ndarray) -> None:
        self.scan, self.values = scan, values
        self._log = [(np.empty(0, np.int64), values[:0])]

    def assign(self, voxels: np.ndarray, new: np.ndarray | int) -> None:
        if (differs := self.values[voxels] != new).any():
            new, voxels = np.broadcast_to(new, differs.shape)[differs], voxels[differs]
            self._log.append((voxels, self.values[voxels]))
            self.values = self.values.astype(np.result_type(self.values, label_type(int(new.max()))), copy=False)
            self.values[voxels] = new

    def changes(self) -> tuple[np.ndarray, np.ndarray]:
        """The voxels that differ from what they first were, and what that was."""
        voxels, before = map(np.concatenate, zip(*self._log, strict=True))
        voxels, first = np.unique(voxels, return_index=True)
        differs = self.values[voxels] != before[first]
        return voxels[differs], before[first][differs]

    def strays(self, labels: tuple[int, ...], roots: np.ndarray) -> np.ndarray:
        """The voxels of `connected` labels that no path within their label joins to a root."""
        if not self.scan.settings.connected:
            return np.empty(0, np.int64)
        restricted = tuple(filter(partial(self._keeps_connected, roots), labels))
        positions = positions_in(restricted, self.values)
        return np.flatnonzero((positions >= 0) > reached(positions, self.scan.grid.shape, roots))

    def keep_connected(self, labels: tuple[int, ...], roots: np.ndarray, overview: Stage) -> None:
        """The surroundings grow into each stray region, by the costs of the `overview`."""
        if not len(strays := self.strays(labels, roots)):
            return
        costs, fit = np.zeros((len(strays), len(labels)), np.float32), overview.fit
        known = fit.energy.data_costs(overview.region.cells_of(strays))
        costs[:, np.isin(labels, fit.labels)] = known[:, np.isin(fit.labels, labels)]
        positions = np.maximum(positions_in(labels, self.values), OUTSIDE)
        restricted = np.array([self._keeps_connected(roots, label) for label in labels])
        regrow(positions, self.scan.grid.shape, strays, costs)
        # What is left is cut off by the mask from every region that may grow.
        otherwise = OUTSIDE if restricted.all() else np.where(restricted, np.inf, costs).argmin(axis=1)
        found = np.where(positions[strays] == FREE, otherwise, positions[strays])
        self.assign(strays, values_at(labels, found.astype(np.int16)))

    def _keeps_connected(self, roots: np.ndarray, label: int) -> bool:
        """A background that nobody painted has no strokes to be connected to."""
        settings = self.scan.settings
        return settings.keeps_connected(label) and (label != settings.background or label in self.values[roots])

    def keep_outlines(self, painted: Painted) -> None:
        """On an outlined slice, a label stays inside, but for its own strokes."""
        for label, strokes in painted.items():
            for outline in strokes.outlines:
                beyond = outline.beyond[self.values[outline.beyond] == label]
                self._give_away(np.setdiff1d(beyond, strokes.voxels), (label,))

    def keep_clear(self, cleared: Iterable[ClearedSlices]) -> None:
        for label, *slices in cleared:
            box = self.scan.frame.slices(*slices)
            within = np.nonzero(self.values.reshape(self.scan.grid.shape)[box] == label)
            positions = [at + (side.start or 0) for at, side in zip(within, box, strict=True)]
            self._give_away(np.ravel_multi_index(positions, self.scan.grid.shape), (label,))

    def keep_locks(self) -> None:
        """A locked label gains nothing."""
        scan = self.scan
        if not (scan.locks and scan.locks.as_strokes):
            return
        for label, locked in scan.locked.items():
            self.assign(locked.voxels, label)
        gained = np.isin(self.values, scan.locks.labels)
        gained[voxels_of(scan.locked)] = False
        self._give_away(np.flatnonzero(gained), scan.locks.labels)

    def _give_away(self, voxels: np.ndarray, barred: Collection[int]) -> None:
        """To the background, or else to the nearest label that is not `barred`."""
        background, grid = self.scan.settings.background, self.scan.grid
        if background:
            self.assign(voxels, background)
        elif len(voxels):
            given, taken = self.values.reshape(grid.shape).copy(), np.zeros(grid.shape, bool)
            taken.put(voxels, True)
            give_to_nearest(given, taken, ~np.isin(given, [0, *barred]), tuple(grid.spacing))
            self.assign(voxels, given.ravel()[voxels])

    def warn_of_forbidden_borders(self, stage: Stage) -> None:
        if forbids(self.scan.settings):  # so there is one stage
            positions = positions_in(stage.fit.labels, self.values)
            if count := forbidden_borders(stage.fit.energy, positions).sum():
                notice(f"{count:,} voxels still touch a label that they must not. Check the strokes there.")


def within_start(start: np.ndarray, found: np.ndarray, labels: tuple[int, ...], painted: np.ndarray) -> np.ndarray:
    """The `start`, with those changes of `found` that touch a `painted` voxel, and its holes filled, as flat values."""
    shape, start = start.shape, start.ravel()
    # No change spreads through a hole that gets the lowest label, which as a rule is the background.
    is_changed = (found != start) & ((start != 0) | (found != labels[0]))
    changed = np.where(is_changed, positions_in(labels, found), np.int16(OUTSIDE))
    return np.where(reached(changed, shape, painted) | (start == 0), found, start)
