"""What a data term learns from: the strokes, and what a start, a model, probabilities or a coarser stage add."""

from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy import ndimage

from napari_lscut._support.errors import InputError
from napari_lscut.analysis.volumes import label_boxes
from napari_lscut.engine.setup.scan import Scan
from napari_lscut.engine.solve.region import Region
from napari_lscut.model.features.locality import Locality
from napari_lscut.model.prepare.grid import Grid
from napari_lscut.model.prepare.intensity import mean_squared_step, measure_scale
from napari_lscut.model.prepare.strokes import Painted, Strokes, joined, marked, voxels_of, with_labels
from napari_lscut.model.transfer import stand_in_strokes

_PER_LABEL = 400
# On a large scan, a label's box is thinned to about this many voxels before its interior is found.
_MOST_ERODED = 2**20
# A stroke overrules the samples that are this much nearer to it than their label's typical one.
_OVERRULED = 0.5
_FEWEST_CELLS = 10
_PER_LABEL_IN_REGION = 200
_CLEARANCE = 3


class TrainingSet:
    """All on the scan's grid. `labelling` is a start, or an earlier result that came from more than strokes."""

    def __init__(self, scan: Scan, overview: Region, labelling: np.ndarray | None) -> None:
        self._scan, self._overview, self._labelling = scan, overview, labelling
        self._samples = {} if labelling is None else _interior_samples(scan, labelling)

    def with_labelling(self, painted: Painted) -> Painted:
        """The strokes, and with them samples from well inside each region that no stroke speaks against."""
        samples, labelling = dict(self._samples), self._labelling
        if labelling is not None and samples and painted:
            distances, cells_of = self._distances(marked(painted)), self._overview.cells_of
            for label, voxels in self._samples.items():
                others = voxels_of({other: one for other, one in marked(painted).items() if other != label})
                if len(against := others[labelling[others] == label]):
                    distance = distances.distances(cells_of(voxels), cells_of(against))
                    samples[label] = voxels[distance >= _OVERRULED * np.quantile(distance, 0.75, method="lower")]
        return joined(painted, {label: Strokes(self._scan.grid, voxels) for label, voxels in samples.items()})

    def with_all(self, painted: Painted) -> Painted:
        if self._scan.prior and self._scan.term.reads_gestures:
            return self.with_background(with_labels(painted, self._scan.prior.labels, self._scan.grid))
        if self._scan.model:
            return joined(self._stand_ins, painted)
        training = self.with_labelling(painted)
        if self._scan.maps and (unknown := sorted(training.keys() - self._stand_ins.keys())):
            raise InputError(
                f"Label {unknown[0]} is painted or in the start, but has no probabilities. Those are for "
                f"{', '.join(map(str, self._stand_ins))}. Add its map, or renumber it."
            )
        training = {**self._stand_ins, **training}
        return self.with_background(training) if self._scan.term.reads_gestures else training

    def anchored(self, training: Painted) -> Painted:
        """With voxels that show where a prior has each label, since those need no strokes."""
        return joined(training, self._stand_ins) if self._scan.prior else training

    def with_background(self, training: Painted) -> Painted:
        """A named background need not be painted."""
        scan, background = self._scan, self._scan.settings.background
        is_open = training and background and background not in scan.locked_labels
        return with_labels(training, [background], scan.grid) if background and is_open else training

    @cached_property
    def _stand_ins(self) -> Painted:
        scan = self._scan
        if scan.prior:
            return scan.prior.anchors()
        if scan.model:
            return stand_in_strokes(scan.model, self._overview.scan_pixels, scan.grid)
        return scan.maps.likeliest() if scan.maps else {}

    def _distances(self, painted: Painted) -> Locality:
        overview, pixels, grid = self._overview, self._overview.image.pixels, self._overview.grid
        samples = {label: Strokes(self._scan.grid, voxels) for label, voxels in self._samples.items()}
        everything = [*overview.reduced(painted).values(), *overview.reduced(samples).values()]
        values = measure_scale(pixels, grid, everything).apply(pixels)
        return Locality(values, grid, everything, np.sqrt(mean_squared_step(values, grid)), exact=False)


def with_region_samples(
    region: Region, training: Painted, wanted: Collection[int], values: np.ndarray, disputed: np.ndarray
) -> Painted:
    """A `wanted` label with too few strokes here gets samples of its cells in `values`, clear of the `disputed` ones.

    All are on the region's grid.
    """
    if region.scan.prior and region.scan.term.reads_gestures:  # which speaks for every label
        return training
    examples = marked(training)
    fewest = 1 if region.blocks.is_whole else _FEWEST_CELLS
    lacking = [label for label in wanted if label not in examples or len(examples[label].voxels) < fewest]
    if not (lacking := [label for label in lacking if (values == label).any()]):
        return training
    grid, unpainted = region.grid, np.ones(len(values), bool)
    unpainted[voxels_of(training)] = False
    volume = values.reshape(grid.shape)
    core = (ndimage.minimum_filter(volume, 3) == ndimage.maximum_filter(volume, 3)).ravel()
    clear = ~ndimage.maximum_filter(disputed.reshape(grid.shape), 2 * _CLEARANCE + 1).ravel()
    for label in lacking:
        own = (values == label) & unpainted
        cells = np.flatnonzero(next((one for one in (own & core & clear, own & clear) if one.any()), own))
        if len(cells):
            some = _drawn_from(cells, min(_PER_LABEL_IN_REGION, 1 + len(cells) // 20))
            training = joined(training, {label: Strokes(grid, some)})
    return training


def _interior_samples(scan: Scan, labelling: np.ndarray) -> dict[int, np.ndarray]:
    volume, samples = labelling.reshape(scan.grid.shape), {}
    for label, box, mask in label_boxes(volume):
        step = max(1, round((mask.size / _MOST_ERODED) ** (1 / 3))) if scan.is_large else 1
        step = step if mask[::step, ::step, ::step].any() else 1
        low = np.array([max(side.start - step, side.start % step) for side in box])
        own = volume[tuple(slice(at, side.stop + step, step) for at, side in zip(low, box, strict=True))] == label
        core = ndimage.minimum_filter(own, 3)
        some = _drawn_from(np.flatnonzero(core if core.sum() >= _PER_LABEL // 10 else own), _PER_LABEL)
        positions = low + step * Grid(own, scan.grid.spacing).positions(some)
        samples[label] = np.ravel_multi_index(tuple(positions.T), volume.shape)
    return samples


def _drawn_from(voxels: np.ndarray, count: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(voxels)[:count])
