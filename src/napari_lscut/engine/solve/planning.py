"""Refines an overview, by close-ups of the labels for which its cells are too coarse."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_lscut._support.progress import Progress, part
from napari_lscut.analysis.change import box_around
from napari_lscut.analysis.volumes import count_labels
from napari_lscut.engine.solve.region import Region, Stage
from napari_lscut.engine.solve.training_set import with_region_samples
from napari_lscut.model.prepare.blocks import WORTHWHILE, Blocks
from napari_lscut.model.prepare.strokes import Painted, marked, touched_by

# With a larger share of its cells on its border, a label is thin. A ball 13 cells across has about this much.
_THIN = 0.35
# With a larger share of its cells away from its strokes' regions, a label is scattered, and may be anywhere.
_SCATTERED = 0.25
_TEXTURED = 1.4
# With less around it, the network takes a structure that fills the close-up for the background.
_MARGIN = 0.4
# A close-up with this share of the scan's voxels as its cells saves nothing.
_NEARLY_ALL = 0.4
_AFFORDABLE = 2**24


@dataclass(frozen=True)
class _Need:
    """A box of voxels from `low` to `high`, in which these labels need finer cells. Some may be `thin`."""

    labels: frozenset[int]
    low: np.ndarray
    high: np.ndarray
    thin: bool

    def blocks(self, coarse: Blocks) -> Blocks:
        return self.fitted_to(coarse.closer(self.low, self.high), coarse)

    def fitted_to(self, found: Blocks, coarse: Blocks) -> Blocks:
        """What is thin gets cells of half the width, whatever that costs."""
        return replace(found, factors=np.minimum(found.factors, (coarse.factors + 1) // 2)) if self.thin else found

    def is_met_by(self, coarse: Blocks) -> bool:
        gain = self.blocks(coarse).voxels_per_cell / coarse.voxels_per_cell
        return bool(gain >= 1 if self.thin else gain > WORTHWHILE)


class Plan:
    """For one set of strokes, `painted`, and the `training` set that holds them. `anchored` also shows where the
    labels lie that only a prior has.
    """

    def __init__(self, overview: Stage, painted: Painted, training: Painted, anchored: Painted) -> None:
        self._overview, self._scan, self._painted, self._training = overview, overview.region.scan, painted, training
        self._marks = marked(anchored)
        self._settings = self._scan.settings  # the first close-up's verdict on shading then holds for all

    def stages(self, progress: Progress) -> list[Stage] | None:
        """Each comes after the one that it refines. None if they would save nothing over solving every voxel."""
        if _needs_texture(self._overview, self._marks):
            return None
        steps = (part(progress, 1 - 0.6**done, 1 - 0.6 ** (done + 1)) for done in itertools.count())
        stages, waiting = [self._overview], [self._overview]
        while waiting:
            coarse = waiting.pop()
            for need in self._needs(coarse):
                if not (stage := self._close_up(coarse, need, next(steps))):
                    return None
                # One that had to widen may be no finer than the last, and another try would end alike.
                finer = [stage] if stage.blocks.voxels_per_cell < coarse.blocks.voxels_per_cell else []
                if not stage.blocks.open_faces.any():
                    stages, waiting = [stage], finer
                    break
                stages, waiting = [*stages, stage], waiting + finer
        return stages

    def _needs(self, stage: Stage) -> list[_Need]:
        blocks = stage.blocks
        if blocks.voxels_per_cell == 1 or self._scan.maps:  # probabilities tell of each voxel by themselves
            return []
        values, labels = stage.values(), stage.decides
        sizes, rims = count_labels(values), count_labels(values * blocks.borders(values))
        if len(labels) > 1 or not blocks.open_faces.any():  # the borders of the largest label are those of the others
            labels -= {max(sizes, key=lambda label: sizes[label])}
        labels &= frozenset(self._marks)
        thin = stage.region.diluted(self._marks)
        thin |= {label for label in labels if rims.get(label, 1) > _THIN * sizes.get(label, 0)}
        needs = [_Need(frozenset({one}), *self._surroundings(stage, one), one in thin) for one in sorted(labels)]
        merged: list[_Need] = []
        for need in (need for need in needs if not need.is_met_by(blocks)):
            while near := [one for one in merged if ((one.low < need.high) & (need.low < one.high)).all()]:
                merged = [one for one in merged if not any(one is other for other in near)]
                need = _joined([need, *near])
            merged.append(need)
        return [need for need in merged if not need.is_met_by(blocks)]

    def _surroundings(self, stage: Stage, label: int) -> tuple[np.ndarray, np.ndarray]:
        """The corners of a box with the label's region, a margin, and the strokes that hem it in."""
        blocks, grid = stage.blocks, self._scan.grid
        own, cells = grid.positions(self._marks[label].voxels), self._main_region(stage, label)[0]
        points = np.concatenate([own, own + 1, blocks.corners(box_around(cells))] if cells.any() else [own, own + 1])
        low, high = points.min(axis=0), points.max(axis=0)
        size = max(((high - low) * grid.spacing).max(), 4 * blocks.spacing.min()) / grid.spacing
        others = grid.positions(touched_by(self._painted))
        others = others[((others > low - size / 2) & (others < high + size / 2)).all(axis=1)]
        points = np.concatenate([[low - _MARGIN * size, high + _MARGIN * size], others, others + 1])
        return points.min(axis=0), points.max(axis=0)

    def _main_region(self, stage: Stage, label: int) -> tuple[np.ndarray, bool]:
        """The label's cells that join its strokes, or all of them if it is scattered; and whether it is."""
        region = stage.values() == label
        main = stage.blocks.joined_to(region, self._marks[label].voxels)
        may_scatter = not self._settings.keeps_connected(label)
        scattered = may_scatter and np.count_nonzero(main) < (1 - _SCATTERED) * np.count_nonzero(region)
        return (region if scattered else main), bool(scattered)

    def _close_up(self, coarse: Stage, need: _Need, progress: Progress) -> Stage | None:
        """It widens until its labels lie within it. None if that leaves nothing to save."""
        blocks = need.blocks(coarse.blocks)
        while _saves_enough(blocks):
            region, faces = Region(self._scan, blocks), blocks.open_faces
            training = region.training(self._training, self._painted)
            if not need.labels <= training.keys():
                return None
            if faces.any():
                values = (blocks.sampled_from(coarse.blocks, coarse.values()) * region.grid.inside).ravel()
                # A label that shows only at the rim of these is an error of the coarse cells, and must not teach.
                rim = ndimage.maximum_filter(np.isin(coarse.values(), list(need.labels)), 5)
                beyond = count_labels(values[~blocks.sampled_from(coarse.blocks, rim).ravel()])
                others, disputed = self._marks.keys() & beyond.keys(), np.isin(values, list(need.labels))
                training = with_region_samples(region, training, sorted(others), values, disputed)
            if len(training) > 1:  # or nothing hems it in here
                term = region.new_term(training, self._settings, progress)
                stage = region.solve(term, term.fit(training), self._painted, progress)
                stage = replace(stage, decides=need.labels if faces.any() else self._overview.decides, cut=None)
                self._settings = replace(self._settings, bias=stage.fit.settings.bias)
                if not (faces := self._faces_to_widen(stage, need)).any():
                    return stage
            blocks = need.fitted_to(blocks.widened(faces), coarse.blocks)
            progress = part(progress, 1, 1)
        return None

    def _faces_to_widen(self, stage: Stage, need: _Need) -> np.ndarray:
        blocks, faces = stage.blocks, np.zeros((2, 3), bool)
        for label in need.labels if blocks.open_faces.any() else ():
            cells, scattered = self._main_region(stage, label)
            faces |= blocks.open_faces if scattered else blocks.touched_faces(cells)
        return faces


def _needs_texture(overview: Stage, training: Painted) -> bool:
    """Whether a label differs from an even surround by its noise alone, which the mean of a cell does not show."""
    scan, pixels, levels, noises = overview.region.scan, {}, {}, {}
    if overview.blocks.is_whole or scan.maps or scan.prior:
        return False
    for label, strokes in training.items():
        at = scan.grid.positions(strokes.examples)
        beside = (at[:, None] + scan.grid.near).clip(0, np.subtract(scan.grid.shape, 1))
        pixels[label], around = scan.pixels[tuple(at.T)], scan.pixels[tuple(beside.T)].astype(float)
        levels[label] = np.median(around, axis=0)
        noises[label] = 1.5 * np.median(np.abs(around - levels[label]), axis=(0, 1))  # about σ
    sizes = count_labels(overview.values())
    surround = max(sizes, key=lambda label: sizes[label])
    if surround not in training:
        return False
    level = np.median(levels[surround], axis=0)

    def differs_by_noise(label: int) -> bool:
        quieter, louder = np.sort([noises[label], noises[surround]], axis=0)
        # A thin structure leaves the level around it as it is, but not its own pixels.
        around, own = (np.abs(np.median(one[label], axis=0) - level) for one in (levels, pixels))
        return bool((around < louder / 2).all() and (own < louder).all() and (louder > _TEXTURED * quieter).any())

    is_even = (np.quantile(np.abs(levels[surround] - level), 0.9, axis=0) < noises[surround]).all()
    return bool(is_even) and any(map(differs_by_noise, overview.decides & training.keys()))


def _joined(needs: list[_Need]) -> _Need:
    low, high = np.min([need.low for need in needs], axis=0), np.max([need.high for need in needs], axis=0)
    return _Need(frozenset().union(*(need.labels for need in needs)), low, high, any(need.thin for need in needs))


def _saves_enough(blocks: Blocks) -> bool:
    """Coarse cells cost some accuracy, which is not worth a second or two."""
    voxels = blocks.grid.inside.size
    work = (blocks.high - blocks.low).prod() if voxels <= _AFFORDABLE else np.prod(blocks.shape)
    return bool(work < _NEARLY_ALL * voxels)
